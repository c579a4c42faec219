"""A model on a mesh: everything that both assemblies are built from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.discretisation.aspect_ratio import aspect_ratios, is_squeezed, needs_multipoint
from fem_tumour.discretisation.boundary_data import WallData
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.coefficients import Coefficients
from fem_tumour.discretisation.conductivity import changing_jumps, conductivity
from fem_tumour.discretisation.facets import (
    BoundaryFacets,
    InteriorFacets,
    boundary_facets,
    interior_facets,
)
from fem_tumour.discretisation.gradient import Reconstruction
from fem_tumour.discretisation.multipoint import Multipoint
from fem_tumour.discretisation.reduced_model import BoundTerms, Point, Terms, reduce_model
from fem_tumour.mesh.distribute import Mesh
from fem_tumour.model.algebra import NUMPY
from fem_tumour.model.parts import Condition
from fem_tumour.model.system import Model
from fem_tumour.parallel import together


@dataclass(frozen=True, eq=False)
class Scheme:
    model: Model
    mesh: Mesh
    terms: Terms
    values: CellValues
    coefficients: Coefficients
    facets: InteriorFacets
    boundary: BoundaryFacets
    reconstruction: Reconstruction | None
    """None on orthogonal cells, which need no correction, and with the multipoint flux."""
    multipoint: Multipoint | None
    """The correction on squeezed cells that are not stacked in layers."""
    aspect_ratios: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """That of a state: (own cells, species)."""
        return self.mesh.owned, len(self.terms.species)

    def boundary_values(self, state: np.ndarray) -> Iterator[tuple[Condition, np.ndarray]]:
        """Each condition with its values on this rank's boundary facets, at the coefficients' time."""
        terms, names = (
            BoundTerms(self.terms, NUMPY, list(self.coefficients.scalars)),
            list(self.model.species),
        )
        for kind, conditions in enumerate(self.boundary.kinds):
            chosen = self.boundary.kind == kind
            cells = self.boundary.pairs[chosen, 0]
            position = list(self.boundary.geometry[chosen, 5:].T)
            point = Point(list(state[cells].T), list(self.coefficients.fields[cells].T), position)
            for condition in conditions:
                if reduced := self.terms.boundary_kinds[kind][names.index(condition.species)]:
                    yield condition, np.broadcast_to(terms(reduced[1], point), cells.shape)


def discretise(
    model: Model,
    mesh: Mesh,
    *,
    exponential: bool = False,
    signed: bool = False,
    seed: int = 0,
    scale: float = 1.0,
) -> Scheme:
    """Collective."""
    ratios = aspect_ratios(mesh)
    is_multipoint = needs_multipoint(mesh, ratios) and not changing_jumps(model, mesh)
    boundary = boundary_facets(mesh, model.conditions, is_multipoint)
    terms = replace(
        reduce_model(model, boundary.kinds, exponential, signed), squeezed=is_squeezed(mesh, ratios)
    )
    values = CellValues(model, mesh, seed, scale)
    with together(mesh.comm):
        coefficients = Coefficients(model, terms, values, len(mesh.original))
    facets = interior_facets(mesh, is_multipoint)
    reconstruction = multipoint = None
    if is_multipoint:
        conductivities = {name: conductivity(model, name, mesh, values) for name in model.species}
        walls = WallData(mesh, boundary, terms, coefficients)
        multipoint = Multipoint(mesh, facets, boundary, walls, conductivities)
    elif not mesh.is_orthogonal:
        by_region = terms.transport_varies_in_space and len(mesh.regions) > 1
        reconstruction = Reconstruction(mesh, len(model.species), by_region)
    return Scheme(
        model,
        mesh,
        terms,
        values,
        coefficients,
        facets,
        boundary,
        reconstruction,
        multipoint,
        ratios,
    )
