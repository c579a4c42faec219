"""Cosine series on a box with closed walls, and their steps in time.

A field is a_0 + 2 Σ a_k cos(k π x / L) along each axis, which is SciPy's `norm="forward"`. The
coefficients then do not depend on the number of modes. Values lie at the centres of equal cells.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

type Rate = Callable[[float, np.ndarray], np.ndarray]
"""From the time and the coefficients to the explicit part of their rate of change."""


def centres(size: Sequence[float], modes: Sequence[int]) -> list[np.ndarray]:
    """The coordinates of the values, as arrays that broadcast."""
    axes = [(np.arange(count) + 0.5) * length / count for length, count in zip(size, modes)]
    return list(np.ix_(*axes))


def wavenumbers(size: Sequence[float], modes: Sequence[int]) -> list[np.ndarray]:
    """Those along each axis, as arrays that broadcast."""
    return list(np.ix_(*[np.arange(count) * np.pi / length for length, count in zip(size, modes)]))


def to_modes(values: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    return fft.dctn(values, axes=axes, norm="forward")


def to_values(series: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    return fft.idctn(series, axes=axes, norm="forward")


def derivative(series: np.ndarray, wavenumber: np.ndarray, axis: int) -> np.ndarray:
    """From coefficients to the values of the derivative, along one axis."""
    # The sines start at k = 1, and the cosines at k = 0.
    sines = np.roll(-wavenumber * series, -1, axis)
    return fft.idst(sines, axis=axis, norm="forward", overwrite_x=True)


def divergence(flux: np.ndarray, wavenumber: np.ndarray, axis: int) -> np.ndarray:
    """From the values of a flux to the coefficients of its derivative, along one axis."""
    return wavenumber * np.roll(fft.dst(flux, axis=axis, norm="forward"), 1, axis)


def with_modes(series: np.ndarray, modes: Sequence[int]) -> np.ndarray:
    """The same series, cut or padded along its last axes."""
    resized = np.zeros((*series.shape[: -len(modes)], *modes))
    shared = tuple(slice(min(pair)) for pair in zip(series.shape, resized.shape))
    resized[shared] = series[shared]
    return resized


def means_of_cosines(modes: int, cells: int) -> np.ndarray:
    """[cell, k]: the mean of cos(k π x / L) over each of some equal cells."""
    k = np.arange(modes)
    middles = (np.arange(cells)[:, None] + 0.5) / cells
    return np.cos(np.pi * k * middles) * np.sinc(k / (2 * cells))


def cell_means(series: np.ndarray, cells: Sequence[int]) -> np.ndarray:
    """The exact means over equal cells, along the last axes."""
    first = series.ndim - len(cells)
    for count in cells:
        matrix = means_of_cosines(series.shape[first], count)
        matrix[:, 1:] *= 2
        # The new axis comes last, so all are back in order at the end.
        series = np.tensordot(series, matrix, axes=(first, 1))
    return series


class Etdrk4:
    """Steps of a' = L a + N(t, a) with a diagonal L, which is integrated exactly.

    After Cox and Matthews, "Exponential time differencing for stiff systems" (2002).
    """

    def __init__(self, linear: np.ndarray, dt: float) -> None:
        phi1, phi2, phi3 = _phi_functions(dt * linear)
        self.dt = dt
        self._decay = np.exp(dt * linear)
        self._half_decay = np.exp(dt * linear / 2)
        self._half_weight = dt / 2 * _phi_functions(dt * linear / 2)[0]
        self._first_weight = dt * (phi1 - 3 * phi2 + 4 * phi3)
        self._middle_weight = dt * (2 * phi2 - 4 * phi3)
        self._last_weight = dt * (4 * phi3 - phi2)

    def step(self, rate: Rate, t: float, series: np.ndarray) -> np.ndarray:
        decayed = self._half_decay * series
        at_start = rate(t, series)
        a = decayed + self._half_weight * at_start
        at_a = rate(t + self.dt / 2, a)
        at_b = rate(t + self.dt / 2, decayed + self._half_weight * at_a)
        c = self._half_decay * a + self._half_weight * (2 * at_b - at_start)

        new = self._decay * series
        new += self._first_weight * at_start
        new += self._middle_weight * (at_a + at_b)
        new += self._last_weight * rate(t + self.dt, c)
        return new


def _phi_functions(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """φ_k(z) = Σ z^j / (j + k)! for k = 1, 2, 3. Near 0 the closed form would cancel."""
    is_small = np.abs(z) < 0.02
    far = np.where(is_small, 1, z)
    closed_form = (np.expm1(far) - far - far**2 / 2) / (far * far * far)
    taylor = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040)))
    phi3 = np.where(is_small, taylor, closed_form)
    phi2 = np.where(is_small, 1 / 2 + z * phi3, (np.expm1(far) - far) / far**2)
    phi1 = np.where(is_small, 1 + z * phi2, np.expm1(far) / far)
    return phi1, phi2, phi3
