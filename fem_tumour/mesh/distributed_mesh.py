"""`Mesh`: one rank's part of the mesh that a run works on, with a layer of ghost cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import dolfinx
import numpy as np
import ufl

from fem_tumour.errors import RunError
from fem_tumour.mesh.cartesian import Grid
from fem_tumour.mesh.forms import compile_form
from fem_tumour.meshing.periodicity import AXES, shortest
from fem_tumour.meshing.symmetry import mean_weight

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True, eq=False)
class Mesh:
    """A DOLFINx mesh with its regions, boundaries and cell arrays.

    Arrays over cells hold this rank's own cells first, and then its ghosts: the cells of other
    ranks that share a facet with those.
    """

    native: dolfinx.mesh.Mesh
    cell_regions: np.ndarray
    """(cells,) the tag of each cell's region."""
    regions: Mapping[str, tuple[int, ...]]
    """Each region's name and its tags."""
    boundaries: Mapping[str, np.ndarray]
    """For each boundary that was asked for, rows of (own cell, its local facet)."""
    arrays: Mapping[str, np.ndarray]
    """The file's cell arrays that were asked for, each (cells,)."""
    grid: Grid | None
    """Where the cells are Cartesian."""
    fingerprint: str
    """Equal for equal meshes, on any number of ranks."""
    comm: MPI.Comm
    ancestors: np.ndarray | None = None
    """In a mesh that refines the case's own, the `case_cells`."""
    base: Mesh | None = None
    """In a mesh that refines the case's own simplices, those."""
    symmetry: str | None = None
    """That of the body which the mesh is a section of."""
    periods: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """The length of each periodic axis, and 0 for any other."""

    @property
    def periodic(self) -> list[str]:
        """The names of the periodic axes."""
        return [name for name, period in zip(AXES, self.periods) if period]

    def shortest(self, vectors: np.ndarray) -> np.ndarray:
        """Differences between the (..., 3) places of neighbours, as they are across a seam."""
        return shortest(vectors, self.periods)

    @property
    def unrefined(self) -> Mesh:
        """The `base`, or else this mesh itself."""
        return self.base or self

    @property
    def dimension(self) -> int:
        return self.native.topology.dim

    @property
    def index_map(self) -> dolfinx.common.IndexMap:
        """That of the cells."""
        return self.native.topology.index_map(self.dimension)

    @cached_property
    def owned(self) -> int:
        """How many cells are this rank's own."""
        return self.index_map.size_local

    @cached_property
    def original(self) -> np.ndarray:
        """Each cell's index in the original mesh."""
        return np.asarray(self.native.topology.original_cell_index)

    @property
    def case_cells(self) -> np.ndarray:
        """For each cell, the original index of the case's own cell that holds its centroid."""
        return self.original if self.ancestors is None else self.ancestors

    @property
    def is_orthogonal(self) -> bool:
        """Whether the line between neighbouring centroids is normal to their facet."""
        return self.grid is not None or self.dimension == 1

    @cached_property
    def volumes(self) -> np.ndarray:
        """(cells,) lengths, areas or volumes. Under a symmetry, those of whole shells or rings."""
        flat = self.flat_volumes
        if self.symmetry is None:
            return flat
        return flat * mean_weight(self.symmetry, self.centroids[:, 0], flat)

    @property
    def flat_volumes(self) -> np.ndarray:
        """Those of the cells themselves, whatever the symmetry."""
        return self._volumes_and_centroids[0]

    @property
    def centroids(self) -> np.ndarray:
        """(cells, 3), with zeros beyond the mesh's own coordinates. No symmetry moves them."""
        return self._volumes_and_centroids[1:].T

    def measure(self) -> float:
        """Collective. The length, area or volume of the whole tissue."""
        return self.comm.allreduce(float(self.volumes[: self.owned].sum()))

    def describe(self, cell: int) -> str:
        """A cell's place, for a message."""
        centroid = self.centroids[cell, : self.native.geometry.dim]
        return ", ".join(f"{axis} = {value:.4g}" for axis, value in zip("xyz", centroid))

    def space(self, *shape: int) -> dolfinx.fem.FunctionSpace:
        """DG0 with values of this shape. Its degrees of freedom are numbered as the cells are."""
        element = ("DG", 0, shape) if shape else ("DG", 0)
        space = dolfinx.fem.functionspace(self.native, element)
        if not np.array_equal(space.dofmap.list[:, 0], np.arange(len(self.original))):
            raise RunError(
                "this DOLFINx numbers DG0 values otherwise than cells. Use DOLFINx 0.11."
            )
        return space

    @cached_property
    def _volumes_and_centroids(self) -> np.ndarray:
        """(4, cells), from the integrals of 1, x, y and z. Collective when first used."""
        x = ufl.SpatialCoordinate(self.native)
        count = 1 + len(x)
        test = ufl.TestFunction(self.space(count))
        form = ufl.dot(ufl.as_vector([1, *x]), test) * ufl.dx(degree=1)
        integrals = dolfinx.fem.assemble_vector(compile_form(form, self.comm))
        integrals.scatter_forward()

        moments = np.zeros((4, len(self.original)))
        moments[:count] = integrals.array.reshape(-1, count).T
        moments[1:] /= moments[0]
        return moments
