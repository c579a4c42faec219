"""The wavelength of a field's strongest mode.

Each rank sums its cells into one lattice of bounded size over the bounding box, and the ranks add their lattices up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fem_tumour.diagnostics.cells import Cells

MOST_BINS = 2**18
_FACETS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Spectrum:
    cells: Cells
    axes: np.ndarray
    """Those along which the tissue extends."""
    extent: np.ndarray
    shape: tuple[int, ...]
    bins: np.ndarray
    """Each own cell's place in the flattened lattice."""

    @classmethod
    def of(cls, cells: Cells) -> Spectrum:
        """Collective."""
        low, high = cells.bounds
        axes = np.flatnonzero(high - low > 1e-9 * max(high - low))
        extent, centroids = (high - low)[axes], cells.centroids[: cells.owned]
        if cells.is_cartesian:
            width = 2 * (cells.extremes(centroids)[0] - low)[axes]
        else:
            # Weighted by volume, so that the lattice is as coarse as the cells that fill most of the tissue.
            width = np.full(
                len(axes), (cells.integral(cells.volumes) / cells.measure) ** (1 / cells.dimension)
            )
        counts, factor = np.maximum(1, np.floor(extent / width + 0.501)), 1
        while np.prod(np.ceil(counts / factor)) > MOST_BINS:
            factor += 1 + factor // 8
        shape = tuple(math.ceil(count / factor) for count in counts)
        bins = np.zeros(cells.owned, np.int32)
        for axis, length, count in zip(axes, extent, shape):
            # The shift keeps rounding from deciding the bin of a centroid on an edge.
            place = (centroids[:, axis] - low[axis]) * (count / length) + 1e-6
            bins = bins * count + np.minimum(place.astype(np.int32), count - 1)
        return cls(cells, axes, extent, shape, bins)

    def wavelength(self, departure: np.ndarray) -> float | None:
        """Collective. `departure` is a field on the own cells, less its mean."""
        cells = self.cells
        if max(self.shape) < 2:
            return None
        sums = np.bincount(self.bins, cells.volumes * departure, math.prod(self.shape))
        lattice = cells.total(sums).reshape(self.shape)
        is_flat = len(self.axes) == cells.dimension
        if is_flat and math.isclose(cells.measure, np.prod(self.extent), rel_tol=1e-6):
            wave = _strongest_cosine(lattice) / self.extent
            eigenvalue = wave @ wave
        else:
            wave = np.zeros(3)
            wave[self.axes] = _strongest_plane_wave(lattice) / self.extent
            eigenvalue, roughness = _quotients(cells, departure, wave)
            # A plane wave crosses the boundary, so a sharp focus there would outweigh the rest in the quotient.
            if is_flat and not roughness < 2 * eigenvalue:
                eigenvalue = wave @ wave
        return 2 * math.pi / math.sqrt(eigenvalue) if eigenvalue > 0 else None


def _strongest_cosine(lattice: np.ndarray) -> np.ndarray:
    """The phase across the box, along each axis, of the Neumann mode that holds most of the variance."""
    for axis, count in enumerate(lattice.shape):
        weights = np.exp(-0.5j * np.pi * np.arange(count) / count)
        weights[0] /= math.sqrt(2)
        transform = np.fft.rfft(np.moveaxis(lattice, axis, -1), 2 * count)[..., :count]
        lattice = np.moveaxis((transform * weights).real, -1, axis)
    return np.pi * np.array(np.unravel_index(_first_highest(abs(lattice)), lattice.shape))


def _strongest_plane_wave(lattice: np.ndarray) -> np.ndarray:
    """The phase across the box, along each axis, at the peak of the Fourier transform."""
    padded = np.array(
        [_with_small_factors(2 * count) if count > 1 else 1 for count in lattice.shape]
    )
    strength = abs(np.fft.rfftn(lattice, tuple(padded), range(lattice.ndim)))
    peak = np.array(np.unravel_index(_first_highest(strength), strength.shape))

    def at(index: np.ndarray) -> float:
        # The transform of a real field is stored for half of the wave vectors.
        return strength[
            tuple((index if index[-1] % padded[-1] < strength.shape[-1] else -index) % padded)
        ]

    place = np.where(2 * peak > padded, peak - padded, peak).astype(float)
    for axis, step in enumerate(np.eye(lattice.ndim, dtype=int)):
        before, top, after = at(peak - step), at(peak), at(peak + step)
        if (bend := 2 * top - before - after) > 1e-6 * top:
            place[axis] += (after - before) / (2 * bend)
    return 2 * np.pi * place * lattice.shape / padded


def _with_small_factors(least: int) -> int:
    """A length for which the FFT is fast."""
    return min(odd << max(0, math.ceil(math.log2(least / odd))) for odd in (1, 3, 5, 9, 15))


def _first_highest(strength: np.ndarray) -> int:
    """Of modes that are equally strong, rounding must not choose. The uniform one does not count."""
    return 1 + int(np.argmax(strength.flat[1:] >= (1 - 1e-9) * strength.flat[1:].max()))


def _quotients(cells: Cells, departure: np.ndarray, wave: np.ndarray) -> tuple[float, float]:
    """(∇f, ∇g) / (f, g) for the plane wave g in phase with f, and (∇f, ∇f) / (f, f).

    For a Neumann mode f of any tissue, flat or curved, the first is its eigenvalue whatever g is.
    """
    own, facets = slice(cells.owned), cells.facets
    field, phase = cells.with_ghosts(departure), cells.centroids @ wave
    overlap = complex(*(cells.integral(departure * part(phase[own])) for part in (np.cos, np.sin)))
    phase -= np.angle(overlap)
    cosine, sine, sums = np.cos(phase), np.sin(phase), np.zeros(2)
    for start in range(0, len(facets.left), _FACETS_AT_ONCE):
        some = slice(start, start + _FACETS_AT_ONCE)
        left, right, transmissibility = (
            facets.left[some],
            facets.right[some],
            facets.transmissibility[some],
        )
        slope = transmissibility * (cosine[right] - cosine[left])
        if len(facets.non_orthogonality):
            slope -= facets.non_orthogonality[some] @ wave * (sine[left] + sine[right]) / 2
        jump = field[right] - field[left]
        # Two ranks hold a facet that lies between them.
        weighted = np.where(right < cells.owned, 1, 0.5) * facets.area[some] * jump
        sums += weighted @ slope, weighted @ (transmissibility * jump)
    mixed, own_energy = cells.total(sums)
    return (mixed / abs(overlap) if overlap else 0.0), own_energy / cells.integral(departure**2)
