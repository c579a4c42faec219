"""Which cells hold some points. It needs NumPy and SciPy alone, and never communicates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

ROUNDING = 1e-8
"""A point this share of a cell's radius outside it lies on its surface."""

_NEAREST_CELLS = 8
_USUAL_CELLS = 0.99
_SIZES_TO_A_DOUBLING = 2
_POINTS_AT_ONCE = 50_000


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
        self._origins = points[corners[0]]

        # Worked out only for the cells that are asked for.
        self._edges = np.empty((len(connectivity), self.dimension, 3))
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
        is_new = np.zeros(len(self._is_known), bool)
        is_new[cells] = True
        new = np.flatnonzero(is_new & ~self._is_known)
        if len(new):
            corners = self.connectivity[new]
            edges = self.points[corners[:, self._next_corners]] - self._origins[new, None]
            self._edges[new] = edges
            self._to_edges[new] = _inverses(edges)
            self._is_known[new] = True
        return self._to_edges.take(cells, axis=0)

    def _search(self, points: np.ndarray, tolerance: float) -> Iterator[Holders]:
        """Most points lie well inside one of the nearest cells. The others need a full search."""
        tree = KDTree(self.centroids, balanced_tree=False)
        reaches = (1 + tolerance) * self._radii * (1 + ROUNDING)
        # A bound keeps the search short for points far outside.
        usual = np.quantile(self._radii, _USUAL_CELLS)
        is_waiting = np.ones(len(points), bool)
        tried = np.arange(len(points))
        for ranks in ([1], [*range(2, _NEAREST_CELLS + 1)]):
            distances, nearest = tree.query(points[tried], ranks, distance_upper_bound=usual)
            for column, is_found in zip(nearest.T, np.isfinite(distances).T):
                is_open = is_found & is_waiting[tried]
                some, cells = tried[is_open], column[is_open]
                is_inside = self._is_well_inside(cells, points[some])
                is_waiting[some[is_inside]] = False
                yield Holders(some[is_inside], cells[is_inside], np.zeros(is_inside.sum()))
            tried = tried[is_waiting[tried] & np.isfinite(distances[:, 0])]

        waiting = np.flatnonzero(is_waiting)
        if not len(waiting):
            return
        # A long or a large cell's centroid need not be near. Cells of like size share a search.
        sizes = (_SIZES_TO_A_DOUBLING * np.log2(self._radii / self._radii.min())).astype(int)
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        trees = [KDTree(self.centroids[cells]) for cells in groups] if len(groups) > 1 else [tree]
        for first in range(0, len(waiting), _POINTS_AT_ONCE):
            some = waiting[first : first + _POINTS_AT_ONCE]
            sought = KDTree(points[some], balanced_tree=False)
            for group, alike in zip(groups, trees):
                reach = reaches[group].max()
                near = alike.sparse_distance_matrix(sought, reach, output_type="ndarray")
                near = near[near["v"] <= reaches[group[near["i"]]]]
                rows, cells = some[near["j"]], group[near["i"]]
                gaps = self._gaps(cells, points[rows])
                is_held = gaps <= tolerance
                yield Holders(rows[is_held], cells[is_held], gaps[is_held])

    def _in_edges(self, cells: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vector from each cell's first corner, and that as (dimension, points) multiples."""
        vectors = points - self._origins.take(cells, axis=0)
        return vectors, np.einsum("nx,nxa->na", vectors, self.to_edges(cells)).T.copy()

    def _is_well_inside(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        _, shares = self._in_edges(cells, points)
        furthest = shares.max(axis=0) if self._are_boxes else shares.sum(axis=0)
        is_inside = (shares.min(axis=0) > 100 * ROUNDING) & (furthest < 1 - 100 * ROUNDING)
        if self.dimension < 3:
            is_inside[is_inside] = self._gaps(cells[is_inside], points[is_inside]) <= ROUNDING
        return is_inside

    def _gaps(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """About how far each point lies outside its cell, as a share of the cell's radius."""
        vectors, shares = self._in_edges(cells, points)
        if self._are_boxes:
            inside = shares.clip(0, 1)
        else:
            of_first_corner = (1 - shares.sum(axis=0)).clip(0)
            inside = shares.clip(0)
            inside /= of_first_corner + inside.sum(axis=0)
        misses = vectors - np.einsum("an,nax->nx", inside, self._edges.take(cells, axis=0))
        return np.sqrt(np.einsum("nx,nx->n", misses, misses)) / self._radii[cells]


def _inverses(edges: np.ndarray) -> np.ndarray:
    """Pseudo-inverses. A cell that lies in the first axes has a plain one, which is far quicker."""
    dimension = edges.shape[1]
    if edges[:, :, dimension:].any():
        return np.linalg.pinv(edges)
    return np.pad(np.linalg.inv(edges[:, :, :dimension]), [(0, 0), (0, 3 - dimension), (0, 0)])
