"""The facets of a mesh as arrays: the cells that they join, their geometry and their conditions.

DOLFINx assembles the UFL expressions of `non_orthogonality` once, so the compiled kernel has the
same geometry as the weak form.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fem_tumour.discretisation.non_orthogonality import FacetGeometry
from fem_tumour.errors import InputError, RunError
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.forms import compile_form
from fem_tumour.meshing.symmetry import weight
from fem_tumour.model.parts import Condition
from fem_tumour.parallel import together

if TYPE_CHECKING:
    from ufl.core.expr import Expr

# One quadrature point, at the centroid of the facet or the cell.
MIDPOINT = {"quadrature_degree": 1}
CHUNK = 16
"""The facets or cells that the compiled kernel takes at a time."""


@dataclass(frozen=True, eq=False)
class InteriorFacets:
    """Every interior facet of an own cell, sorted by `left`.

    Two ranks that share a facet each have their own cell on the left.
    """

    left: np.ndarray
    right: np.ndarray
    area: np.ndarray
    """Under a symmetry, that of the whole sphere or band."""
    flat_area: np.ndarray
    """That of the facet itself."""
    transmissibility: np.ndarray
    share: np.ndarray
    """The left cell's share of the distance between the centroids."""
    non_orthogonality: np.ndarray
    """(facets, 3), or (0, 3) on orthogonal cells."""

    centroid: np.ndarray
    """The same shape, but (0, 3) unless it was asked for."""

    in_whole_chunks: InteriorFacets | None = None
    """The same arrays in the same memory, with copies of the last facet to fill its `CHUNK`."""


@dataclass(frozen=True, eq=False)
class BoundaryFacets:
    """The boundary facets of own cells that have a condition, sorted by cell."""

    kinds: tuple[tuple[Condition, ...], ...]
    """Each set of conditions that some facet has, on any rank."""
    pairs: np.ndarray
    """Rows of (cell, local facet). In a simplex, facet j is opposite corner j."""
    kind: np.ndarray
    """Each facet's index into `kinds`."""
    geometry: np.ndarray
    """Rows of area, transmissibility, non-orthogonality (3) and centroid (3)."""

    @property
    def cell(self) -> np.ndarray:
        return self.pairs[:, 0]

    @property
    def local_facet(self) -> np.ndarray:
        return self.pairs[:, 1]

    @property
    def area(self) -> np.ndarray:
        return self.geometry[:, 0]

    @property
    def transmissibility(self) -> np.ndarray:
        return self.geometry[:, 1]

    @property
    def centroid(self) -> np.ndarray:
        return self.geometry[:, 5:]


def interior_facets(
    mesh: Mesh, multipoint: bool = False, with_centroids: bool = False
) -> InteriorFacets:
    """Collective. Find and measure the interior facets. `multipoint` is as for `FacetGeometry`."""
    # The assembly would do this when more memory is in use, and it takes much for a moment.
    mesh.native.topology.create_entity_permutations()
    geometry = FacetGeometry(mesh, multipoint)

    def quantities(left: str, right: str) -> list[Expr | int]:
        transmissibility, share, non_orthogonality = geometry.interior(left, right)
        components = []
        if not mesh.is_orthogonal:
            components += non_orthogonality
            components += geometry.position(left) if with_centroids else []
        weights = [weight(mesh.symmetry, geometry.position(left)[0])] if mesh.symmetry else []
        return [1, transmissibility, share, *components, *weights]

    # Entry (L, R) of this DG0 matrix is the integral over the facet between the cells L and R.
    space = mesh.space()
    test, trial = ufl.TestFunction(space), ufl.TrialFunction(space)
    selector = _Selector(mesh, len(quantities("+", "-")))
    integrand = sum(
        selector.pick(quantities(left, right)) * test(left) * trial(right)
        for left, right in (("+", "-"), ("-", "+"))
    )
    form = compile_form(integrand * ufl.dS(metadata=MIDPOINT), mesh.comm)
    matrix = dolfinx.fem.create_matrix(form)

    # The own rows hold each facet once above the diagonal, since ghosts are numbered last.
    row_lengths = np.diff(matrix.indptr[: mesh.owned + 1])
    rows = np.repeat(np.arange(mesh.owned, dtype=np.int32), row_lengths)
    upper = np.flatnonzero(matrix.indices[: len(rows)] > rows)
    count = len(upper)
    upper = np.append(upper, upper[-1:].repeat(-count % CHUNK))

    integrals = []
    for _ in selector.each_in_turn():
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, form).scatter_reverse()
        integrals.append(matrix.data[upper])
    area = integrals.pop() if mesh.symmetry else integrals[0]
    flat_area, transmissibility, share, *components = integrals
    for integral in (transmissibility, share, *components):
        integral /= flat_area

    def as_vectors(along_axes: list[np.ndarray]) -> np.ndarray:
        vectors = np.zeros((len(upper) if along_axes else 0, 3))
        for axis, component in enumerate(along_axes):
            vectors[:, axis] = component
        return vectors

    axes = mesh.native.geometry.dim
    whole = InteriorFacets(
        left=rows[upper],
        right=matrix.indices[upper],
        area=area,
        flat_area=flat_area,
        transmissibility=transmissibility,
        share=share,
        non_orthogonality=as_vectors(components[:axes]),
        centroid=as_vectors(components[axes:]),
    )
    arrays = {name: array[:count] for name, array in vars(whole).items() if array is not None}
    return InteriorFacets(**arrays, in_whole_chunks=whole)


def boundary_facets(
    mesh: Mesh, conditions: Sequence[Condition], multipoint: bool = False
) -> BoundaryFacets:
    """Collective. Find and measure the facets that have a condition.

    Raises:
        InputError: Two conditions set the same species on a facet.
    """
    if not conditions:
        return BoundaryFacets(
            kinds=(),
            pairs=np.zeros((0, 2), np.int32),
            kind=np.zeros(0, np.int32),
            geometry=np.zeros((0, 8)),
        )

    with together(mesh.comm):
        on_facet = _conditions_on_facets(mesh, conditions)
    kinds_by_rank = mesh.comm.allgather(set(on_facet.values()))
    kinds = sorted(set().union(*kinds_by_rank))

    facets = sorted(on_facet)
    pairs = np.array(facets, np.int32).reshape(-1, 2)
    return BoundaryFacets(
        kinds=tuple(tuple(conditions[i] for i in kind) for kind in kinds),
        pairs=pairs,
        kind=np.array([kinds.index(on_facet[facet]) for facet in facets], np.int32),
        geometry=_boundary_geometry(mesh, FacetGeometry(mesh, multipoint), pairs),
    )


def with_flat_areas(
    mesh: Mesh, facets: InteriorFacets, boundary: BoundaryFacets
) -> tuple[InteriorFacets, BoundaryFacets]:
    """The same facets, as they would be without a symmetry."""
    geometry = boundary.geometry.copy()
    geometry[:, 0] /= weight(mesh.symmetry, boundary.centroid[:, 0])
    return replace(facets, area=facets.flat_area), replace(boundary, geometry=geometry)


def _conditions_on_facets(
    mesh: Mesh, conditions: Sequence[Condition]
) -> dict[tuple[int, int], tuple[int, ...]]:
    """For each (cell, local facet), the indices of its conditions."""
    on_facet: dict[tuple[int, int], tuple[int, ...]] = {}
    for index, condition in enumerate(conditions):
        for cell, facet in mesh.boundaries[condition.boundary].tolist():
            earlier = on_facet.get((cell, facet), ())
            for other in (conditions[i] for i in earlier):
                if other.species == condition.species:
                    raise InputError(
                        f"boundary.{other.boundary} and boundary.{condition.boundary} overlap, "
                        f"and both set {condition.species}. Keep one of them."
                    )
            on_facet[cell, facet] = (*earlier, index)
    return on_facet


def _boundary_geometry(mesh: Mesh, geometry: FacetGeometry, pairs: np.ndarray) -> np.ndarray:
    """Collective. The rows of `BoundaryFacets.geometry`."""
    transmissibility, non_orthogonality = geometry.exterior()
    quantities = [1, transmissibility, *padded(non_orthogonality), *padded(geometry.position)]
    selector = _Selector(mesh, len(quantities))
    integrand = selector.pick(quantities) * ufl.TestFunction(mesh.space())

    table = np.zeros((len(pairs), len(quantities)))
    # A cell has one value, so its facets take turns.
    for local_facet in range(mesh.native.ufl_cell().num_facets):
        chosen = pairs[:, 1] == local_facet
        ds = ufl.ds(1, subdomain_data=[(1, pairs[chosen].ravel())], metadata=MIDPOINT)
        form = compile_form(integrand * ds, mesh.comm)
        for column in selector.each_in_turn():
            table[chosen, column] = dolfinx.fem.assemble_vector(form).array[pairs[chosen, 0]]

    # From integrals to means.
    table[:, 1:] /= table[:, :1]
    table[:, 0] *= weight(mesh.symmetry, table[:, 5])
    return table


class _Selector:
    """Lets one scalar form integrate several quantities in turn.

    So a large mesh never holds them all in one matrix.
    """

    def __init__(self, mesh: Mesh, count: int) -> None:
        self._unit_vectors = np.eye(count)
        self._weights = dolfinx.fem.Constant(mesh.native, np.zeros(count))

    def pick(self, quantities: Sequence[Expr | int]) -> Expr:
        """The quantity whose turn it is."""
        return ufl.dot(self._weights, ufl.as_vector(quantities))

    def each_in_turn(self) -> Iterator[int]:
        """Select each quantity, and yield its index."""
        for index, unit_vector in enumerate(self._unit_vectors):
            self._weights.value = unit_vector
            yield index


def facet_space(mesh: Mesh, count: int) -> dolfinx.fem.FunctionSpace:
    """`count` values on each facet of each simplex, which the midpoint rule reads.

    They go by cell, and then by facet.
    """
    cell = mesh.native.basix_cell()
    element = basix.ufl.element("CR", cell, 1, shape=(count,), discontinuous=True)
    space = dolfinx.fem.functionspace(mesh.native, element)
    if not np.array_equal(space.dofmap.list.ravel(), np.arange(space.dofmap.list.size)):
        raise RunError(
            "this DOLFINx numbers discontinuous values otherwise than cells. Use DOLFINx 0.11."
        )
    return space


def padded(vector: Expr) -> list[Expr]:
    """A UFL vector's entries, with zeros up to three."""
    zeros = [ufl.as_ufl(0.0)] * (3 - len(vector))
    return [*vector, *zeros]
