"""A vectorised NumPy stencil under `solve_ivp`."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1, Problem

type Rate = Callable[[float, np.ndarray], np.ndarray]


def numpy_rate(problem: Problem) -> Rate:
    shape, squared = problem.start.shape, problem.spacing**2
    conductance = np.reshape([D1, D2, D3], (3,) + (1,) * (len(shape) - 1)) / squared
    sides = [
        [(slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None))]
        for axis in range(1, len(shape))
    ]

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        u, v, w = fields = flat.reshape(shape)
        out, both = np.empty(shape), u * v
        out[0] = u * (1 - u) - both
        out[1] = SIGMA0 + SIGMA1 * w / (1 + w) - DELTA * v - BETA * both
        out[2] = ALPHA * u + GAMMA * both - ELL * w
        for left, right in sides:
            gain = fields[right] - fields[left]
            drift = gain[2] * (problem.xi / squared)
            gain *= conductance
            gain[1] -= drift * np.where(drift > 0, fields[left][1], fields[right][1])
            out[left] += gain
            out[right] -= gain
        return out.ravel()

    return rate


def solve(problem: Problem, rate: Rate, method: str, rtol: float) -> np.ndarray:
    options = {}
    if method == "BDF":
        cells = problem.start.shape[1]
        near, own = (
            sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells)),
            sparse.eye_array(cells),
        )
        options["jac_sparsity"] = sparse.block_array(
            [[near, own, None], [own, near, near], [own, own, near]]
        )
    span, start = (0, problem.end), problem.start.ravel()
    return solve_ivp(
        rate, span, start, method, t_eval=span[1:], rtol=rtol, atol=1e-3 * rtol, **options
    ).y[:, -1]
