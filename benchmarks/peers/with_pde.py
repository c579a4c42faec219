"""py-pde, compiled by Numba.

It has no upwind operator, and its centred differences blow up on this case. So it gets its own
Laplacian and steppers, and a hand-written loop for taxis.
"""

from collections.abc import Callable

import numba
import numpy as np
import pde

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

pde.config["backend.numba.multithreading"] = "never"


type CompiledRate = Callable[[np.ndarray, float], np.ndarray]


class Tumour(pde.PDEBase):
    """A class of its own runs faster, and compiles far sooner, than equations given as text."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        cells = problem.start.shape[1:]
        grid = pde.CartesianGrid([(0, count * problem.spacing) for count in cells], cells)
        fields = [pde.ScalarField(grid, values) for values in problem.start]

        self.start = pde.FieldCollection(fields)
        self.end = float(problem.end)
        self._rate = _compiled_rate(grid, problem.xi / problem.spacing**2)

    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:
        result = state.copy()
        result.data = self._rate(state.data, float(t))
        return result

    def make_evolution_rate(self, state: pde.FieldCollection, backend: object) -> CompiledRate:
        return self._rate


def _compiled_rate(grid: pde.CartesianGrid, drift: float) -> CompiledRate:
    """`drift` is xi / h^2."""
    laplace = grid.make_operator("laplace", {"derivative": 0}, backend="numba")

    @numba.njit(fastmath=True, error_model="numpy")
    def rate(fields: np.ndarray, t: float) -> np.ndarray:
        u, v, w = fields[0], fields[1], fields[2]
        laplace_u, laplace_v, laplace_w = laplace(u), laplace(v), laplace(w)
        out = np.empty_like(fields)
        rows, count = u.shape
        for i in range(rows):
            for j in range(count):
                u_ij, v_ij, w_ij = u[i, j], v[i, j], w[i, j]
                # At a wall the cell is its own neighbour, so nothing crosses.
                neighbours = (
                    (max(i - 1, 0), j),
                    (min(i + 1, rows - 1), j),
                    (i, max(j - 1, 0)),
                    (i, min(j + 1, count - 1)),
                )
                leaving = 0.0
                for k, m in neighbours:
                    rise = w[k, m] - w_ij
                    leaving += max(rise, 0.0) * v_ij + min(rise, 0.0) * v[k, m]

                source = SIGMA0 + SIGMA1 * w_ij / (1 + w_ij) - (DELTA + BETA * u_ij) * v_ij
                out[0, i, j] = D1 * laplace_u[i, j] + u_ij * (1 - u_ij - v_ij)
                out[1, i, j] = D2 * laplace_v[i, j] - drift * leaving + source
                out[2, i, j] = D3 * laplace_w[i, j] + u_ij * (ALPHA + GAMMA * v_ij) - ELL * w_ij
        return out

    return rate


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
