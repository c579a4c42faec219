"""The wavelength of a field's strongest mode: 2π/√μ, where μ is the mode's Neumann eigenvalue.

Each rank sums its cells into one lattice of bounded size over the bounding box, and the ranks add
their lattices up. So no rank holds the whole field.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.strongest_mode import (
    strongest_cosine,
    strongest_periodic_mode,
    strongest_plane_wave,
)

MOST_BINS = 2**18
_FACETS_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A lattice over the tissue's bounding box, on which the modes of a field are found."""

    cells: Cells
    axes: np.ndarray
    """Those along which the tissue extends."""
    extent: np.ndarray
    """The bounding box's length along each of these axes."""
    shape: tuple[int, ...]
    bins: np.ndarray
    """Each owned cell's place in the flattened lattice."""

    @classmethod
    def of(cls, cells: Cells) -> Spectrum:
        """Collective."""
        low, high = cells.bounding_box
        axes = np.flatnonzero(high - low > 1e-9 * max(high - low))
        extent = (high - low)[axes]
        shape = _lattice_shape(extent, _cell_widths(cells)[axes])

        bins = np.zeros(cells.owned, np.int32)
        for axis, length, count in zip(axes, extent, shape):
            # The shift keeps rounding from deciding the bin of a centroid on an edge.
            place = (cells.centroids[: cells.owned, axis] - low[axis]) * (count / length) + 1e-6
            bins = bins * count + np.minimum(place.astype(np.int32), count - 1)
        return cls(cells, axes, extent, shape, bins)

    def wavelength(self, departure: np.ndarray) -> float | None:
        """Collective. `departure` is a field on the owned cells, less its mean."""
        if max(self.shape) < 2:
            return None
        eigenvalue = self._eigenvalue(departure)
        return 2 * math.pi / math.sqrt(eigenvalue) if eigenvalue > 0 else None

    def _eigenvalue(self, departure: np.ndarray) -> float:
        cells = self.cells
        sums = np.bincount(self.bins, cells.volumes * departure, math.prod(self.shape))
        lattice = cells.total(sums).reshape(self.shape)

        is_flat = len(self.axes) == cells.dimension
        is_box = is_flat and math.isclose(cells.measure, np.prod(self.extent), rel_tol=1e-6)
        if is_box and cells.flat_volumes is None:
            wraps = cells.periods[self.axes] > 0
            phases = (
                strongest_periodic_mode(lattice, wraps)
                if wraps.any()
                else strongest_cosine(lattice)
            )
            wave_vector = phases / self.extent
            return float(wave_vector @ wave_vector)

        wave_vector = np.zeros(3)
        wave_vector[self.axes] = strongest_plane_wave(lattice) / self.extent
        mixed_quotient, rayleigh_quotient = _quotients(cells, departure, wave_vector)

        # A plane wave crosses the boundary, so a sharp focus there would outweigh the rest in the
        # mixed quotient. On a flat tissue, a rough field takes the plane wave's own length.
        is_smooth = rayleigh_quotient < 2 * mixed_quotient
        if is_flat and not is_smooth:
            return float(wave_vector @ wave_vector)
        return mixed_quotient


def _cell_widths(cells: Cells) -> np.ndarray:
    """Collective. A typical cell's width along x, y and z."""
    if cells.is_cartesian:
        lowest_corner, _ = cells.bounding_box
        lowest_centroid, _ = cells.extremes(cells.centroids[: cells.owned])
        return 2 * (lowest_centroid - lowest_corner)

    # Weighted by volume, so that the lattice is as coarse as the cells that fill most tissue.
    volumes = cells.volumes if cells.flat_volumes is None else cells.flat_volumes
    typical_volume = cells.integral(volumes) / cells.measure
    return np.full(3, typical_volume ** (1 / cells.dimension))


def _lattice_shape(extent: np.ndarray, cell_widths: np.ndarray) -> tuple[int, ...]:
    """About a bin for each cell, or for a block of cells where those would be too many."""
    counts = np.maximum(1, np.floor(extent / cell_widths + 0.501))
    block = 1
    while np.prod(np.ceil(counts / block)) > MOST_BINS:
        block += 1 + block // 8
    return tuple(math.ceil(count / block) for count in counts)


def _quotients(cells: Cells, departure: np.ndarray, wave_vector: np.ndarray) -> tuple[float, float]:
    """Collective. The mixed quotient (∇f, ∇g) / (f, g), and Rayleigh's (∇f, ∇f) / (f, f).

    Here f is the departure, and g the plane wave that is in phase with it. For a Neumann mode f of
    any tissue, flat or curved, the mixed quotient is its eigenvalue whatever g is.
    """
    phase = cells.centroids @ wave_vector
    overlap = complex(
        cells.integral(departure * np.cos(phase[: cells.owned])),
        cells.integral(departure * np.sin(phase[: cells.owned])),
    )
    phase -= np.angle(overlap)

    mixed_product, own_product = _gradient_products(cells, departure, phase, wave_vector)
    mixed_quotient = mixed_product / abs(overlap) if overlap else 0.0
    return mixed_quotient, own_product / cells.integral(departure**2)


def _gradient_products(
    cells: Cells, departure: np.ndarray, phase: np.ndarray, wave_vector: np.ndarray
) -> np.ndarray:
    """Collective. (∇f, ∇g) and (∇f, ∇f) as sums over facets, for g = cos(phase)."""
    facets = cells.facets
    f = cells.with_ghosts(departure)
    g = np.cos(phase)
    sine = np.sin(phase)

    products = np.zeros(2)
    for start in range(0, len(facets.left), _FACETS_AT_ONCE):
        batch = slice(start, start + _FACETS_AT_ONCE)
        left, right = facets.left[batch], facets.right[batch]
        transmissibility = facets.transmissibility[batch]

        jump_of_f = f[right] - f[left]
        slope_of_f = transmissibility * jump_of_f
        slope_of_g = transmissibility * (g[right] - g[left])
        if len(facets.non_orthogonality):
            # The non-orthogonal correction, from the exact gradient -k sin(phase).
            along_wave = facets.non_orthogonality[batch] @ wave_vector
            slope_of_g -= along_wave * (sine[left] + sine[right]) / 2

        # Two ranks hold a facet that lies between them.
        share = np.where(right < cells.owned, 1, 0.5)
        weights = share * facets.area[batch] * jump_of_f
        products += (weights @ slope_of_g, weights @ slope_of_f)
    return cells.total(products)
