"""Values at any points of a tissue, from those on its cells, to second order.

The value at a point is that of the cell that holds it, plus the change along a gradient. The
gradient is the least-squares fit to the cells that share a vertex with that cell, also across a
periodic seam. So linear fields are exact, up to the boundary. A point on a facet takes the mean of
what its cells give, and nothing depends on how the cells are spread over the ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_tumour.discretisation.point_location import ROUNDING, CellShapes, Holders

if TYPE_CHECKING:
    from mpi4py import MPI

# Neighbours that reach less far than this in some direction, in cell widths, fix no gradient.
_LEAST_REACH = 0.2
# As shares of the tissue's width.
_SAME_VERTEX = 1e-7
_ON_SEAM = 1e-12


@dataclass(frozen=True, eq=False)
class Interpolation:
    """`interpolation @ values` takes rows for the own cells to rows for the points. Collective.

    Attributes:
        is_inside: For each point, whether a cell holds it. Any other gets the value 0.
    """

    is_inside: np.ndarray
    _fit: sparse.csr_array
    """To the value and the slopes in each cell that holds a point."""
    _spread: sparse.csr_array
    _comm: MPI.Comm | None

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        fits = self._fit @ values
        return self._spread @ (self._comm.allreduce(fits) if self._comm else fits)


class Interpolator:
    """One rank's own cells, or a whole mesh. With `comm`, every method is collective.

    Args:
        shapes: The cells.
        vertices: For each of their points, a number that is the same on every rank.
        regions: Each cell's tag.
        periodic: The names of the periodic axes.
        comm: The ranks that hold the other cells. All must ask for the same points.
    """

    def __init__(
        self,
        shapes: CellShapes,
        vertices: np.ndarray,
        regions: np.ndarray,
        periodic: Sequence[str] = (),
        comm: MPI.Comm | None = None,
    ) -> None:
        self._shapes = shapes
        self._regions = regions
        self._comm = comm if comm and comm.size > 1 else None
        self._periods = np.zeros(3)
        if periodic:
            vertices = self._joined_across_seams(vertices, ["xyz".index(name) for name in periodic])

        self._vertices, numbers = np.unique(vertices, return_inverse=True)
        self._corners = numbers[shapes.connectivity]
        cells, corners = self._corners.shape
        entries = (
            np.ones(cells * corners, bool),
            self._corners.ravel(),
            corners * np.arange(cells + 1),
        )
        self._cells_at_vertices = sparse.csr_array(entries, (cells, len(self._vertices))).T.tocsr()

    def is_inside(self, points: np.ndarray, tolerance: float) -> np.ndarray:
        """For (points, 3). One may lie `tolerance` times a cell's radius outside the tissue."""
        held = self._shapes.holders(points, tolerance).points
        return self._summed(np.bincount(held, minlength=len(points))) > 0

    def at(self, points: np.ndarray, tolerance: float) -> Interpolation:
        """For the same arguments."""
        shapes, count = self._shapes, len(points)
        points, originals = self._with_images(points)
        pairs = self._nearest_holders(points, tolerance)
        cells, holder_of_pair = np.unique(pairs.cells, return_inverse=True)

        # The holders of all ranks are numbered together.
        counts = self._joined(np.array([len(cells)]))
        first = int(counts[: self._comm.rank].sum()) if self._comm else 0
        offsets = points[pairs.points] - shapes.centroids[pairs.cells]
        in_edges = np.einsum("nx,nxa->na", offsets, shapes.to_edges(pairs.cells))
        factors = self._joined(np.column_stack([np.ones(len(in_edges)), in_edges]))
        rows = self._joined(originals[pairs.points])
        holders = self._joined(first + holder_of_pair)

        width = 1 + shapes.dimension
        sharers = np.bincount(rows, minlength=count)
        columns = width * holders[:, None] + np.arange(width)
        entries = (factors / sharers[rows, None]).ravel(), (rows.repeat(width), columns.ravel())
        spread = sparse.csr_array(entries, (count, width * counts.sum()))
        return Interpolation(sharers > 0, self._fit(cells, first), spread, self._comm)

    def _with_images(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point on a seam lies on its far side too. Each comes with its original's number."""
        originals = np.arange(len(points))
        for axis in np.flatnonzero(self._periods):
            period = self._periods[axis]
            from_middle = points[:, axis] - self._middle[axis]
            is_on_seam = abs(abs(from_middle) / period - 0.5) < _ON_SEAM
            images = points[is_on_seam]
            images[:, axis] -= np.sign(from_middle[is_on_seam]) * period
            points = np.concatenate([points, images])
            originals = np.concatenate([originals, originals[is_on_seam]])
        return points, originals

    def _nearest_holders(self, points: np.ndarray, tolerance: float) -> Holders:
        pairs = self._shapes.holders(points, tolerance)
        least = np.full(len(points), np.inf)
        np.minimum.at(least, pairs.points, pairs.gaps)
        if self._comm:
            least = self._comm.allreduce(least, np.minimum)
        is_nearest = pairs.gaps <= least[pairs.points] + ROUNDING
        return Holders(*(column[is_nearest] for column in pairs))

    def _fit(self, cells: np.ndarray, first: int) -> sparse.csr_array:
        """This rank's part in the value and the slopes of each holder. Its own begin at `first`."""
        shapes = self._shapes
        centroids = self._joined(shapes.centroids[cells])
        to_edges = self._joined(shapes.to_edges(cells))
        corners = self._joined(self._vertices[self._corners[cells]])
        count, dimension = len(centroids), shapes.dimension

        def moments_of(rows: np.ndarray, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Offsets are in the holder's edges, so a stretched cell fits like a regular one."""
            vectors = self._shortest(shapes.centroids[neighbours] - centroids[rows])
            offsets = np.einsum("nx,nxa->an", vectors, to_edges[rows])
            sums = [[np.bincount(rows, a * b, count) for a in offsets] for b in offsets]
            return offsets, self._summed(np.array(sums, float)).T

        # A field has a kink where a coefficient jumps, so a patch keeps to its region if it can.
        holders = np.arange(count).repeat(corners.shape[1])
        ring_rows, ring = self._cells_at(holders, corners.ravel(), count)
        is_alike = self._regions[ring] == self._joined(self._regions[cells])[ring_rows]
        rows, neighbours = ring_rows[is_alike], ring[is_alike]
        offsets, moments = moments_of(rows, neighbours)

        is_flat = np.linalg.eigvalsh(moments)[:, 0] < _LEAST_REACH**2
        if is_flat.any():
            is_widened = is_flat[ring_rows]
            holders = self._joined(ring_rows[is_widened].repeat(corners.shape[1]))
            vertices = self._joined(self._vertices[self._corners[ring[is_widened]]].ravel())
            more_rows, more_neighbours = self._cells_at(holders, vertices, count)
            is_kept = ~is_flat[rows]
            rows = np.concatenate([rows[is_kept], more_rows])
            neighbours = np.concatenate([neighbours[is_kept], more_neighbours])
            offsets, moments = moments_of(rows, neighbours)

        # The pseudo-inverse leaves no slope across a tissue that is one cell thick.
        inverses = np.linalg.pinv(moments, rtol=1e-12, hermitian=True)
        width = 1 + dimension
        own = first + np.arange(len(cells))
        parts = [(np.ones(len(cells)), width * own, cells)]
        for axis in range(dimension):
            weights = np.einsum("na,an->n", inverses[rows, axis], offsets)
            sums = self._summed(np.bincount(rows, weights, count).astype(float))
            parts.append((weights, width * rows + 1 + axis, neighbours))
            parts.append((-sums[own], width * own + 1 + axis, cells))
        weights, rows, columns = map(np.concatenate, zip(*parts))
        return sparse.csr_array((weights, (rows, columns)), (width * count, len(self._corners)))

    def _cells_at(
        self, rows: np.ndarray, vertices: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """From pairs of a row and a vertex, the pairs of that row and each own cell there."""
        is_here = np.isin(vertices, self._vertices)
        places = rows[is_here], np.searchsorted(self._vertices, vertices[is_here])
        chosen = sparse.csr_array((is_here[is_here], places), (count, len(self._vertices)))
        found_rows, cells = (chosen @ self._cells_at_vertices).nonzero()
        return found_rows.astype(np.int64), cells

    def _joined_across_seams(self, vertices: np.ndarray, axes: list[int]) -> np.ndarray:
        """The numbers, with one for all the images of a vertex. It sets the periods."""
        points = self._shapes.points
        low = self._joined(points.min(axis=0, initial=np.inf)[None]).min(axis=0)
        high = self._joined(points.max(axis=0, initial=-np.inf)[None]).max(axis=0)
        self._periods[axes] = (high - low)[axes]
        self._middle = (low + high) / 2

        margin = _SAME_VERTEX * (high - low).max()
        is_high = (points > high - margin) & (self._periods > 0)
        is_low = (points < low + margin) & (self._periods > 0)
        is_original = is_low.any(axis=1) & ~is_high.any(axis=1)
        is_image = is_high.any(axis=1)
        originals = KDTree(self._joined(points[is_original]))
        _, nearest = originals.query((points - is_high * self._periods)[is_image])

        joined = vertices.copy()
        joined[is_image] = self._joined(vertices[is_original])[nearest]
        return joined

    def _shortest(self, vectors: np.ndarray) -> np.ndarray:
        for axis in np.flatnonzero(self._periods):
            period = self._periods[axis]
            # With two cells around, the other lies as far either way. It stays where it is.
            vectors[:, axis] -= period * np.round(vectors[:, axis] / period * (1 - ROUNDING))
        return vectors

    def _joined(self, rows: np.ndarray) -> np.ndarray:
        """Those of all ranks, in their order."""
        return np.concatenate(self._comm.allgather(rows)) if self._comm else rows

    def _summed(self, array: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(array) if self._comm else array
