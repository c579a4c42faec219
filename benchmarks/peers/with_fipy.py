"""FiPy's upwind finite volumes.

Its own time stepping is of first order. These are BDF2 steps with extrapolated coefficients, which cost the same three
linear solves and are of second order.
"""

import os
from collections.abc import Callable
from typing import Any

os.environ.setdefault("FIPY_SOLVERS", "scipy")

import fipy
import numpy as np

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem


def grid(problem: Problem) -> Any:
    """FiPy's cells run along its x first, so that is the problem's y."""
    return fipy.Grid2D(problem.spacing, problem.spacing, *problem.start.shape[:0:-1])


def tetrahedra(points: np.ndarray, cells: np.ndarray) -> Any:
    corners = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]], axis=2).reshape(-1, 3)
    faces, numbers = np.unique(corners, axis=0, return_inverse=True)
    return fipy.meshes.mesh.Mesh(points.T.copy(), faces.T.copy(), numbers.reshape(-1, 4).T.copy())


def prepared_run(
    mesh: Any, start: np.ndarray, xi: float, end: float, steps: int
) -> Callable[[], np.ndarray]:
    fields = u, v, w = [fipy.CellVariable(mesh, value=values.ravel()) for values in start]
    loss, gain = ([fipy.CellVariable(mesh, value=0.0) for _ in range(3)] for _ in range(2))
    equations = [
        fipy.ImplicitSourceTerm(a) - b - fipy.DiffusionTerm(d)
        for a, b, d in zip(loss, gain, (D1, D2, D3))
    ]
    velocity = fipy.FaceVariable(mesh, rank=1, value=0.0)
    equations[1] += fipy.UpwindConvectionTerm(velocity)
    solvers = [
        kind(tolerance=1e-7, criterion="RHS")
        for kind in (fipy.LinearCGSolver, fipy.LinearBicgstabSolver)
    ]
    dt = end / steps

    def run() -> np.ndarray:
        now = before = start.reshape(3, -1)
        for step in range(steps):
            shift, history = (1.5 / dt, (2 * now - before / 2) / dt) if step else (1 / dt, now / dt)
            guess = 2 * now - before
            for field, values in zip(fields, guess):
                field.value = values
            loss[0].value, gain[0].value = shift + guess[0] + guess[1] - 1, history[0]
            equations[0].solve(u, solver=solvers[0])
            loss[2].value, gain[2].value = (
                shift + ELL,
                history[2] + u.value * (ALPHA + GAMMA * guess[1]),
            )
            equations[2].solve(w, solver=solvers[0])
            velocity.value = xi * w.faceGrad.value
            loss[1].value = shift + DELTA + BETA * u.value
            gain[1].value = history[1] + SIGMA0 + SIGMA1 * w.value / (1 + w.value)
            equations[1].solve(v, solver=solvers[1])
            before, now = now, np.array([field.value for field in fields])
        return now

    return run
