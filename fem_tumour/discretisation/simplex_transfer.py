"""Carry cell means from one refinement of the case's simplices to another.

The two need not be nested, but both are nested in the case's cells. So each case cell is dealt with
alone, by one rank:

1. The source is made linear on each of its cells.
2. Each target cell is cut into pieces no larger than the source's cells there, and takes the mean
   of that function at their centroids. This is exact for a linear field.
3. The little mass that this gains or loses is put right, within the case cell.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fem_tumour.discretisation.linear_reconstruction import rises_to_corners
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.routes import Route
from fem_tumour.meshing.simplices import corner_pairs

# A point whose barycentric coordinates are all above minus this is in the cell.
_TOLERANCE = 1e-7
# This bounds the memory of temporary arrays.
_PAIRS_AT_ONCE = 200_000


class _Cells(NamedTuple):
    """All the cells of one mesh in some of the case's cells."""

    corners: np.ndarray
    """(cells, corners, 3)."""
    volumes: np.ndarray
    flat_volumes: np.ndarray
    group: np.ndarray
    """Which of those case cells holds each, counted from 0."""

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The integral over each case cell."""
        return np.bincount(self.group, self.volumes * values)


def transferred(
    values: np.ndarray, source: Mesh, target: Mesh, ceilings: Mapping[int, float]
) -> np.ndarray:
    """Collective. The means on the target's own cells, to second order.

    Each case cell keeps its mass, and each species its sign and its ceiling.

    Args:
        values: (own cells, species) means on the source.
        source: A refinement of the case's mesh, or that mesh itself.
        target: Another.
        ceilings: The level that a species stays below, by its index.
    """
    if source is target:
        return values.copy()

    from_source, old = _by_case_cell(source)
    from_target, new = _by_case_cell(target)
    rises = from_source.send(rises_to_corners(values, source, ceilings))
    old_values = from_source.send(values)

    new_values = _sampled(old_values, rises, old, new)
    for index in range(values.shape[1]):
        means = old.sums(old_values[:, index]) / old.sums(np.ones(1))
        _restore_means(new_values[:, index], new, means, ceilings.get(index))
    return from_target.answer(new_values)


def _by_case_cell(mesh: Mesh) -> tuple[Route, _Cells]:
    """Collective. Deal the case's cells out to the ranks in turn, each with all that it holds."""
    own = slice(mesh.owned)
    geometry = mesh.native.geometry
    route = Route(mesh.comm, mesh.case_cells[own] % mesh.comm.size)
    cells = _Cells(
        corners=route.send(geometry.x[geometry.dofmaps[0][own]]),
        volumes=route.send(mesh.volumes[own]),
        flat_volumes=route.send(mesh.flat_volumes[own]),
        group=route.send(mesh.case_cells[own]) // mesh.comm.size,
    )
    return route, cells


def _sampled(values: np.ndarray, rises: np.ndarray, old: _Cells, new: _Cells) -> np.ndarray:
    """The mean over each new cell of the linear functions on the old ones."""
    locator = _Locator(old)
    means = np.zeros((len(new.volumes), values.shape[1]))

    pieces = new.corners
    cells = np.arange(len(pieces))
    share = 1.0
    while len(pieces):
        holders, barycentric = locator(pieces.mean(axis=1), new.group[cells])
        is_small = share * new.flat_volumes[cells] < 1.01 * old.flat_volumes[holders]

        holders = holders[is_small]
        samples = values[holders] + np.vecmat(barycentric[is_small], rises[holders])
        np.add.at(means, cells[is_small], share * samples)

        pieces = _bisected(pieces[~is_small])
        cells = np.tile(cells[~is_small], 2)
        share /= 2
    return means


def _bisected(simplices: np.ndarray) -> np.ndarray:
    """Cut each across its longest edge. All the first halves come before the second ones."""
    pairs = corner_pairs(simplices.shape[1])
    edges = simplices[:, pairs[:, 1]] - simplices[:, pairs[:, 0]]
    tails, heads = pairs[np.vecdot(edges, edges).argmax(axis=1)].T

    rows = np.arange(len(simplices))
    midpoints = (simplices[rows, tails] + simplices[rows, heads]) / 2
    halves = np.concatenate([simplices, simplices])
    halves[rows, tails] = midpoints
    halves[len(rows) + rows, heads] = midpoints
    return halves


def _restore_means(
    values: np.ndarray, cells: _Cells, means: np.ndarray, ceiling: float | None
) -> None:
    """Change the values in place, so that the case cells have these means.

    Each value changes in proportion to its size, so that zero stays zero. What then finds no room,
    below a ceiling or in a case cell that was sampled as empty, goes wherever there is some.
    """
    missing = means * cells.sums(np.ones(1)) - cells.sums(values)
    for is_in_proportion in (True, False):
        # The most that each value may change.
        limits = abs(values) if is_in_proportion else abs(missing[cells.group]) / cells.volumes
        if ceiling is not None:
            room = np.maximum(ceiling - values, 0)
            limits = np.where(missing[cells.group] > 0, np.minimum(limits, room), limits)

        capacities = cells.sums(limits)
        placed = np.clip(missing, -capacities, capacities)
        shares = np.divide(placed, capacities, out=np.zeros_like(placed), where=capacities > 0)
        values += shares[cells.group] * limits
        missing -= placed


class _Locator:
    """Finds the cell that holds a point, among those with the nearest centroids."""

    def __init__(self, cells: _Cells) -> None:
        from scipy.spatial import KDTree

        self._cells = cells
        self._centroids = cells.corners.mean(axis=1)
        edges = cells.corners[:, 1:] - cells.corners[:, :1]
        self._to_barycentric = _dual_basis(edges)

        # A fourth coordinate keeps the case cells far apart.
        self._gap = 4 * np.ptp(cells.corners, axis=(0, 1)).max()
        self._tree = KDTree(self._lifted(self._centroids, cells.group), balanced_tree=False)
        self._sizes = np.bincount(cells.group)

    def __call__(self, points: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell that holds each point, within its case cell, and its barycentric coordinates."""
        holders = np.empty(len(points), np.int64)
        barycentric = np.empty((len(points), self._cells.corners.shape[1]))

        lost = np.arange(len(points))
        count = 1
        while len(lost):
            for batch in np.array_split(lost, 1 + len(lost) * count // _PAIRS_AT_ONCE):
                holders[batch], barycentric[batch] = self._best(points[batch], groups[batch], count)
            is_outside = barycentric[lost].min(axis=1) < -_TOLERANCE
            lost = lost[is_outside & (self._sizes[groups[lost]] > count)]
            count *= 4

        # Strictly inside, rounding cannot take a value beyond those at the corners.
        inside = np.maximum(barycentric, _TOLERANCE)
        return holders, inside / inside.sum(axis=1, keepdims=True)

    def _best(
        self, points: np.ndarray, groups: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the `count` nearest cells, the one that each point is deepest in."""
        _, nearest = self._tree.query(
            self._lifted(points, groups), range(1, count + 1), distance_upper_bound=self._gap / 2
        )
        # Where a case cell has too few, the tree gives an index past the last.
        nearest = np.where(nearest < self._tree.n, nearest, nearest[:, :1])

        offsets = points[:, None] - self._cells.corners[nearest, 0]
        others = np.matvec(self._to_barycentric[nearest], offsets)
        barycentric = np.concatenate([1 - others.sum(axis=2, keepdims=True), others], axis=2)
        best = np.arange(len(points)), barycentric.min(axis=2).argmax(axis=1)
        return nearest[best], barycentric[best]

    def _lifted(self, points: np.ndarray, groups: np.ndarray) -> np.ndarray:
        return np.column_stack([points, self._gap * groups])


def _dual_basis(edges: np.ndarray) -> np.ndarray:
    """For (cells, edges, 3), the vectors whose products with an offset give it in those edges."""
    if edges.shape[1] == 3:
        return np.linalg.inv(edges).mT
    return np.linalg.solve(edges @ edges.mT, edges)
