"""A model on a mesh: everything that both assemblies are built from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.discretisation.aspect_ratio import aspect_ratios, is_squeezed, needs_multipoint
from fem_tumour.discretisation.boundary_data import BoundaryData
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.central_gradient import CentralGradient
from fem_tumour.discretisation.coefficients import Coefficients
from fem_tumour.discretisation.conductivity import changing_jumps, conductivity
from fem_tumour.discretisation.facet_normals import normals_of
from fem_tumour.discretisation.facets import (
    BoundaryFacets,
    InteriorFacets,
    boundary_facets,
    interior_facets,
    with_flat_areas,
)
from fem_tumour.discretisation.grid_lines import GridLines
from fem_tumour.discretisation.least_squares_gradient import LeastSquaresGradient
from fem_tumour.discretisation.multipoint import MultipointFlux
from fem_tumour.discretisation.reduced_model import Evaluator, ReducedModel, reduce_model
from fem_tumour.discretisation.sampling import Sampling
from fem_tumour.discretisation.smooth_cells import smooth_cells
from fem_tumour.discretisation.tensor_checks import check_servable
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.old_meshes import make_room_for
from fem_tumour.meshing.placement import Placement
from fem_tumour.model.algebra import NUMPY
from fem_tumour.model.system import Model
from fem_tumour.model.terms import Condition
from fem_tumour.model.terms.operands import Point
from fem_tumour.parallel import together


@dataclass(frozen=True, eq=False)
class Scheme:
    """This rank's part of a model on a mesh."""

    model: Model
    mesh: Mesh
    terms: ReducedModel
    values: CellValues
    """Evaluates the user's formulas in the cells."""
    coefficients: Coefficients
    """The values of the slots in `terms`."""
    facets: InteriorFacets
    boundary: BoundaryFacets
    reconstruction: LeastSquaresGradient | None
    """Gradients for the non-orthogonal correction. None on a grid, and with `multipoint`."""
    central_gradient: CentralGradient | None
    """Gradients on a grid, for a diffusion tensor that is not diagonal."""
    multipoint: MultipointFlux | None
    """The correction on squeezed cells that are not stacked in layers."""
    aspect_ratios: np.ndarray
    """Those of the unrefined mesh."""

    lines: GridLines | None
    """For the high-order flux on Cartesian cells."""

    takes_means: bool
    """Whether a formula stands for its mean over a cell."""

    sampling: Sampling

    @property
    def extrapolates(self) -> bool:
        """Whether the flux takes values on facets from the cells' gradients."""
        return self.terms.high_order and self.reconstruction is not None

    @property
    def has_corrections(self) -> bool:
        """Whether a facet's flux takes anything from the cells' gradients."""
        return not self.mesh.is_orthogonal or self.terms.uses_gradients

    @property
    def shape(self) -> tuple[int, int]:
        """That of a state: (own cells, species)."""
        return self.mesh.owned, len(self.terms.species)

    def means(self, state: np.ndarray) -> np.ndarray:
        """Collective. The cells' means in a state."""
        return self.sampling.to_means(state, self.coefficients.ceilings)

    def state_with(self, means: np.ndarray) -> np.ndarray:
        """Collective. The state whose cells have these means."""
        return np.ascontiguousarray(self.sampling.from_means(means, self.coefficients.ceilings))

    def boundary_values(self, state: np.ndarray) -> Iterator[tuple[Condition, np.ndarray]]:
        """Each condition with its values on this rank's facets, at the coefficients' time."""
        evaluate = Evaluator(self.terms, NUMPY, list(self.coefficients.scalars))
        for kind, conditions in enumerate(self.boundary.kinds):
            of_this_kind = self.boundary.kind == kind
            cells = self.boundary.pairs[of_this_kind, 0]
            point = Point(
                state=list(state[cells].T),
                fields=list(self.coefficients.fields[cells].T),
                position=list(self.boundary.geometry[of_this_kind, 5:].T),
            )
            by_species = dict(zip(self.model.species, self.terms.conditions[kind]))
            for condition in conditions:
                if reduced := by_species[condition.species]:
                    values = evaluate(reduced.formula, point)
                    yield condition, np.broadcast_to(values, cells.shape)


def discretise(
    model: Model,
    mesh: Mesh,
    *,
    flux: str = "upwind",
    takes_means: bool = False,
    signed: bool = False,
    seed: int = 0,
    placement: Placement | None = None,
) -> Scheme:
    """Collective. Choose the flux that suits the cells, and work out the geometry that it needs.

    Args:
        model: With all its predicted values resolved.
        mesh: This rank's cells.
        flux: As `solver.taxis_flux` names it.
        takes_means: Whether a formula stands for its mean over a cell, and not for its value at
            the centroid.
        signed: Whether species may be truly negative, and not by rounding alone.
        seed: Fixes the draws of random().
        placement: How the domain lies in the case, which matters to images.
    """
    for name, species in model.species.items():
        for key, term in species.terms.items():
            term.check_axes(mesh.native.geometry.dim, f"species.{name}.{key}")

    # The children of a lone sliver look like a squeezed layer, but do not lock as one does.
    unrefined = mesh.unrefined
    ratios = aspect_ratios(unrefined)
    is_multipoint = needs_multipoint(unrefined, ratios)
    check_servable(model, is_multipoint)
    is_multipoint = is_multipoint and not changing_jumps(model, mesh)
    make_room_for(mesh)
    boundary = boundary_facets(mesh, model.conditions, is_multipoint)

    terms = reduce_model(model, boundary.kinds, flux == "exponential", signed, takes_means)
    terms = replace(terms, squeezed=is_squeezed(unrefined, ratios))
    if mesh.dimension > 1 and any(term.uses_gradient(bool(mesh.grid)) for term in terms.terms):
        terms = replace(terms, uses_gradients=True)
    if flux == "high-order":
        terms = terms.with_high_order()
    # A line of cells has no gradient across it, and its facets must all be of one size.
    has_lines = mesh.grid and not (terms.uses_gradients or mesh.symmetry)
    lines = GridLines(mesh) if terms.high_order and has_lines else None
    if lines and (boundary.kinds or terms.transport_varies_in_space or terms.uses_normals):
        terms = terms.with_smoothness()
    values = CellValues(model, mesh, seed, placement or Placement())
    with together(mesh.comm):
        coefficients = Coefficients(model, terms, values, len(mesh.original), takes_means)
    at_centroids = lines is not None and set_up_lines(mesh, lines, terms, coefficients, boundary)

    facets = interior_facets(mesh, is_multipoint, with_centroids=terms.high_order)
    reconstruction = None
    central_gradient = None
    multipoint = None
    if is_multipoint:
        conductivities = {name: conductivity(model, name, mesh, values) for name in model.species}
        boundary_data = BoundaryData(mesh, boundary, terms, coefficients)
        flat_facets = with_flat_areas(mesh, facets, boundary)
        multipoint = MultipointFlux(mesh, *flat_facets, boundary_data, conductivities)
    elif not mesh.is_orthogonal:
        by_region = terms.transport_varies_in_space and len(mesh.regions) > 1
        reconstruction = LeastSquaresGradient(mesh, len(model.species), by_region)
    elif terms.uses_gradients:
        normals = normals_of(mesh, facets)
        central_gradient = CentralGradient(mesh, facets, normals, len(model.species))

    return Scheme(
        model=model,
        mesh=mesh,
        terms=terms,
        values=values,
        coefficients=coefficients,
        facets=facets,
        boundary=boundary,
        reconstruction=reconstruction,
        central_gradient=central_gradient,
        multipoint=multipoint,
        aspect_ratios=ratios,
        lines=lines,
        takes_means=takes_means,
        sampling=Sampling(mesh, at_centroids),
    )


def set_up_lines(
    mesh: Mesh,
    lines: GridLines,
    terms: ReducedModel,
    coefficients: Coefficients,
    boundary: BoundaryFacets,
) -> bool:
    """Collective. Fit the fields to the high-order flux, and say whether all cells may use it."""
    fields = coefficients.fields

    def set_fields(columns: list[int], own_values: np.ndarray) -> None:
        fields[:, columns] = lines.extended(own_values)[: len(fields)]

    if terms.smoothness is not None:
        is_smooth = smooth_cells(mesh, terms, fields, boundary)
        set_fields([-1], is_smooth[:, None])
        if not all(mesh.comm.allgather(is_smooth.all())):
            return False

    if columns := coefficients.mean_fields:
        means = fields[: mesh.owned, columns]
        set_fields(columns, Sampling(mesh, at_centroids=True).from_means(means, ceilings={}))
    return True
