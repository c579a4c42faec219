"""py-pde, compiled by Numba.

It has no upwind operator, and its centred differences blow up on this case. So it gets its own Laplacian and steppers,
and a hand-written loop for taxis.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pde

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

pde.config["backend.numba.multithreading"] = "never"


class Tumour(pde.PDEBase):
    """A class of its own runs faster, and compiles far sooner, than equations given as text."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        cells, xi = problem.start.shape[1:], problem.xi
        grid = pde.CartesianGrid([(0, count * problem.spacing) for count in cells], cells)
        self.start = pde.FieldCollection(
            [pde.ScalarField(grid, values) for values in problem.start]
        )
        self.end = float(problem.end)
        laplace, drift = (
            grid.make_operator("laplace", {"derivative": 0}, backend="numba"),
            xi / problem.spacing**2,
        )

        @numba.njit(fastmath=True, error_model="numpy")
        def rate(fields: np.ndarray, t: float) -> np.ndarray:
            u, v, w, out = fields[0], fields[1], fields[2], np.empty_like(fields)
            lap_u, lap_v, lap_w, (rows, count) = laplace(u), laplace(v), laplace(w), u.shape
            for i in range(rows):
                for j in range(count):
                    a, b, c, leaving = u[i, j], v[i, j], w[i, j], 0.0
                    for k, m in (
                        (max(i - 1, 0), j),
                        (min(i + 1, rows - 1), j),
                        (i, max(j - 1, 0)),
                        (i, min(j + 1, count - 1)),
                    ):
                        rise = w[k, m] - c
                        leaving += max(rise, 0.0) * b + min(rise, 0.0) * v[k, m]
                    source = SIGMA0 + SIGMA1 * c / (1 + c) - (DELTA + BETA * a) * b
                    out[0, i, j] = D1 * lap_u[i, j] + a * (1 - a - b)
                    out[1, i, j] = D2 * lap_v[i, j] - drift * leaving + source
                    out[2, i, j] = D3 * lap_w[i, j] + a * (ALPHA + GAMMA * b) - ELL * c
            return out

        self._rate = rate

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        result = state.copy()
        result.data = self._rate(state.data, float(t))
        return result

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        return self._rate


def compiled_run(model: Tumour, stepper: str, tolerance: float) -> Callable[[], np.ndarray]:
    """A run whose compilation is done."""
    state = model.start
    if stepper in ("euler", "runge-kutta"):
        solver = pde.solvers.base.SolverBase.from_name(
            stepper, model, backend="numba", adaptive=True, tolerance=tolerance
        )
    else:
        solver = pde.ScipySolver(
            model, backend="numba", method=stepper, rtol=tolerance, atol=1e-3 * tolerance
        )
    advance = solver.make_stepper(state, dt=1e-4)
    advance(state.copy(), 0.0, 1e-3)

    def run() -> np.ndarray:
        fields = state.copy()
        advance(fields, 0.0, model.end)
        return fields.data

    return run
