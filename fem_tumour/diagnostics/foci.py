"""Foci: the connected patches of cells in which a field exceeds a level."""

import numpy as np

from fem_tumour.diagnostics.cells import Cells

# Beyond this many foci, a tree repays the import of SciPy.
_MOST_WITHOUT_A_TREE = 1000
_NO_PERIODS = np.zeros(3)


def find_foci(cells: Cells, excess: np.ndarray, dip: float) -> tuple[np.ndarray, np.ndarray]:
    """Collective. The size and the centre of each focus.

    Each rank finds its own patches, and the ranks then share one row of sums for each patch.

    Args:
        cells: The mesh.
        excess: The field less the level, on the owned cells. A focus is where it is positive.
        dip: Patches are one focus unless `excess` falls to -`dip` between them. A ridge that grazes
            the level would otherwise break into single cells.

    Returns:
        The length, area or volume of each focus, and the (foci, 3) centroids of their excess.
        Along a periodic axis that is the circular mean, from 0 to the period.
    """
    members, patch, count = patch_numbers(cells, excess > -dip)

    volumes = cells.volumes[members] * (excess[members] > 0)
    masses = volumes * excess[members]
    wrapping = np.flatnonzero(cells.periods)
    periods = cells.periods[wrapping]
    places = cells.centroids[members]
    angles = 2 * np.pi * places[:, wrapping] / periods
    moments = masses * np.hstack([places, np.cos(angles), np.sin(angles)]).T
    columns = (volumes, masses, *moments)
    sums = cells.total(np.column_stack([np.bincount(patch, column, count) for column in columns]))

    sums = sums[sums[:, 1] > 0]
    means = sums[:, 2:] / sums[:, 1:2]
    centres, cosines, sines = np.hsplit(means, [3, 3 + len(wrapping)])
    # A stripe all the way around has no centre, and rounding must not choose one.
    turns = np.arctan2(sines, cosines) / (2 * np.pi) * (np.hypot(sines, cosines) > 1e-6)
    centres[:, wrapping] = (turns + 1) % 1 * periods
    return sums[:, 0], centres


def _patches(cells: Cells, is_chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the chosen owned cells, and the number of each one's patch on this rank."""
    facets = cells.facets
    is_member = np.zeros(len(cells.centroids), bool)
    is_member[: cells.owned] = is_chosen
    members = np.flatnonzero(is_member)

    joins_members = is_member[facets.left] & is_member[facets.right]
    place_among_members = np.cumsum(is_member, dtype=np.int32) - 1
    left = place_among_members[facets.left[joins_members]]
    right = place_among_members[facets.right[joins_members]]
    return members, components(len(members), left, right)


def patch_numbers(cells: Cells, is_chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Collective. The chosen owned cells, each one's patch over all ranks, and the patch count."""
    members, patch = _patches(cells, is_chosen)
    counts = cells.allgather(int(patch.max(initial=-1)) + 1)
    if cells.comm is None:
        return members, patch, counts[0]

    patch = patch + sum(counts[: cells.rank])
    labels = np.full(cells.owned, -1.0)
    labels[members] = patch
    labels = cells.with_ghosts(labels)

    facets = cells.facets
    is_between_ranks = facets.right >= cells.owned
    left = labels[facets.left[is_between_ranks]]
    right = labels[facets.right[is_between_ranks]]
    pairs = np.column_stack([left, right]).astype(int)
    touching = np.concatenate(cells.allgather(pairs[pairs.min(axis=1) >= 0]))

    joined = components(sum(counts), *touching.T)
    return members, joined[patch], int(joined.max(initial=-1)) + 1


def components(count: int, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each node of a graph with the edges (left, right), the number of its connected component.

    This is a union-find over all edges at once, by hooking and pointer jumping.
    """
    root = np.arange(count, dtype=np.int32)
    while len(left):
        # Hook each root to the lowest root that an edge joins it to.
        np.minimum.at(root, np.maximum(left, right), np.minimum(left, right))
        while not np.array_equal(jumped := root[root], root):
            root = jumped

        left, right = root[left], root[right]
        joins_two_trees = left != right
        left, right = left[joins_two_trees], right[joins_two_trees]

    is_root = root == np.arange(count)
    return (np.cumsum(is_root) - 1)[root]


def spacing(centres: np.ndarray, periods: np.ndarray = _NO_PERIODS) -> float | None:
    """The mean straight distance from a focus to the nearest other, across any seam."""
    if len(centres) < 2:
        return None
    if len(centres) > _MOST_WITHOUT_A_TREE:
        from scipy.spatial import KDTree

        # The nearest point is the focus itself.
        tree = KDTree(centres, balanced_tree=False, boxsize=periods if periods.any() else None)
        distances, _ = tree.query(centres, k=[2])
        return float(distances.mean())

    squared_distances = np.diag(np.full(len(centres), np.inf))
    for coordinate, period in zip(centres.T, periods):
        apart = abs(np.subtract.outer(coordinate, coordinate))
        squared_distances += (np.minimum(apart, period - apart) if period else apart) ** 2
    return float(np.sqrt(squared_distances.min(axis=1)).mean())
