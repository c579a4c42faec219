"""A cosine series under ETDRK4, with SciPy's transforms: diffusion is exact, the rest explicit.

It serves rectangles only, has no estimate of its error, and blows up when it has too few modes.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from peers import cosine_series as cosines
from peers.problem import ALPHA, BETA, D1, D2, D3, DELTA, ELL, GAMMA, SIGMA0, SIGMA1

X, Y = -2, -1


class Stage(NamedTuple):
    until: float
    modes: int
    """Along each axis."""
    dt: float


def solve(
    start: Callable[[np.ndarray, np.ndarray], np.ndarray],
    side: float,
    xi: float,
    stages: Sequence[Stage],
) -> Iterator[tuple[float, np.ndarray]]:
    """The time and the coefficients, [species, kx, ky], at the end of each stage on a square."""
    size = (side, side)
    t = 0.0
    series = cosines.to_modes(start(*cosines.centres(size, [stages[0].modes] * 2)), (X, Y))

    for until, modes, dt in stages:
        kx, ky = cosines.wavenumbers(size, (modes, modes))
        method = cosines.Etdrk4(-np.multiply.outer([D1, D2, D3], kx**2 + ky**2), dt)
        rate = _rate(kx, ky, xi)

        series = cosines.with_modes(series, (modes, modes))
        for _ in range(round((until - t) / dt)):
            series = method.step(rate, t, series)
        t = until
        yield t, series


def _rate(kx: np.ndarray, ky: np.ndarray, xi: float) -> cosines.Rate:
    """Of all but diffusion. Terms share their passes along an axis where they can: 18 in all."""
    in_place = {"norm": "forward", "overwrite_x": True}
    xi_kx, xi_ky = xi * kx, xi * ky

    def rate(_: float, series: np.ndarray) -> np.ndarray:
        # Values along x, and still coefficients along y.
        halfway = fft.idct(series, axis=X, norm="forward")
        drift_y = cosines.derivative(halfway[2], xi_ky, Y)
        drift_x = fft.idct(cosines.derivative(series[2], xi_kx, X), axis=Y, **in_place)
        u, v, w = fft.idct(halfway, axis=Y, **in_place)

        uv = u * v
        change = np.empty_like(series)
        change[0] = u * (1 - u) - uv
        change[1] = SIGMA0 + SIGMA1 * w / (1 + w) - DELTA * v - BETA * uv
        change[2] = ALPHA * u + GAMMA * uv - ELL * w

        change = fft.dct(change, axis=Y, **in_place)
        change[1] -= cosines.divergence(v * drift_y, ky, Y)
        change = fft.dct(change, axis=X, **in_place)
        change[1] -= cosines.divergence(fft.dct(v * drift_x, axis=Y, **in_place), kx, X)
        return change

    return rate
