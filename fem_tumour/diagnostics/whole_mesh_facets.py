"""The interior facets of a stored mesh, found in NumPy so that measuring needs no DOLFINx."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_tumour.meshing.periodicity import periods_of, shortest, twins
from fem_tumour.meshing.symmetry import weight


class Facets(NamedTuple):
    """Interior facets, as `InteriorFacets` defines them. Cartesian cells need no geometry."""

    left: np.ndarray
    right: np.ndarray
    area: np.ndarray = np.zeros(0)
    transmissibility: np.ndarray = np.zeros(0)
    non_orthogonality: np.ndarray = np.zeros((0, 3))


def grid_shape(dimension: int, points: np.ndarray, corners: np.ndarray) -> tuple[int, ...]:
    """The number of Cartesian cells along each axis."""
    tissue_size = np.ptp(points, axis=0)[:dimension]
    cell_size = np.ptp(points[corners[0]], axis=0)[:dimension]
    return tuple(round(count) for count in tissue_size / cell_size)


def grid_facets(shape: tuple[int, ...], periods: np.ndarray) -> Facets:
    """The facets between Cartesian cells in their original order."""
    index = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    left = [np.delete(index, -1, axis).ravel() for axis in range(len(shape))]
    right = [np.delete(index, 0, axis).ravel() for axis in range(len(shape))]
    for axis in np.flatnonzero(periods):
        left.append(index.take(-1, axis).ravel())
        right.append(index.take(0, axis).ravel())
    return Facets(np.concatenate(left), np.concatenate(right))


def measured_on_grid(
    facets: Facets,
    centroids: np.ndarray,
    flat_volumes: np.ndarray,
    symmetry: str,
    periods: np.ndarray,
) -> Facets:
    """The facets of Cartesian cells with their geometry, which a symmetry needs."""
    left, right = centroids[facets.left], centroids[facets.right]
    transmissibility = 1 / np.linalg.norm(shortest(right - left, periods), axis=1)
    area = flat_volumes[facets.left] * transmissibility * weight(symmetry, (left + right)[:, 0] / 2)
    return facets._replace(area=area, transmissibility=transmissibility)


def simplex_facets(
    points: np.ndarray,
    corners: np.ndarray,
    centroids: np.ndarray,
    volumes: np.ndarray,
    symmetry: str | None = None,
    periodic: Sequence[str] = (),
) -> Facets:
    """The facets between simplices, whose `volumes` are without the weight of the symmetry.

    Each cell is measured along its own normal, which unfolds a curved tissue at the facet.
    """
    dimension = corners.shape[1] - 1
    periods = periods_of(periodic, np.ptp(points, axis=0))
    joined = twins(points, periodic)[corners] if periodic else corners
    left, right, facet_corners = _shared_facets(joined)
    vertices = points[facet_corners]
    if periodic:
        vertices = centroids[left, None] + shortest(vertices - centroids[left, None], periods)
    midpoints = vertices.mean(axis=1)
    tangents = _orthonormal_tangents(vertices)

    def depth_and_offset(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From centroid to facet midpoint: the distance along the normal, and what is left."""
        to_facet = shortest(midpoints - centroids[cells], periods)
        normal_part = _normal_part(to_facet, tangents)
        return np.linalg.norm(normal_part, axis=1), to_facet - normal_part

    left_depth, left_offset = depth_and_offset(left)
    right_depth, right_offset = depth_and_offset(right)

    transmissibility = 1 / (left_depth + right_depth)
    non_orthogonality = transmissibility[:, None] * (right_offset - left_offset)
    # A simplex's volume is area × height / dimension, and its height (dimension + 1) × depth.
    area = dimension * volumes[left] / ((dimension + 1) * left_depth)
    area *= weight(symmetry, midpoints[:, 0])
    return Facets(left, right, area, transmissibility, non_orthogonality)


def _shared_facets(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each facet that two simplices share: the one cell, the other, and the facet's corners."""
    per_cell = corners.shape[1]
    local_facets = list(itertools.combinations(range(per_cell), per_cell - 1))
    facets = np.sort(corners, axis=1)[:, local_facets].reshape(-1, per_cell - 1)

    # Sorting brings the two copies of an interior facet together.
    order = np.lexsort(facets.T)
    facets = facets[order]
    first_copy = np.flatnonzero((facets[1:] == facets[:-1]).all(axis=1))
    return order[first_copy] // per_cell, order[first_copy + 1] // per_cell, facets[first_copy]


def _orthonormal_tangents(vertices: np.ndarray) -> list[np.ndarray]:
    """Gram-Schmidt on the edges of facets, whose vertices are (facets, corners, 3)."""
    tangents: list[np.ndarray] = []
    for corner in range(1, vertices.shape[1]):
        edge = _normal_part(vertices[:, corner] - vertices[:, 0], tangents)
        tangents.append(edge / np.linalg.norm(edge, axis=1, keepdims=True))
    return tangents


def _normal_part(vectors: np.ndarray, tangents: list[np.ndarray]) -> np.ndarray:
    projections = (np.einsum("ij,ij->i", vectors, each)[:, None] * each for each in tangents)
    return vectors - sum(projections)
