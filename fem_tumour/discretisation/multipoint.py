"""The multipoint flux, which gives the normal gradients on squeezed triangles and tetrahedra.

A least-squares gradient errs across thin cells, and the strong diffusion in that direction turns
the error into a flux along them. The multipoint flux mixed finite element method of Wheeler and
Yotov (2006) has no such locking. `vertex_problems` derives its flux, which is linear in the values
of all the cells that share a vertex with the facet.

The result is handed on as a non-orthogonal correction, so that the terms of a model need no second
kind of flux:

    correction = ∫ k ∇c·n / (area k_facet) - T (c_R - c_L).

k is the `conductivity`, and k_facet its harmonic mean over the two cells. The corrections are one
stored sparse matrix times the *inputs*. Those are, for each cell of the halo, its value and then
the boundary data at each corner for each of its facets that has a condition.

A facet of a cell is known by its *side*: cell * corners + the opposite corner.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import dolfinx
import numpy as np

from fem_tumour.discretisation.boundary_data import BoundaryData
from fem_tumour.discretisation.facets import BoundaryFacets, InteriorFacets
from fem_tumour.discretisation.halo import Halo
from fem_tumour.mesh.distributed_mesh import Mesh

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from fem_tumour.discretisation.vertex_problems import VertexProblems


@dataclass(frozen=True, eq=False)
class _Medium:
    """All that a species' matrix depends on. Species with equal ones share it."""

    conductivity: np.ndarray
    """In the own cells."""
    is_dirichlet: np.ndarray
    """For each boundary facet."""


class MultipointFlux:
    """The non-orthogonal corrections of the multipoint flux. Every call is collective.

    Args:
        mesh: Of triangles or tetrahedra.
        facets: Its interior facets.
        boundary: Its boundary facets that have a condition.
        boundary_data: What the conditions prescribe there.
        conductivities: An array over the own cells for each species, in their order.

    Attributes:
        corrections: (interior and then boundary facets, species): the corrections, from the last
            `update`. It is changed in place, so C may keep a pointer to it.
    """

    def __init__(
        self,
        mesh: Mesh,
        facets: InteriorFacets,
        boundary: BoundaryFacets,
        boundary_data: BoundaryData,
        conductivities: dict[str, np.ndarray],
    ) -> None:
        self._mesh = mesh
        self._facets = facets
        self._boundary = boundary
        self._boundary_data = boundary_data
        self._halo = Halo(mesh)
        self._corners = mesh.dimension + 1
        self._species = len(conductivities)

        # Each row of the corrections belongs to one side. An interior facet has a second.
        left_sides, self._right_sides = self._interior_sides()
        boundary_sides = self._side(boundary.cell, boundary.local_facet)
        self._sides = np.concatenate([left_sides, boundary_sides])

        self._inputs_per_cell, self._data_slots = self._layout_of_inputs()
        block_size = self._inputs_per_cell * self._species
        self._inputs = dolfinx.la.vector(self._halo.index_map, block_size)
        self._matrices = self._shared_matrices(conductivities)
        self.corrections = np.zeros((len(self._sides), self._species))

    def update(self, state: np.ndarray, change: np.ndarray | None = None) -> None:
        """Set the corrections to those of a state, or to their derivative along `change`.

        The values of ghost cells are ignored.
        """
        state = state.reshape(-1, self._species)
        values = state if change is None else change.reshape(-1, self._species)
        inputs = self._inputs.array.reshape(-1, self._inputs_per_cell, self._species)
        inputs[: self._mesh.owned, 0] = values[: self._mesh.owned]
        if len(self._data_slots):
            if change is None:
                data = self._boundary_data(state)
            else:
                data = self._boundary_data.derivative(state, values)
            inputs[self._boundary.cell[:, None], self._data_slots] = data
        self._inputs.scatter_forward()

        by_species = inputs.reshape(-1, self._species)
        for members, matrix in self._matrices:
            # A slice saves a copy.
            chosen = members if len(members) < self._species else slice(None)
            self.corrections[:, chosen] = matrix @ by_species[:, chosen]

    def exchange(self, state: dolfinx.la.Vector, change: dolfinx.la.Vector | None = None) -> None:
        """Update the ghosts and the corrections, once the kernel has loaded a state or a change."""
        if change is None:
            state.scatter_forward()
            self.update(state.array)
        else:
            change.scatter_forward()
            self.update(state.array, change.array)

    def outward_corrections(self) -> np.ndarray:
        """The corrections out of each cell, as (cells with ghosts, facets of a cell, species)."""
        vector = dolfinx.la.vector(self._mesh.index_map, self._corners * self._species)
        by_side = vector.array.reshape(-1, self._species)
        by_side[self._sides] = self.corrections
        by_side[self._right_sides] = -self.corrections[: len(self._right_sides)]
        vector.scatter_forward()
        return by_side.reshape(-1, self._corners, self._species).copy()

    def _side(self, cell: np.ndarray, opposite_corner: np.ndarray) -> np.ndarray:
        return cell * np.int64(self._corners) + opposite_corner

    def _interior_sides(self) -> tuple[np.ndarray, np.ndarray]:
        """Each interior facet as a side of its left cell, and of its right one."""
        left, right = self._facets.left, self._facets.right
        left_vertices = self._halo.vertices[self._halo.from_mesh[left]]
        right_vertices = self._halo.vertices[self._halo.from_mesh[right]]

        # The opposite corner is the one that the other cell lacks.
        is_same_vertex = left_vertices[:, :, None] == right_vertices[:, None, :]
        left_opposite = is_same_vertex.any(axis=2).argmin(axis=1)
        right_opposite = is_same_vertex.any(axis=1).argmin(axis=1)
        return self._side(left, left_opposite), self._side(right, right_opposite)

    def _layout_of_inputs(self) -> tuple[int, np.ndarray]:
        """The number of inputs in a cell, and the (boundary facets, corners) slots of the data."""
        cells = self._boundary.cell
        earlier_in_cell = np.arange(len(cells)) - np.searchsorted(cells, cells)
        most_here = int(earlier_in_cell.max(initial=-1)) + 1
        most_in_a_cell = max(self._mesh.comm.allgather(most_here))

        slots = 1 + self._corners * earlier_in_cell[:, None] + np.arange(self._corners)
        return 1 + self._corners * most_in_a_cell, slots

    def _shared_matrices(
        self, conductivities: dict[str, np.ndarray]
    ) -> list[tuple[list[int], csr_array]]:
        """Each different matrix from inputs to corrections, after the species that it serves."""
        # This loads SciPy, which runs on other meshes do without.
        from fem_tumour.discretisation.vertex_problems import VertexProblems

        groups: dict[_Medium, list[int]] = {}
        for index, (name, conductivity) in enumerate(conductivities.items()):
            medium = _Medium(conductivity, self._has_dirichlet_condition(name))
            equal = next((other for other in groups if self._are_equal(other, medium)), medium)
            groups.setdefault(equal, []).append(index)

        regions = self._halo.extended(self._mesh.cell_regions[: self._mesh.owned])
        problems = VertexProblems(self._halo.vertices, self._halo.points, regions)
        return [
            (members, self._normal_gradients(problems, medium) - self._two_point_gradients(medium))
            for medium, members in groups.items()
        ]

    def _has_dirichlet_condition(self, species: str) -> np.ndarray:
        """For each boundary facet."""
        by_kind = [
            any(each.species == species and each.kind == "value" for each in conditions)
            for conditions in self._boundary.kinds
        ]
        return np.array(by_kind, bool)[self._boundary.kind]

    def _are_equal(self, a: _Medium, b: _Medium) -> bool:
        same_conductivity = np.array_equal(a.conductivity, b.conductivity)
        same_conditions = np.array_equal(a.is_dirichlet, b.is_dirichlet)
        return all(self._mesh.comm.allgather(same_conductivity and same_conditions))

    def _normal_gradients(self, problems: VertexProblems, medium: _Medium) -> csr_array:
        """The matrix from the inputs to ∇c·n. A boundary facet with an influx gets a row of 0."""
        facets, boundary = self._facets, self._boundary
        conductivity = self._halo.extended(medium.conductivity)
        is_dirichlet = self._on_sides(medium.is_dirichlet) > 0
        first_slot = self._on_sides(self._data_slots[:, 0]).astype(np.int64)

        flux = problems.matrix(self._sides, conductivity, is_dirichlet, first_slot > 0)
        flux = flux @ self._from_inputs(medium, first_slot)

        # Divide by the area and by the harmonic mean of k, by which a term multiplies again.
        left = conductivity[facets.left]
        right = conductivity[self._halo.from_mesh[facets.right]]
        resistivity = facets.share / left + (1 - facets.share) / right
        on_boundary = medium.is_dirichlet / (conductivity[boundary.cell] * boundary.area)
        row_factors = np.concatenate([resistivity / facets.area, on_boundary])
        flux.data *= np.repeat(row_factors, np.diff(flux.indptr))
        return flux

    def _from_inputs(self, medium: _Medium, first_slot: np.ndarray) -> csr_array:
        """The matrix from the inputs to the columns of `VertexProblems.matrix`.

        `first_slot` says for each side where its data start in its cell, and is 0 if it has none.
        """
        from scipy.sparse import csr_array

        boundary, corners = self._boundary, self._corners
        cell_count = len(self._halo.vertices)
        cells = np.arange(cell_count)
        sides = np.flatnonzero(first_slot)

        # A Dirichlet value passes as it is. A gradient becomes the flux through a subfacet.
        to_flux = medium.conductivity[boundary.cell] * boundary.area / (corners - 1)
        factors = self._on_sides(np.where(medium.is_dirichlet, 1, to_flux))[sides]
        data_rows = cell_count + sides[:, None] * corners + np.arange(corners)
        first_columns = sides // corners * self._inputs_per_cell + first_slot[sides]
        data_columns = first_columns[:, None] + np.arange(corners)

        weights = np.concatenate([np.ones(cell_count), np.repeat(factors, corners)])
        rows = np.concatenate([cells, data_rows.ravel()])
        columns = np.concatenate([cells * self._inputs_per_cell, data_columns.ravel()])
        shape = (cell_count * (1 + corners**2), cell_count * self._inputs_per_cell)
        return csr_array((weights, (rows, columns)), shape=shape)

    def _two_point_gradients(self, medium: _Medium) -> csr_array:
        """The matrix from the inputs to T (c_R - c_L). On the boundary c_R is a Dirichlet value."""
        from scipy.sparse import csr_array

        facets, boundary = self._facets, self._boundary
        per_cell = np.int64(self._inputs_per_cell)
        on_boundary = medium.is_dirichlet * boundary.transmissibility
        transmissibility = np.concatenate([facets.transmissibility, on_boundary])

        left = self._sides // self._corners * per_cell
        neighbours = self._halo.from_mesh[facets.right] * per_cell
        # The datum of the opposite corner stands for the whole facet.
        facet_data = boundary.cell * per_cell + self._data_slots[:, 0] + boundary.local_facet
        right = np.concatenate([neighbours, facet_data])

        weights = np.outer(transmissibility, [1, -1]).ravel()
        columns = np.column_stack([right, left]).ravel()
        row_starts = 2 * np.arange(len(left) + 1)
        shape = (len(left), len(self._halo.vertices) * self._inputs_per_cell)
        return csr_array((weights, columns, row_starts), shape=shape)

    def _on_sides(self, values: np.ndarray) -> np.ndarray:
        """Values on the boundary facets, as an array over all sides of the halo. The rest are 0."""
        table = np.zeros((self._mesh.owned, self._corners))
        table[self._boundary.cell, self._boundary.local_facet] = values
        return self._halo.extended(table).ravel()
