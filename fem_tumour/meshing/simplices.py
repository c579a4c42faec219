"""Measures, shape quality and facets of intervals, triangles and tetrahedra, as array operations."""

import itertools
import math

import numpy as np


def measures(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The length, area or volume of each simplex. A point counts 1."""
    dimension = cells.shape[1] - 1
    if dimension == 0:
        return np.ones(len(cells))
    spatial = in_space(points)
    a, *others = (spatial[cells[:, k]] - spatial[cells[:, 0]] for k in range(1, dimension + 1))
    if dimension == 3:
        return np.abs(np.einsum("ij,ij->i", np.cross(a, others[0]), others[1])) / 6
    return np.linalg.norm(np.cross(a, others[0]) / 2 if others else a, axis=1)


def in_space(points: np.ndarray) -> np.ndarray:
    """The points with three columns."""
    return points if points.shape[1] == 3 else np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def edge_lengths(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """(cells, edges of a cell)"""
    pairs = itertools.combinations(range(cells.shape[1]), 2)
    return np.stack(
        [np.linalg.norm(points[cells[:, i]] - points[cells[:, j]], axis=1) for i, j in pairs],
        axis=1,
    )


def quality(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Measure over that of the regular simplex with the same root-mean-square edge: 1 is regular, 0 is flat."""
    dimension = cells.shape[1] - 1
    edge = np.sqrt(np.mean(edge_lengths(points, cells) ** 2, axis=1))
    regular = (
        edge**dimension * math.sqrt((dimension + 1) / 2**dimension) / math.factorial(dimension)
    )
    return measures(points, cells) / np.maximum(regular, np.finfo(float).tiny)


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each row of indices, shared by the rows that hold the same indices in any order."""
    if not len(rows):
        return np.zeros(0, dtype=np.int64)
    base = int(rows.max()) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    # Sorting one integer a row is many times faster than np.unique(axis=0).
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max()) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]


def facets_of(cells: np.ndarray) -> np.ndarray:
    """(cells * corners, corners - 1): row `corners * i + k` is the facet of cell i opposite its corner k."""
    corners = cells.shape[1]
    local = [[j for j in range(corners) if j != k] for k in range(corners)]
    return cells[:, local].reshape(-1, corners - 1)


def sharing(facets: np.ndarray) -> np.ndarray:
    """How many rows hold each row's points."""
    numbers = row_numbers(facets)
    return np.bincount(numbers)[numbers]


def exterior_facets(cells: np.ndarray) -> np.ndarray:
    facets = facets_of(cells)
    return facets[sharing(facets) == 1]


def find_rows(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
    """For each row, the index of a row of `among` with the same points, or -1."""
    numbers = row_numbers(np.concatenate([among, rows]))
    index = np.full(len(numbers), -1)
    index[numbers[: len(among)]] = np.arange(len(among))
    return index[numbers[len(among) :]]


def compacted(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same cells without unused points."""
    used = np.zeros(len(points), dtype=bool)
    used[cells] = True
    return points[used], (np.cumsum(used) - 1)[cells]


def position(point: np.ndarray) -> str:
    """A point, for a message."""
    return f"({', '.join(f'{value:.6g}' for value in point)})"
