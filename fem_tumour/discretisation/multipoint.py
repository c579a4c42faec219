"""Normal gradients on squeezed simplices, by the multipoint flux of `vertex_problems`.

A least-squares gradient errs across thin cells, and the strong diffusion in that direction turns the error into a flux
along them. This flux has no such locking. It is handed on as a skew: what the two-point difference lacks of it.
"""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np

from fem_tumour.discretisation.boundary_data import WallData
from fem_tumour.discretisation.facets import BoundaryFacets, InteriorFacets
from fem_tumour.discretisation.halo import Halo
from fem_tumour.mesh.distribute import Mesh


@dataclass(frozen=True, eq=False)
class _Medium:
    """All that a species' matrix depends on. Species with equal ones share it."""

    conductivity: np.ndarray
    """In the own cells."""
    fixed: np.ndarray
    """Whether each boundary facet has a Dirichlet condition."""


class Multipoint:
    def __init__(
        self,
        mesh: Mesh,
        facets: InteriorFacets,
        boundary: BoundaryFacets,
        walls: WallData,
        conductivities: dict[str, np.ndarray],
    ) -> None:
        """Collective. `conductivities` has an array over the own cells for each species, in their order."""
        self._mesh = mesh
        self._facets = facets
        self._boundary = boundary
        self._walls = walls
        self._halo = halo = Halo(mesh)
        self._corners = corners = mesh.dimension + 1
        species = len(conductivities)

        left, right = (
            halo.vertices[halo.from_mesh[cells]] for cells in (facets.left, facets.right)
        )
        is_shared = left[:, :, None] == right[:, None, :]
        self._sides = np.r_[
            facets.left * np.int64(corners) + is_shared.any(axis=2).argmin(axis=1),
            boundary.pairs[:, 0] * np.int64(corners) + boundary.pairs[:, 1],
        ]
        self._far_sides = facets.right * np.int64(corners) + is_shared.any(axis=1).argmin(axis=1)

        # A cell's value is followed by the data of its facets that have a condition.
        walls_before = np.arange(len(boundary.pairs)) - np.searchsorted(
            boundary.pairs[:, 0], boundary.pairs[:, 0]
        )
        self._width = 1 + corners * max(mesh.comm.allgather(int(walls_before.max(initial=-1)) + 1))
        self._slots = 1 + corners * walls_before[:, None] + np.arange(corners)
        self._inputs = dolfinx.la.vector(halo.index_map, self._width * species)
        self._matrices = self._shared_matrices(conductivities)
        self.skews = np.zeros((len(self._sides), species))
        """For the interior facets and then the boundary facets, from the last call. C may keep a pointer to it."""

    def update(self, state: np.ndarray, change: np.ndarray | None = None) -> None:
        """Collective. Set the skews to those of a state, or to their derivative along `change`. Ghosts are ignored."""
        owned, species = self._mesh.owned, self.skews.shape[1]
        state = state.reshape(-1, species)
        change = None if change is None else change.reshape(-1, species)
        inputs = self._inputs.array.reshape(-1, self._width, species)
        inputs[:owned, 0] = (state if change is None else change)[:owned]
        if len(self._slots):
            data = self._walls(state) if change is None else self._walls.derivative(state, change)
            inputs[self._boundary.pairs[:, :1], self._slots] = data
        self._inputs.scatter_forward()
        for members, matrix in self._matrices:
            chosen = members if len(members) < species else slice(None)
            self.skews[:, chosen] = matrix @ inputs.reshape(-1, species)[:, chosen]

    def exchange(self, state: Any, change: Any = None) -> None:
        """Collective. What the kernel asks for when it has loaded one of its two vectors: ghosts and skews."""
        (state if change is None else change).scatter_forward()
        self.update(state.array, None if change is None else change.array)

    def outward_skews(self) -> np.ndarray:
        """Collective. The skews as (cells with ghosts, facets of the cell, species), out of each cell."""
        species = self.skews.shape[1]
        vector = dolfinx.la.vector(self._mesh.index_map, self._corners * species)
        by_side = vector.array.reshape(-1, species)
        by_side[self._sides] = self.skews
        by_side[self._far_sides] = -self.skews[: len(self._far_sides)]
        vector.scatter_forward()
        return by_side.reshape(-1, self._corners, species).copy()

    def _shared_matrices(
        self, conductivities: dict[str, np.ndarray]
    ) -> list[tuple[list[int], Any]]:
        """Each different matrix, with the species that it serves."""
        from fem_tumour.discretisation.vertex_problems import VertexProblems

        media = []
        for name, conductivity in conductivities.items():
            kinds = [
                any(c.species == name and c.kind == "value" for c in kind)
                for kind in self._boundary.kinds
            ]
            media.append(_Medium(conductivity, np.array(kinds, bool)[self._boundary.kind]))

        def are_equal(a: _Medium, b: _Medium) -> bool:
            here = np.array_equal(a.conductivity, b.conductivity) and np.array_equal(
                a.fixed, b.fixed
            )
            return all(self._mesh.comm.allgather(here))

        groups: dict[int, list[int]] = {}
        for i, medium in enumerate(media):
            first = next((j for j in groups if are_equal(media[j], medium)), i)
            groups.setdefault(first, []).append(i)
        regions = self._halo.extended(self._mesh.cell_regions[: self._mesh.owned])
        problems = VertexProblems(self._halo.vertices, self._halo.points, regions)
        return [
            (members, self._matrix(problems, media[first])) for first, members in groups.items()
        ]

    def _matrix(self, problems: Any, medium: _Medium) -> Any:
        """From the inputs to the skews."""
        from scipy import sparse

        facets, boundary, halo, corners = self._facets, self._boundary, self._halo, self._corners
        wall_cells, opposite = boundary.pairs.T
        wall_area, wall_transmissibility = boundary.geometry[:, :2].T

        def on_sides(values: np.ndarray) -> np.ndarray:
            table = np.zeros((self._mesh.owned, corners))
            table[wall_cells, opposite] = values
            return halo.extended(table).ravel()

        conductivity = halo.extended(medium.conductivity)
        fixed = on_sides(medium.fixed) > 0
        first_slot = on_sides(self._slots[:, 0]).astype(np.int64)
        # A gradient becomes the flux through a subfacet.
        factor = on_sides(
            np.where(medium.fixed, 1, conductivity[wall_cells] * wall_area / (corners - 1))
        )
        given = np.flatnonzero(first_slot)
        cells = np.arange(len(conductivity))
        rows = len(cells) + given[:, None] * corners + np.arange(corners)
        columns = (given // corners * self._width + first_slot[given])[:, None] + np.arange(corners)
        from_inputs = sparse.csr_array(
            (
                np.r_[np.ones(len(cells)), np.repeat(factor[given], corners)],
                (np.r_[cells, rows.ravel()], np.r_[cells * self._width, columns.ravel()]),
            ),
            shape=(len(cells) * (1 + corners**2), len(cells) * self._width),
        )
        flux = problems.matrix(self._sides, conductivity, fixed, first_slot > 0) @ from_inputs

        # The flux functions multiply a gradient by the harmonic mean again.
        right = halo.from_mesh[facets.right]
        resistivity = (
            facets.share / conductivity[facets.left] + (1 - facets.share) / conductivity[right]
        )
        to_gradient = np.r_[
            resistivity / facets.area, medium.fixed / (conductivity[wall_cells] * wall_area)
        ]
        flux.data *= np.repeat(to_gradient, np.diff(flux.indptr))

        transmissibility = np.r_[facets.transmissibility, medium.fixed * wall_transmissibility]
        within = self._sides // corners * self._width
        beyond = np.r_[
            right * np.int64(self._width), within[len(right) :] + self._slots[:, 0] + opposite
        ]
        two_point = sparse.csr_array(
            (
                np.outer(transmissibility, [1, -1]).ravel(),
                np.column_stack([beyond, within]).ravel(),
                2 * np.arange(len(within) + 1),
            ),
            shape=flux.shape,
        )
        return flux - two_point
