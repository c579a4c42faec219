"""Which cells hold some points. It needs NumPy and SciPy alone, and never communicates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

ROUNDING = 1e-8
"""A point this share of a cell's radius outside it lies on its surface."""

_NEAREST_CELLS = 8
_POINTS_AT_ONCE = 20_000


class Holders(NamedTuple):
    """Pairs of a point and a cell. A point on a facet has several."""

    points: np.ndarray
    cells: np.ndarray
    gaps: np.ndarray
    """How far the point lies outside the cell, as a share of the cell's radius."""


class CellShapes:
    """The geometry of simplices or boxes. Vectors are rows with three coordinates.

    Args:
        points: (points, 3) coordinates.
        connectivity: (cells, corners) rows of `points`.
        next_corners: The corners that share an edge with a cell's first.
    """

    def __init__(
        self, points: np.ndarray, connectivity: np.ndarray, next_corners: Sequence[int]
    ) -> None:
        self.points = points
        self.connectivity = connectivity
        self.dimension = len(next_corners)
        self._next_corners = list(next_corners)
        self._are_boxes = connectivity.shape[1] > self.dimension + 1

        corners = connectivity.T
        self.centroids = np.mean([points[corner] for corner in corners], axis=0)
        spokes = (points[corner] - self.centroids for corner in corners)
        self._radii = np.max([np.linalg.norm(spoke, axis=1) for spoke in spokes], axis=0)

        # Worked out only for the cells that are asked for.
        self._to_edges = np.empty((len(connectivity), 3, self.dimension))
        self._is_known = np.zeros(len(connectivity), bool)

    def holders(self, points: np.ndarray, tolerance: float) -> Holders:
        """The cells that hold each point. For one outside, all with a gap up to `tolerance`."""
        found = [Holders(np.empty(0, int), np.empty(0, int), np.empty(0))]
        if len(self.centroids) and len(points):
            found += self._search(points, max(tolerance, ROUNDING))
        return Holders(*map(np.concatenate, zip(*found)))

    def to_edges(self, cells: np.ndarray) -> np.ndarray:
        """(cells, 3, dimension): takes a vector to multiples of its cell's edges."""
        new = np.unique(cells[~self._is_known[cells]])
        if len(new):
            self._to_edges[new] = np.linalg.pinv(self._edges(new))
            self._is_known[new] = True
        return self._to_edges[cells]

    def _search(self, points: np.ndarray, tolerance: float) -> Iterator[Holders]:
        # Most points lie well inside one of the nearest cells.
        tree = KDTree(self.centroids, balanced_tree=False)
        reach = (1 + tolerance) * self._radii.max() * (1 + ROUNDING)
        distances, nearest = tree.query(points, distance_upper_bound=reach)
        waiting = np.flatnonzero(np.isfinite(distances))
        candidates = nearest[waiting, None]
        for count in (1, min(_NEAREST_CELLS, len(self.centroids))):
            if count > 1:
                candidates = tree.query(points[waiting], [*range(2, count + 1)])[1]
            rows = np.arange(len(waiting))
            for column in candidates.T:
                is_inside = self._is_well_inside(column[rows], points[waiting[rows]])
                done = rows[is_inside]
                yield Holders(waiting[done], column[done], np.zeros(len(done)))
                rows = rows[~is_inside]
            waiting = waiting[rows]

        # A long or a large cell's centroid need not be near. Cells of like size share a search.
        sizes = np.log2(self._radii / self._radii.min()).astype(int)
        for size in np.unique(sizes) if len(waiting) else ():
            cells = np.flatnonzero(sizes == size)
            alike = tree if len(cells) == len(sizes) else KDTree(self.centroids[cells])
            reach = (1 + tolerance) * self._radii[cells].max() * (1 + ROUNDING)
            for first in range(0, len(waiting), _POINTS_AT_ONCE):
                some = waiting[first : first + _POINTS_AT_ONCE]
                near = alike.sparse_distance_matrix(
                    KDTree(points[some]), reach, output_type="ndarray"
                )
                pairs = some[near["j"]], cells[near["i"]]
                gaps = self._gaps(pairs[1], points[pairs[0]])
                is_held = gaps <= tolerance
                yield Holders(pairs[0][is_held], pairs[1][is_held], gaps[is_held])

    def _edges(self, cells: np.ndarray) -> np.ndarray:
        """(cells, dimension, 3): those from each cell's first corner."""
        corners = self.connectivity[cells]
        return self.points[corners[:, self._next_corners]] - self.points[corners[:, :1]]

    def _is_well_inside(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        vectors = points - self.points[self.connectivity[cells, 0]]
        shares = np.einsum("nx,nxa->na", vectors, self.to_edges(cells))
        furthest = shares.max(axis=1) if self._are_boxes else shares.sum(axis=1)
        is_inside = (shares.min(axis=1) > 100 * ROUNDING) & (furthest < 1 - 100 * ROUNDING)
        if self.dimension < 3:
            is_inside[is_inside] = self._gaps(cells[is_inside], points[is_inside]) <= ROUNDING
        return is_inside

    def _gaps(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """About how far each point lies outside its cell, as a share of the cell's radius."""
        vectors = points - self.points[self.connectivity[cells, 0]]
        shares = np.einsum("nx,nxa->na", vectors, self.to_edges(cells))
        if self._are_boxes:
            inside = shares.clip(0, 1)
        else:
            barycentric = np.column_stack([1 - shares.sum(axis=1), shares]).clip(0)
            inside = barycentric[:, 1:] / barycentric.sum(axis=1, keepdims=True)
        misses = vectors - np.einsum("na,nax->nx", inside, self._edges(cells))
        return np.linalg.norm(misses, axis=1) / self._radii[cells]
