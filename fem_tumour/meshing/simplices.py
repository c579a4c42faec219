"""Measures, shape quality and facets of intervals, triangles and tetrahedra, as array operations.

`points` are (points, 1 to 3) coordinates, and `cells` are (cells, corners) indices of points.
"""

import itertools
import math

import numpy as np


def in_space(points: np.ndarray) -> np.ndarray:
    """The points with three columns."""
    missing = 3 - points.shape[1]
    return np.pad(points, ((0, 0), (0, missing))) if missing else points


def without_zero_axes(points: np.ndarray, dimension: int) -> np.ndarray:
    """Drop z, and then y, where it is zero to rounding. At least `dimension` columns stay."""
    tolerance = 1e-12 * np.ptp(points, axis=0).max()
    while points.shape[1] > dimension and np.abs(points[:, -1]).max() <= tolerance:
        points = points[:, :-1]
    return np.ascontiguousarray(points)


def without_unused_points(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that the cells use, and the same cells as indices of those."""
    used = np.zeros(len(points), dtype=bool)
    used[cells] = True
    new_numbers = np.cumsum(used) - 1
    return points[used], new_numbers[cells]


def describe_point(point: np.ndarray) -> str:
    """A point, for a message."""
    coordinates = ", ".join(f"{value:.6g}" for value in point)
    return f"({coordinates})"


def edge_vectors(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(cells, corners - 1, axes): from the first corner of each cell to its others."""
    return points[cells[:, 1:]] - points[cells[:, :1]]


def determinants(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Of each cell's edge vectors; the sign is its orientation. Not for a curved tissue."""
    return np.linalg.det(edge_vectors(points, cells))


def positively_oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The cells, with two corners swapped in those whose determinant is negative."""
    inverted = determinants(points, cells) < 0
    oriented = cells.copy()
    oriented[inverted, :2] = cells[inverted, 1::-1]
    return oriented


def has_distinct_corners(cells: np.ndarray) -> np.ndarray:
    return np.diff(np.sort(cells, axis=1), axis=1).all(axis=1)


def measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length, area or volume of each simplex. A point counts 1."""
    dimension = cells.shape[1] - 1
    if dimension == 0:
        return np.ones(len(cells))

    points = in_space(points)
    edges = [points[cells[:, k]] - points[cells[:, 0]] for k in range(1, dimension + 1)]
    if dimension == 1:
        return np.linalg.norm(edges[0], axis=1)
    normal = np.cross(edges[0], edges[1])
    if dimension == 2:
        return np.linalg.norm(normal / 2, axis=1)
    return np.abs(np.einsum("ij,ij->i", normal, edges[2])) / 6


def corner_pairs(corners: int) -> np.ndarray:
    """(edges, 2): the ends of each edge of a simplex with so many corners."""
    pairs = list(itertools.combinations(range(corners), 2))
    return np.array(pairs, dtype=int).reshape(-1, 2)


def edge_lengths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(cells, edges of a cell)"""
    lengths = [
        np.linalg.norm(points[cells[:, i]] - points[cells[:, j]], axis=1)
        for i, j in corner_pairs(cells.shape[1])
    ]
    return np.stack(lengths, axis=1)


def quality(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """1 for a regular simplex and 0 for a flat one.

    It is the cell's measure over that of the regular simplex with the same root-mean-square edge.
    """
    d = cells.shape[1] - 1
    edge = np.sqrt(np.mean(edge_lengths(points, cells) ** 2, axis=1))
    regular_measure = edge**d * math.sqrt((d + 1) / 2**d) / math.factorial(d)
    return measures(points, cells) / np.maximum(regular_measure, np.finfo(float).tiny)


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each row, shared by the rows that hold the same indices in any order."""
    if not len(rows):
        return np.zeros(0, dtype=np.int64)

    # A row's indices become the digits of one integer: many times faster than np.unique(axis=0).
    base = int(rows.max()) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        would_overflow = (int(keys.max()) + 1) * base >= 2**63
        if would_overflow:
            _, keys = np.unique(keys, return_inverse=True)
        keys = keys * base + column
    _, numbers = np.unique(keys, return_inverse=True)
    return numbers


def multiplicity(rows: np.ndarray) -> np.ndarray:
    """For each row, how many rows hold the same indices. For facets, that is how many cells."""
    numbers = row_numbers(rows)
    return np.bincount(numbers)[numbers]


def find_rows(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each row, the index of a row of `among` with the same points, or -1."""
    numbers = row_numbers(np.concatenate([among, rows]))
    index_of_number = np.full(len(numbers), -1)
    index_of_number[numbers[: len(among)]] = np.arange(len(among))
    return index_of_number[numbers[len(among) :]]


def facets_of(cells: np.ndarray) -> np.ndarray:
    """(cells * corners, corners - 1): row `corners * i + k` is opposite corner k of cell i."""
    corners = cells.shape[1]
    local_facets = [np.delete(np.arange(corners), k) for k in range(corners)]
    return cells[:, local_facets].reshape(-1, corners - 1)


def exterior_facets(cells: np.ndarray) -> np.ndarray:
    """The facets that belong to a single cell."""
    facets = facets_of(cells)
    return facets[multiplicity(facets) == 1]
