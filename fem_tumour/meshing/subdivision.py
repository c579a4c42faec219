"""Uniform subdivision of a tissue, at the midpoints of its edges."""

import itertools

import numpy as np

from fem_tumour.meshing.tissue import Tissue

# A simplex's corners come first, then the midpoints of its edges in the order of itertools.combinations.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        [0, 4, 5, 6],
        [4, 1, 7, 8],
        [5, 7, 2, 9],
        [6, 8, 9, 3],
        [4, 9, 5, 6],
        [4, 9, 6, 8],
        [4, 9, 8, 7],
        [4, 9, 7, 5],
    ],
}


def subdivided(tissue: Tissue) -> Tissue:
    """The same tissue with edges half as long. The children of a cell are consecutive rows."""
    count = len(tissue.points)
    cells = (
        _shortest_diagonal_first(tissue.points, tissue.cells)
        if tissue.dimension == 3
        else tissue.cells
    )

    def edge_keys(rows: np.ndarray) -> np.ndarray:
        pairs = np.array(list(itertools.combinations(range(rows.shape[1]), 2)), dtype=int).reshape(
            -1, 2
        )
        ends = rows.astype(np.int64)[:, pairs]
        return ends.min(axis=2) * count + ends.max(axis=2)

    edges = np.unique(edge_keys(cells))

    def split(rows: np.ndarray) -> np.ndarray:
        nodes = np.hstack([rows, count + np.searchsorted(edges, edge_keys(rows))])
        return nodes[:, _CHILDREN[rows.shape[1]]].reshape(-1, rows.shape[1])

    children = 2**tissue.dimension
    return Tissue(
        points=np.vstack(
            [tissue.points, (tissue.points[edges // count] + tissue.points[edges % count]) / 2]
        ),
        cells=split(cells),
        cell_regions=np.repeat(tissue.cell_regions, children),
        regions=tissue.regions,
        boundaries={name: split(facets) for name, facets in tissue.boundaries.items()},
        arrays={name: np.repeat(values, children) for name, values in tissue.arrays.items()},
    )


def _shortest_diagonal_first(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Turn each tetrahedron so that its inner octahedron is cut along the shortest diagonal, which keeps its shape."""
    turns = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
    diagonals = [
        np.linalg.norm(np.einsum("ijk,j->ik", points[cells[:, turn]], [1, 1, -1, -1]), axis=1)
        for turn in turns
    ]
    return np.take_along_axis(cells, turns[np.argmin(diagonals, axis=0)], axis=1)
