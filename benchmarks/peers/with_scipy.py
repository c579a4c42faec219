"""A vectorised NumPy stencil under `solve_ivp`, and in 1D under banded LSODA."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.integrate import odeint, solve_ivp

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

type Rate = Callable[[float, np.ndarray], np.ndarray]


def numpy_rate(problem: Problem) -> Rate:
    shape = problem.start.shape
    dimension = len(shape) - 1
    squared_spacing = problem.spacing**2
    conductance = np.reshape([D1, D2, D3], (3,) + (1,) * dimension) / squared_spacing

    # For each axis, the indices of the cells on the two sides of its facets.
    sides = []
    for axis in range(1, dimension + 1):
        leading = (slice(None),) * axis
        sides.append(((*leading, slice(-1)), (*leading, slice(1, None))))

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        u, v, w = fields = flat.reshape(shape)
        uv = u * v
        out = np.empty(shape)
        out[0] = u * (1 - u) - uv
        out[1] = SIGMA0 + SIGMA1 * w / (1 + w) - DELTA * v - BETA * uv
        out[2] = ALPHA * u + GAMMA * uv - ELL * w

        for left, right in sides:
            leftward = fields[right] - fields[left]
            drift = leftward[2] * (problem.xi / squared_spacing)
            leftward *= conductance
            leftward[1] -= drift * np.where(drift > 0, fields[left][1], fields[right][1])
            out[left] += leftward
            out[right] -= leftward
        return out.ravel()

    return rate


def solve(problem: Problem, rate: Rate, method: str, rtol: float) -> np.ndarray:
    """The final fields, flattened."""
    options = {"rtol": rtol, "atol": 1e-3 * rtol}
    if method == "BDF":
        options["jac_sparsity"] = _sparsity_in_1d(cells=problem.start.shape[1])
    span = (0, problem.end)
    solution = solve_ivp(rate, span, problem.start.ravel(), method, t_eval=[problem.end], **options)
    return solution.y[:, -1]


def _sparsity_in_1d(cells: int) -> sparse.sparray:
    near = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells))
    own = sparse.eye_array(cells)
    return sparse.block_array([[near, own, None], [own, near, near], [own, own, near]])


def line_rate(y: np.ndarray, _: float, scale: float, xi: float) -> np.ndarray:
    """The rates in 1D, with the species of a cell side by side."""
    u, v, w = y[0::3], y[1::3], y[2::3]
    # From each cell into the one before it. The two ends stay 0.
    flux = np.zeros(y.size + 3)
    rise = y[3:] - y[:-3]
    drift = xi * rise[2::3]
    flux[3:-3:3] = D1 * rise[0::3]
    flux[4:-3:3] = D2 * rise[1::3] - drift * np.where(drift > 0, v[:-1], v[1:])
    flux[5:-3:3] = D3 * rise[2::3]

    out = scale * (flux[3:] - flux[:-3])
    out[0::3] += u * (1 - u - v)
    out[1::3] += SIGMA0 + SIGMA1 * w / (1 + w) - (DELTA + BETA * u) * v
    out[2::3] += u * (ALPHA + GAMMA * v) - ELL * w
    return out


def banded_lsoda(problem: Problem, rate: Callable[..., np.ndarray], rtol: float) -> np.ndarray:
    """The final fields. `odeint` stays in compiled code from step to step, unlike `solve_ivp`."""
    states = odeint(
        rate,
        problem.start.T.ravel(),
        [0, problem.end],
        args=(problem.spacing**-2, problem.xi),
        # The furthest are the same species in the cell before, and for v, w in the cell after.
        ml=3,
        mu=4,
        rtol=rtol,
        atol=1e-3 * rtol,
        mxstep=10**7,
    )
    return states[-1].reshape(-1, 3).T
