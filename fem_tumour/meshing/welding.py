"""Points that coincide, and the connected pieces of a mesh."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree


def components(pairs: np.ndarray, count: int) -> np.ndarray:
    """The number of the connected piece of each of `count` items, which (links, 2) `pairs` join."""
    graph = coo_array(
        (np.ones(len(pairs), dtype=bool), (pairs[:, 0], pairs[:, 1])), shape=(count, count)
    )
    return connected_components(graph, directed=False)[1]


def pieces(facet_numbers: np.ndarray, corners: int) -> np.ndarray:
    """The piece of each cell, from the row numbers of its facets. Cells that share only a point are apart."""
    order = np.argsort(facet_numbers, kind="stable")
    shared = np.flatnonzero(np.diff(facet_numbers[order]) == 0)
    return components(
        np.column_stack([order[shared], order[shared + 1]]) // corners, len(order) // corners
    )


def welded(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each point, the first one at the same place. Some `edges` of the mesh show what counts as the same."""
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    lengths = lengths[lengths > 0]
    tolerance = min(1e-5 * np.median(lengths), 1e-2 * lengths.min()) if len(lengths) else 0.0
    # Exact copies go first: a search for pairs is quadratic in their number.
    order = np.lexsort(points.T)
    is_new = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    places = points[order[is_new]]
    piece = np.empty(len(points), dtype=np.int64)
    piece[order] = components(
        KDTree(places).query_pairs(tolerance, output_type="ndarray"), len(places)
    )[np.cumsum(is_new) - 1]
    return np.unique(piece, return_index=True)[1][piece]
