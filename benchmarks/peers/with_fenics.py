"""The script that a FEniCSx user would write: linear elements, BDF2 and `NonlinearProblem`.

It is Galerkin's method without stabilisation, so nothing keeps a species from going negative.
"""

from collections.abc import Callable

import basix.ufl
import numpy as np
import ufl
from mpi4py import MPI

# isort: split
import dolfinx
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1

type Start = Callable[[np.ndarray], np.ndarray]
"""From [axis, point] to [species, point]."""

# Assembling the Jacobian is the main cost, so it is kept from step to step. Each step starts from
# an extrapolation, which leaves Newton's method little to do.
_OPTIONS = {
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-2,
    "snes_lag_jacobian": 16,
    "snes_lag_jacobian_persists": True,
    "snes_error_if_not_converged": True,
    "ksp_type": "gmres",
    "ksp_rtol": 1e-2,
    "pc_type": "ilu",
}
_COMPILER = {"cffi_extra_compile_args": ["-O3", "-march=native", "-fno-math-errno"]}


class Script:
    """It serves one run, since it keeps the Jacobian of that run's step."""

    def __init__(self, points: np.ndarray, cells: np.ndarray, xi: float) -> None:
        linear = basix.ufl.element("Lagrange", "tetrahedron", 1, shape=(3,))
        cells = np.asarray(cells, np.int64)
        self._mesh = mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(linear), points)
        self._space = space = fem.functionspace(mesh, linear)

        # The time derivative is shift * c - history.
        self._state = state = fem.Function(space)
        self._history = fem.Function(space)
        self._shift = fem.Constant(mesh, 1.0)

        u, v, w = ufl.split(state)
        test = ufl.TestFunction(space)
        sources = [
            u * (1 - u - v),
            SIGMA0 + SIGMA1 * w / (1 + w) - (DELTA + BETA * u) * v,
            u * (ALPHA + GAMMA * v) - ELL * w,
        ]
        fluxes = [-D1 * ufl.grad(u), -D2 * ufl.grad(v) + xi * v * ufl.grad(w), -D3 * ufl.grad(w)]
        change = self._shift * state - self._history
        dx = ufl.dx(degree=2)
        residual = ufl.dot(change - ufl.as_vector(sources), test) * dx
        residual -= ufl.inner(ufl.as_tensor(fluxes), ufl.grad(test)) * dx
        self._problem = NonlinearProblem(
            residual,
            state,
            kind="baij",
            petsc_options_prefix="peer_",
            petsc_options=_OPTIONS,
            jit_options=_COMPILER,
        )

    def run(self, start: Start, end: float, steps: int) -> np.ndarray:
        """[species, cell]: the means over the cells at the end."""
        self._state.interpolate(start)
        state = self._state.x.array
        now, before = state.copy(), state.copy()
        dt = end / steps
        for step in range(steps):
            # The first step is backward Euler's.
            self._shift.value = 1.5 / dt if step else 1 / dt
            self._history.x.array[:] = (2 * now - before / 2) / dt if step else now / dt
            state[:] = 2 * now - before
            self._problem.solve()
            before, now = now, state.copy()

        means = np.empty((3, len(self._space.dofmap.list)))
        original = self._mesh.topology.original_cell_index
        means[:, original] = now.reshape(-1, 3)[self._space.dofmap.list].mean(axis=1).T
        return means
