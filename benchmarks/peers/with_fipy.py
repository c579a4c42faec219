"""FiPy's upwind finite volumes.

Its own time stepping is of first order. These are BDF2 steps with extrapolated coefficients, which
cost the same three linear solves and are of second order.

`DiffusionTerm` takes the two-point flux on any mesh. `DiffusionTermCorrection` adds an explicit
correction for skewed cells, from the cells' gradients. FiPy has none for the normal part of
`faceGrad`, so the script makes the same one for the velocity of taxis.
"""

import os
from collections.abc import Callable

os.environ.setdefault("FIPY_SOLVERS", "scipy")

import fipy
import numpy as np
from fipy.meshes.mesh import Mesh

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

_DIVERGED = 1e4
_FACES_OF_A_TETRAHEDRON = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]


def grid(problem: Problem) -> Mesh:
    """FiPy's cells run along its x first, so that is the problem's y."""
    _, cells_x, cells_y = problem.start.shape
    return fipy.Grid2D(problem.spacing, problem.spacing, cells_y, cells_x)


def tetrahedra(points: np.ndarray, cells: np.ndarray) -> Mesh:
    corners = np.sort(cells[:, _FACES_OF_A_TETRAHEDRON], axis=2).reshape(-1, 3)
    faces, faces_of_cells = np.unique(corners, axis=0, return_inverse=True)
    return Mesh(points.T.copy(), faces.T.copy(), faces_of_cells.reshape(-1, 4).T.copy())


class _Species:
    """One implicit step of a species c: loss c - gain - div(diffusion grad c) = 0."""

    def __init__(self, mesh: Mesh, start: np.ndarray, diffusion: float, corrects: bool) -> None:
        self.field = fipy.CellVariable(mesh, value=start.ravel())
        self._loss = fipy.CellVariable(mesh, value=0.0)
        self._gain = fipy.CellVariable(mesh, value=0.0)
        sources = fipy.ImplicitSourceTerm(self._loss) - self._gain
        term = fipy.DiffusionTermCorrection if corrects else fipy.DiffusionTerm
        self.equation = sources - term(diffusion)

    def solve(self, loss: np.ndarray | float, gain: np.ndarray, solver: fipy.Solver) -> np.ndarray:
        self._loss.value = loss
        self._gain.value = gain
        self.equation.solve(self.field, solver=solver)
        return self.field.value


def _corrected_gradient(mesh: Mesh) -> Callable[[fipy.CellVariable], np.ndarray]:
    """On faces: the difference along the line between the cells, and their mean gradient across."""
    left, right = np.ma.filled(mesh.faceCellIDs, mesh.faceCellIDs[0])
    centres = mesh.cellCenters.value
    line = centres[:, right] - centres[:, left]
    # A wall has one cell, and nothing crosses it.
    over_length = line / np.where(left == right, 1, np.sum(line**2, axis=0))

    def gradient(field: fipy.CellVariable) -> np.ndarray:
        mean = field.grad.arithmeticFaceValue.value
        rise = field.value[right] - field.value[left]
        return mean + over_length * (rise - np.sum(mean * line, axis=0))

    return gradient


def prepared_run(
    mesh: Mesh, start: np.ndarray, xi: float, end: float, steps: int, corrects: bool = False
) -> Callable[[], np.ndarray]:
    """A run whose equations are set up. It `corrects` for skewed cells or not."""
    tumour = _Species(mesh, start[0], D1, corrects)
    immune = _Species(mesh, start[1], D2, corrects)
    chemokine = _Species(mesh, start[2], D3, corrects)
    velocity = fipy.FaceVariable(mesh, rank=1, value=0.0)
    immune.equation += fipy.UpwindConvectionTerm(velocity)

    symmetric = fipy.LinearCGSolver(tolerance=1e-7, criterion="RHS")
    general = fipy.LinearBicgstabSolver(tolerance=1e-7, criterion="RHS")
    gradient = _corrected_gradient(mesh) if corrects else lambda field: field.faceGrad.value
    dt = end / steps

    def run() -> np.ndarray:
        now = before = start.reshape(3, -1)
        for step in range(steps):
            # The time derivative is shift * c - history. The first step is backward Euler's.
            shift = 1.5 / dt if step else 1 / dt
            history = (2 * now - before / 2) / dt if step else now / dt
            guess = 2 * now - before
            for species, values in zip((tumour, immune, chemokine), guess):
                species.field.value = values

            u = tumour.solve(shift + guess[0] + guess[1] - 1, history[0], symmetric)
            w = chemokine.solve(shift + ELL, history[2] + u * (ALPHA + GAMMA * guess[1]), symmetric)
            velocity.value = xi * gradient(chemokine.field)
            gain = history[1] + SIGMA0 + SIGMA1 * w / (1 + w)
            v = immune.solve(shift + DELTA + BETA * u, gain, general)
            before, now = now, np.array([u, v, w])
            if abs(now).max() > _DIVERGED:
                return np.full_like(now, np.nan)
        return now

    return run
