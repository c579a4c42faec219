"""The strongest mode of values on a regular lattice, by the fast Fourier transform.

A mode is given as its phase across the lattice along each axis: its wave vector times the extent.
"""

import math

import numpy as np


def strongest_cosine(lattice: np.ndarray) -> np.ndarray:
    """The Neumann mode of the box that holds most of the variance."""
    coefficients = lattice
    for axis in range(lattice.ndim):
        coefficients = _cosine_transform(coefficients, axis)
    return np.pi * _peak_index(abs(coefficients))


def strongest_periodic_mode(lattice: np.ndarray, wraps: np.ndarray) -> np.ndarray:
    """The same with whole waves along each axis that `wraps`."""
    coefficients = lattice
    for axis in np.flatnonzero(~wraps).tolist():
        coefficients = _cosine_transform(coefficients, axis)
    strength = abs(np.fft.fftn(coefficients, axes=np.flatnonzero(wraps).tolist()))
    # A real wave is in two coefficients, unless it is constant along all those axes.
    strength[tuple(0 if each else slice(None) for each in wraps)] /= math.sqrt(2)

    peak = _peak_index(strength)
    return np.pi * np.where(wraps, 2 * np.minimum(peak, lattice.shape - peak), peak)


def _cosine_transform(values: np.ndarray, axis: int) -> np.ndarray:
    """The DCT-II, orthonormal but for a constant factor, from an FFT of twice the length."""
    count = values.shape[axis]
    weights = np.exp(-0.5j * np.pi * np.arange(count) / count)
    weights[0] /= math.sqrt(2)
    transform = np.fft.rfft(np.moveaxis(values, axis, -1), 2 * count)[..., :count]
    return np.moveaxis((transform * weights).real, -1, axis)


def strongest_plane_wave(lattice: np.ndarray) -> np.ndarray:
    """The peak of the Fourier transform, found between its samples."""
    padded = np.array([_fast_length(2 * count) if count > 1 else 1 for count in lattice.shape])
    strength = abs(np.fft.rfftn(lattice, tuple(padded), range(lattice.ndim)))
    peak = _peak_index(strength)

    def strength_at(index: np.ndarray) -> float:
        # The transform of a real field is stored for half of the wave vectors.
        is_stored = index[-1] % padded[-1] < strength.shape[-1]
        stored = index if is_stored else -index
        return strength[tuple(stored % padded)]

    # The upper half of the indices stands for negative wavenumbers.
    cycles = np.where(2 * peak > padded, peak - padded, peak).astype(float)

    # Along each axis, move to the top of the parabola through the peak and its two neighbours.
    top = strength_at(peak)
    for axis, step in enumerate(np.eye(lattice.ndim, dtype=int)):
        before, after = strength_at(peak - step), strength_at(peak + step)
        curvature = 2 * top - before - after
        if curvature > 1e-6 * top:
            cycles[axis] += (after - before) / (2 * curvature)
    return 2 * np.pi * cycles * lattice.shape / padded


def _fast_length(least: int) -> int:
    """A length of `least` or more with small factors alone, for which the FFT is fast."""
    return min(odd << max(0, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 9, 15))


def _peak_index(strength: np.ndarray) -> np.ndarray:
    """The index of the strongest mode but the uniform one.

    Of modes that are equally strong it takes the first, since rounding must not choose.
    """
    non_uniform = strength.flat[1:]
    first = 1 + int(np.argmax(non_uniform >= (1 - 1e-9) * non_uniform.max()))
    return np.array(np.unravel_index(first, strength.shape))
