"""The geometry of facets: written in UFL, and assembled once by DOLFINx for the compiled kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fem_tumour.errors import InputError, RunError
from fem_tumour.mesh.distribute import Mesh
from fem_tumour.mesh.forms import compile_form
from fem_tumour.model.parts import Condition
from fem_tumour.parallel import together

# One quadrature point, at the centroid of the facet or the cell.
MIDPOINT = {"quadrature_degree": 1}
SIDES = (("+", "-"), ("-", "+"))


class FacetGeometry:
    """Each cell is measured along its own normal, which unfolds a curved tissue at the facet."""

    def __init__(self, mesh: Mesh, multipoint: bool = False) -> None:
        """The multipoint flux is the same for any T, which then only sets the limiter's scale. It reads no non_orthogonality."""
        width = mesh.native.geometry.dim
        centroid = dolfinx.fem.Function(mesh.space(width))
        centroid.x.array[:] = mesh.centroids[:, :width].ravel()
        self.position = ufl.SpatialCoordinate(mesh.native)
        normal = ufl.FacetNormal(mesh.native)
        self._depth = ufl.dot(self.position - centroid, normal)
        self._offset = self.position - centroid - self._depth * normal
        self._distance = _reach(mesh) if multipoint else self._depth

    def interior(self, left: str, right: str) -> tuple[Any, Any, Any]:
        """T, the left cell's share of the distance, and the non_orthogonality n - T d. The skew is the non_orthogonality times the gradient."""
        transmissibility = 1 / (self._distance(left) + self._distance(right))
        non_orthogonality = transmissibility * (self._offset(right) - self._offset(left))
        return (
            transmissibility,
            self._depth(left) / (self._depth(left) + self._depth(right)),
            non_orthogonality,
        )

    def exterior(self) -> tuple[Any, Any]:
        """T and the non_orthogonality, from the centroid to the boundary."""
        return 1 / self._distance, -self._offset / self._distance


def _reach(mesh: Mesh) -> Any:
    """The centroid's depth, scaled from the simplex's height to its longest chord along the normal.

    They differ where the facet has an obtuse angle. Values that differ little then make a steep normal gradient.
    """
    slopes = list(ufl.JacobianInverse(mesh.native) * ufl.FacetNormal(mesh.native))
    chord = 2 / (sum(abs(slope) for slope in slopes) + abs(sum(slopes)))
    return chord / (mesh.dimension + 1)


@dataclass(frozen=True, eq=False)
class InteriorFacets:
    """Every facet of an own cell, sorted by `left`. Two ranks that share a facet each have their own cell left."""

    left: np.ndarray
    right: np.ndarray
    area: np.ndarray
    transmissibility: np.ndarray
    share: np.ndarray
    non_orthogonality: np.ndarray
    """(facets, 3), or (0, 3) on orthogonal cells."""


@dataclass(frozen=True, eq=False)
class BoundaryFacets:
    """The exterior facets that have a condition. Those with the same conditions are of one kind."""

    kinds: tuple[tuple[Condition, ...], ...]
    pairs: np.ndarray
    """Rows of (cell, local facet)."""
    kind: np.ndarray
    geometry: np.ndarray
    """Rows of area, T, non_orthogonality (3) and centroid (3)."""


def _selected(mesh: Mesh, quantities: Sequence[Any]) -> tuple[Any, Any]:
    """One scalar form serves all the quantities in turn, so that a large mesh never holds them all in one matrix."""
    selector = dolfinx.fem.Constant(mesh.native, np.zeros(len(quantities)))

    def turns() -> Iterator[int]:
        for i, row in enumerate(np.eye(len(quantities))):
            selector.value = row
            yield i

    return selector, turns


def interior_facets(mesh: Mesh, multipoint: bool = False) -> InteriorFacets:
    """Collective. Entry (L, R) of a DG0 matrix is the integral over the facet between cells L and R."""
    # The assembly would do this when more memory is in use, and it takes much for a moment.
    mesh.native.topology.create_entity_permutations()
    geometry, space = FacetGeometry(mesh, multipoint), mesh.space()
    test, trial = ufl.TestFunction(space), ufl.TrialFunction(space)

    def quantities(left: str, right: str) -> list[Any]:
        transmissibility, share, non_orthogonality = geometry.interior(left, right)
        return [1, transmissibility, share, *([] if mesh.is_orthogonal else non_orthogonality)]

    selector, turns = _selected(mesh, quantities("+", "-"))
    integrand = sum(
        ufl.dot(selector, ufl.as_vector(quantities(a, b))) * test(a) * trial(b) for a, b in SIDES
    )
    form = compile_form(integrand * ufl.dS(metadata=MIDPOINT), mesh.comm)
    matrix = dolfinx.fem.create_matrix(form)
    rows = np.repeat(
        np.arange(mesh.owned, dtype=np.int32), np.diff(matrix.indptr[: mesh.owned + 1])
    )
    kept = np.flatnonzero(matrix.indices[: len(rows)] > rows)
    columns: list[np.ndarray] = []
    for _ in turns():
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, form).scatter_reverse()
        columns.append(matrix.data[kept] / columns[0] if columns else matrix.data[kept])
    non_orthogonality = np.zeros((0 if mesh.is_orthogonal else len(kept), 3))
    for axis, column in enumerate(columns[3:]):
        non_orthogonality[:, axis] = column
    return InteriorFacets(
        rows[kept], matrix.indices[kept], columns[0], columns[1], columns[2], non_orthogonality
    )


def boundary_facets(
    mesh: Mesh, conditions: Sequence[Condition], multipoint: bool = False
) -> BoundaryFacets:
    """Collective."""
    if not conditions:
        return BoundaryFacets(
            (), np.zeros((0, 2), np.int32), np.zeros(0, np.int32), np.zeros((0, 8))
        )
    on_facet: dict[tuple[int, int], tuple[int, ...]] = {}
    with together(mesh.comm):
        for i, condition in enumerate(conditions):
            for cell, facet in mesh.boundaries[condition.boundary].tolist():
                for other in (conditions[j] for j in on_facet.get((cell, facet), ())):
                    if other.species == condition.species:
                        raise InputError(
                            f"boundary.{other.boundary} and boundary.{condition.boundary} overlap, and both set "
                            f"{condition.species}. Keep one of them."
                        )
                on_facet[cell, facet] = (*on_facet.get((cell, facet), ()), i)
    kinds = sorted(set().union(*mesh.comm.allgather(set(on_facet.values()))))
    pairs = np.array(sorted(on_facet), np.int32).reshape(-1, 2)
    kind = np.array(
        [kinds.index(on_facet[cell, facet]) for cell, facet in pairs.tolist()], np.int32
    )
    table = _measured(mesh, FacetGeometry(mesh, multipoint), pairs)
    return BoundaryFacets(tuple(tuple(conditions[i] for i in k) for k in kinds), pairs, kind, table)


def facet_space(mesh: Mesh, count: int) -> Any:
    """`count` values on each facet of each simplex, which the midpoint rule reads. They go by cell, then by facet."""
    element = basix.ufl.element(
        "CR", mesh.native.basix_cell(), 1, shape=(count,), discontinuous=True
    )
    space = dolfinx.fem.functionspace(mesh.native, element)
    if not np.array_equal(space.dofmap.list.ravel(), np.arange(space.dofmap.list.size)):
        raise RunError(
            "this DOLFINx numbers discontinuous values otherwise than cells. Use DOLFINx 0.11."
        )
    return space


def padded(vector: Any) -> list[Any]:
    """A UFL vector's entries, with zeros up to three."""
    return [*vector, *[ufl.as_ufl(0.0)] * (3 - len(vector))]


def _measured(mesh: Mesh, geometry: FacetGeometry, pairs: np.ndarray) -> np.ndarray:
    transmissibility, non_orthogonality = geometry.exterior()
    quantities = [1, transmissibility, *padded(non_orthogonality), *padded(geometry.position)]
    selector, turns = _selected(mesh, quantities)
    integrand = ufl.dot(selector, ufl.as_vector(quantities)) * ufl.TestFunction(mesh.space())
    table = np.zeros((len(pairs), len(quantities)))
    # A cell has one value, so its facets take turns.
    for local_facet in range(mesh.native.ufl_cell().num_facets):
        chosen = pairs[:, 1] == local_facet
        ds = ufl.ds(1, subdomain_data=[(1, pairs[chosen].ravel())], metadata=MIDPOINT)
        form = compile_form(integrand * ds, mesh.comm)
        for i in turns():
            table[chosen, i] = dolfinx.fem.assemble_vector(form).array[pairs[chosen, 0]]
    table[:, 1:] /= table[:, :1]
    return table
