"""py-pde, with its own operators compiled by Numba. Its differences are centred, so it has a reference of its own."""

from collections.abc import Callable

import numpy as np
import pde

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

pde.config["backend.numba.multithreading"] = "never"


def compiled_run(problem: Problem, stepper: str, tolerance: float) -> Callable[[], np.ndarray]:
    """A run whose compilation is done."""
    cells = problem.start.shape[1:]
    grid = pde.CartesianGrid([(0, count * problem.spacing) for count in cells], cells)
    state = pde.FieldCollection([pde.ScalarField(grid, values) for values in problem.start])
    taxis = f"{problem.xi} * (v*laplace(w) + dot(gradient(v), gradient(w)))"
    equations = {
        "u": f"{D1}*laplace(u) + u*(1 - u - v)",
        "v": f"{D2}*laplace(v) - {taxis} + {SIGMA0} + {SIGMA1}*w/(1 + w) - {DELTA}*v - {BETA}*u*v",
        "w": f"{D3}*laplace(w) + {ALPHA}*u + {GAMMA}*u*v - {ELL}*w",
    }
    model = pde.PDE(equations, bc={"derivative": 0})
    if stepper in ("euler", "runge-kutta"):
        solver = pde.solvers.base.SolverBase.from_name(
            stepper, model, backend="numba", adaptive=True, tolerance=tolerance
        )
    else:
        solver = pde.ScipySolver(model, backend="numba", method=stepper, rtol=tolerance, atol=1e-3 * tolerance)
    advance = solver.make_stepper(state, dt=1e-4)
    advance(state.copy(), 0.0, 1e-3)

    def run() -> np.ndarray:
        fields = state.copy()
        advance(fields, 0.0, float(problem.end))
        return fields.data

    return run
