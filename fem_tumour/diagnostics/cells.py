"""A mesh as the pattern measures see it: one rank's share during a run, or all of it afterwards."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.diagnostics.whole_mesh_facets import (
    Facets,
    grid_facets,
    grid_shape,
    measured_on_grid,
    simplex_facets,
)
from fem_tumour.meshing.periodicity import periods_of
from fem_tumour.meshing.simplices import measures
from fem_tumour.meshing.symmetry import weight

if TYPE_CHECKING:
    from mpi4py import MPI
    from numpy.typing import ArrayLike

    from fem_tumour.discretisation.facets import InteriorFacets
    from fem_tumour.discretisation.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells, the facets between them, and sums over them.

    Without a communicator this is the whole mesh. With one, methods and properties are collective.
    """

    dimension: int
    is_cartesian: bool
    points: np.ndarray
    """(points, 3)."""
    volumes: np.ndarray
    """Of the owned cells."""
    centroids: np.ndarray
    """(cells, 3): the owned cells, then the ghosts."""
    facets: Facets | InteriorFacets
    comm: MPI.Comm | None = None
    with_ghosts: Callable[[np.ndarray], np.ndarray] = np.asarray
    """Extends floats on the owned cells to the ghosts."""
    flat_volumes: np.ndarray | None = None
    """Under a symmetry, those of the owned cells without its weight."""
    periods: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """The length of each periodic axis, and 0 for any other."""

    @classmethod
    def of(cls, scheme: Scheme) -> Cells:
        """This rank's share. It refers to the scheme's arrays, and copies none."""
        import dolfinx

        mesh = scheme.mesh
        cells = cls(
            dimension=mesh.dimension,
            is_cartesian=mesh.grid is not None and mesh.dimension > 1,
            points=mesh.native.geometry.x,
            volumes=mesh.volumes[: mesh.owned],
            centroids=mesh.centroids,
            facets=scheme.facets,
            flat_volumes=mesh.flat_volumes[: mesh.owned] if mesh.symmetry else None,
            periods=mesh.periods,
        )
        if mesh.comm.size == 1:
            return cells

        vector = dolfinx.la.vector(mesh.index_map, 1)

        def with_ghosts(values: np.ndarray) -> np.ndarray:
            vector.array[: mesh.owned] = values
            vector.scatter_forward()
            return vector.array.copy()

        return replace(cells, comm=mesh.comm, with_ghosts=with_ghosts)

    @classmethod
    def whole(
        cls,
        dimension: int,
        points: np.ndarray,
        corners: np.ndarray,
        volumes: np.ndarray,
        symmetry: str | None = None,
        periodic: Sequence[str] = (),
    ) -> Cells:
        """A whole mesh of simplices, or of Cartesian cells in their original order."""
        centroids = sum(points[corner] for corner in corners.T) / corners.shape[1]
        is_cartesian = corners.shape[1] > dimension + 1
        periods = periods_of(periodic, np.ptp(points, axis=0))
        flat_volumes = None
        if is_cartesian:
            facets = grid_facets(grid_shape(dimension, points, corners), periods)
            if symmetry:
                flat_volumes = volumes / weight(symmetry, centroids[:, 0])
                facets = measured_on_grid(facets, centroids, flat_volumes, symmetry, periods)
        elif symmetry:
            flat_volumes = measures(points, corners)
            facets = simplex_facets(points, corners, centroids, flat_volumes, symmetry, periodic)
        else:
            facets = simplex_facets(points, corners, centroids, volumes, periodic=periodic)
        return cls(
            dimension,
            is_cartesian,
            points,
            volumes,
            centroids,
            facets,
            flat_volumes=flat_volumes,
            periods=periods,
        )

    @property
    def owned(self) -> int:
        """The number of cells that this rank owns."""
        return len(self.volumes)

    @property
    def rank(self) -> int:
        return 0 if self.comm is None else self.comm.rank

    def allgather[T](self, value: T) -> list[T]:
        """Every rank's value, in the order of the ranks."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def total(self, values: ArrayLike) -> np.ndarray:
        """The sum over the ranks of a number or an array."""
        local = np.array(values, float)
        if self.comm is None:
            return local
        summed = np.empty_like(local)
        self.comm.Allreduce(local, summed)
        return summed

    def extremes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest value in each column, over all ranks."""
        local = [(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in values.T]
        by_rank = np.array(self.allgather(local))
        return by_rank[..., 0].min(axis=0), by_rank[..., 1].max(axis=0)

    def integral(self, values: np.ndarray) -> float:
        """The integral over the tissue of values on the owned cells."""
        return float(self.total(self.volumes @ values))

    @cached_property
    def measure(self) -> float:
        """The tissue's length, area or volume."""
        return float(self.total(self.volumes.sum()))

    @cached_property
    def bounding_box(self) -> tuple[np.ndarray, np.ndarray]:
        """Its lowest and its highest corner."""
        return self.extremes(self.points)
