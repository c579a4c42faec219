"""A mesh as the pattern measures see it: one rank's share during a run, or all of it afterwards."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from fem_tumour.discretisation.facets import InteriorFacets
    from fem_tumour.discretisation.scheme import Scheme


class Facets(NamedTuple):
    """The interior facets of a whole mesh, as `InteriorFacets` defines them. Cartesian cells need no geometry."""

    left: np.ndarray
    right: np.ndarray
    area: np.ndarray = np.zeros(0)
    transmissibility: np.ndarray = np.zeros(0)
    non_orthogonality: np.ndarray = np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class Cells:
    """Without a communicator this is the whole mesh. With one, methods and properties are collective."""

    dimension: int
    is_cartesian: bool
    points: np.ndarray
    volumes: np.ndarray
    """Of the own cells."""
    centroids: np.ndarray
    """(cells, 3): the own cells, then the ghosts."""
    facets: Facets | InteriorFacets
    comm: Any = None
    with_ghosts: Callable[[np.ndarray], np.ndarray] = np.asarray
    """From floats on the own cells to those on the ghosts too."""

    @classmethod
    def of(cls, scheme: Scheme) -> Cells:
        """This rank's share. It refers to the scheme's arrays, and copies none."""
        import dolfinx

        mesh = scheme.mesh
        arrays = mesh.native.geometry.x, mesh.volumes[: mesh.owned], mesh.centroids, scheme.facets
        is_cartesian = mesh.grid is not None and mesh.dimension > 1
        if mesh.comm.size == 1:
            return cls(mesh.dimension, is_cartesian, *arrays)
        vector = dolfinx.la.vector(mesh.index_map, 1)

        def with_ghosts(values: np.ndarray) -> np.ndarray:
            vector.array[: mesh.owned] = values
            vector.scatter_forward()
            return vector.array.copy()

        return cls(mesh.dimension, is_cartesian, *arrays, mesh.comm, with_ghosts)

    @classmethod
    def whole(
        cls, dimension: int, points: np.ndarray, corners: np.ndarray, volumes: np.ndarray
    ) -> Cells:
        """From simplices, or from Cartesian cells in their original order."""
        centroids = sum(points[corner] for corner in corners.T) / corners.shape[1]
        is_cartesian = corners.shape[1] > dimension + 1
        if is_cartesian:
            facets = _grid_facets(grid_shape(dimension, points, corners))
        else:
            facets = _simplex_facets(points, corners, centroids, volumes)
        return cls(dimension, is_cartesian, points, volumes, centroids, facets)

    @property
    def owned(self) -> int:
        return len(self.volumes)

    def from_all[T](self, value: T) -> list[T]:
        """Every rank's value, in the order of the ranks."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def total(self, values: Any) -> np.ndarray:
        """The sum over the ranks of a number or an array."""
        mine = np.array(values, float)
        if self.comm is None:
            return mine
        summed = np.empty_like(mine)
        self.comm.Allreduce(mine, summed)
        return summed

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value in each column."""
        mine = [(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in values.T]
        everyone = np.array(self.from_all(mine))
        return everyone[..., 0].min(axis=0), everyone[..., 1].max(axis=0)

    def integral(self, values: np.ndarray) -> float:
        return float(self.total(self.volumes @ values))

    @cached_property
    def measure(self) -> float:
        return float(self.total(self.volumes.sum()))

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest corner of the bounding box."""
        return self.extremes(self.points)


def grid_shape(dimension: int, points: np.ndarray, corners: np.ndarray) -> tuple[int, ...]:
    """The number of Cartesian cells along each axis."""
    counts = np.ptp(points, axis=0)[:dimension] / np.ptp(points[corners[0]], axis=0)[:dimension]
    return tuple(round(count) for count in counts)


def _grid_facets(shape: tuple[int, ...]) -> Facets:
    index = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    left, right = (
        [np.delete(index, end, axis).ravel() for axis in range(len(shape))] for end in (-1, 0)
    )
    return Facets(np.concatenate(left), np.concatenate(right))


def _simplex_facets(
    points: np.ndarray, corners: np.ndarray, centroids: np.ndarray, volumes: np.ndarray
) -> Facets:
    dimension = corners.shape[1] - 1
    sides = list(itertools.combinations(range(dimension + 1), dimension))
    faces = np.sort(corners, axis=1)[:, sides].reshape(-1, dimension)
    order = np.lexsort(faces.T)
    faces = faces[order]
    shared = np.flatnonzero((faces[1:] == faces[:-1]).all(axis=1))
    left, right, vertices = (
        order[shared] // len(sides),
        order[shared + 1] // len(sides),
        points[faces[shared]],
    )

    tangents: list[np.ndarray] = []

    def across(vectors: np.ndarray) -> np.ndarray:
        return vectors - sum(
            np.einsum("ij,ij->i", vectors, tangent)[:, None] * tangent for tangent in tangents
        )

    for corner in range(1, dimension):
        edge = across(vertices[:, corner] - vertices[:, 0])
        tangents.append(edge / np.linalg.norm(edge, axis=1, keepdims=True))
    reaches = [vertices.mean(axis=1) - centroids[side] for side in (left, right)]
    depths = [np.linalg.norm(across(reach), axis=1) for reach in reaches]
    offsets = [reach - across(reach) for reach in reaches]
    transmissibility = 1 / (depths[0] + depths[1])
    area = dimension * volumes[left] / ((dimension + 1) * depths[0])
    return Facets(
        left, right, area, transmissibility, transmissibility[:, None] * (offsets[1] - offsets[0])
    )
