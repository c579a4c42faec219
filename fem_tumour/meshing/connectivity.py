"""The connected pieces of a graph and of a mesh."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def components(pairs: np.ndarray, count: int) -> np.ndarray:
    """The number of the connected piece of each of `count` items, which (links, 2) `pairs` join."""
    links = np.ones(len(pairs), dtype=bool)
    graph = coo_array((links, (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    _, piece_of_item = connected_components(graph, directed=False)
    return piece_of_item


def count_pieces(facet_numbers: np.ndarray, corners: int) -> int:
    """How many pieces a mesh has, from `row_numbers(facets_of(cells))`.

    Cells are joined by facets. Those that share only a point, or an edge in 3D, are apart.
    """
    order = np.argsort(facet_numbers, kind="stable")
    shared = np.flatnonzero(np.diff(facet_numbers[order]) == 0)
    neighbours = np.column_stack([order[shared], order[shared + 1]]) // corners
    cell_count = len(order) // corners
    return int(components(neighbours, cell_count).max()) + 1
