"""Foci: the connected patches of cells in which a field exceeds a level."""

import numpy as np

from fem_tumour.diagnostics.cells import Cells

# Beyond this many foci, a tree repays the import of SciPy.
_FEW = 1000


def find_foci(cells: Cells, excess: np.ndarray, dip: float) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The measure and the (foci, 3) centre of each patch where `excess`, on the own cells, is positive.

    Patches are one focus unless `excess` falls to -`dip` between them: a ridge that grazes the level would otherwise
    break into single cells. Each rank finds its own patches, and the ranks then share a row for each.
    """
    facets, inside = cells.facets, np.zeros(len(cells.centroids), bool)
    inside[: cells.owned] = excess > -dip
    members, joined = np.flatnonzero(inside), inside[facets.left] & inside[facets.right]
    position = np.cumsum(inside, dtype=np.int32) - 1
    patch = components(len(members), position[facets.left[joined]], position[facets.right[joined]])
    volumes = cells.volumes[members] * (excess[members] > 0)
    weights = volumes * excess[members]
    moments = (weights * cells.centroids[members, axis] for axis in range(3))
    rows = np.column_stack([np.bincount(patch, column) for column in (volumes, weights, *moments)])
    if cells.comm is not None:
        rows = _joined_across_ranks(cells, rows, members, patch)
    rows = rows[rows[:, 1] > 0]
    return rows[:, 0], rows[:, 2:] / rows[:, 1:2]


def _joined_across_ranks(
    cells: Cells, rows: np.ndarray, members: np.ndarray, patch: np.ndarray
) -> np.ndarray:
    tables = cells.from_all(rows)
    labels = np.full(cells.owned, -1.0)
    labels[members] = patch + sum(map(len, tables[: cells.comm.rank]))
    labels, between = cells.with_ghosts(labels), cells.facets.right >= cells.owned
    pairs = np.column_stack(
        [labels[cells.facets.left[between]], labels[cells.facets.right[between]]]
    ).astype(int)
    touching = np.concatenate(cells.from_all(pairs[pairs.min(axis=1) >= 0]))
    everyone = np.concatenate(tables)
    focus = components(len(everyone), *touching.T)
    return np.column_stack([np.bincount(focus, column) for column in everyone.T])


def components(count: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each node of a graph with the edges (left, right), the number of its connected component."""
    root = np.arange(count, dtype=np.int32)
    while len(left):
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(higher := root[root], root):
            root = higher
        left, right = root[left], root[right]
        left, right = left[left != right], right[left != right]
    return (np.cumsum(root == np.arange(count)) - 1)[root]


def spacing(centres: np.ndarray) -> float | None:
    """The mean straight distance from a focus to the nearest other."""
    if len(centres) < 2:
        return None
    if len(centres) > _FEW:
        from scipy.spatial import KDTree

        return float(KDTree(centres, balanced_tree=False).query(centres, k=[2])[0].mean())
    squares = np.diag(np.full(len(centres), np.inf))
    for along in centres.T:
        squares += np.subtract.outer(along, along) ** 2
    return float(np.sqrt(squares.min(axis=1)).mean())
