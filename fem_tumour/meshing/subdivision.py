"""Uniform refinement of a tissue, at the midpoints of its edges."""

from dataclasses import replace

import numpy as np

from fem_tumour.meshing.simplices import corner_pairs
from fem_tumour.meshing.tissue import Tissue

# The children of a simplex, by its number of corners. They index its corners, and after those the
# midpoints of its edges in the order of `corner_pairs`.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        # One at each corner.
        [0, 4, 5, 6],
        [4, 1, 7, 8],
        [5, 7, 2, 9],
        [6, 8, 9, 3],
        # The inner octahedron, cut along the diagonal between the midpoints 4 and 9.
        [4, 9, 5, 6],
        [4, 9, 6, 8],
        [4, 9, 8, 7],
        [4, 9, 7, 5],
    ],
}


def subdivided(tissue: Tissue) -> Tissue:
    """The same tissue with edges half as long. The children of a cell are consecutive rows."""
    points = tissue.points
    cells = tissue.cells
    if tissue.dimension == 3:
        cells = shortest_diagonal_first(points, cells)

    edges = np.unique(_edge_keys(cells, len(points)))
    low, high = np.divmod(edges, len(points))
    midpoints = (points[low] + points[high]) / 2

    def split(simplices: np.ndarray) -> np.ndarray:
        corners = simplices.shape[1]
        own_midpoints = len(points) + np.searchsorted(edges, _edge_keys(simplices, len(points)))
        nodes = np.hstack([simplices, own_midpoints])
        return nodes[:, _CHILDREN[corners]].reshape(-1, corners)

    children = 2**tissue.dimension
    return replace(
        tissue,
        points=np.vstack([points, midpoints]),
        cells=split(cells),
        cell_regions=np.repeat(tissue.cell_regions, children),
        boundaries={name: split(facets) for name, facets in tissue.boundaries.items()},
        arrays={name: np.repeat(values, children) for name, values in tissue.arrays.items()},
    )


def _edge_keys(simplices: np.ndarray, point_count: int) -> np.ndarray:
    """(simplices, edges of one): an integer for each edge, the same from either end."""
    ends = simplices.astype(np.int64)[:, corner_pairs(simplices.shape[1])]
    return ends.min(axis=2) * point_count + ends.max(axis=2)


def shortest_diagonal_first(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Turn each tetrahedron so that its inner octahedron is cut along the shortest diagonal.

    That keeps the shape of the cells.
    """
    turns = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
    lengths = []
    for turn in turns:
        # Twice the vector between the midpoints of the edges (0, 1) and (2, 3).
        diagonal = np.einsum("ijk,j->ik", points[cells[:, turn]], [1, 1, -1, -1])
        lengths.append(np.linalg.norm(diagonal, axis=1))
    return np.take_along_axis(cells, turns[np.argmin(lengths, axis=0)], axis=1)
