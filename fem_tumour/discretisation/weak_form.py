"""The scheme as a UFL form on DG0. This is its definition.

With the test function 1 / volume on one cell, the form is that cell's equation

    dc/dt = -(the sum over its facets of area * outward flux) / volume + source.

On an interval that is the paper's (3.1) to (3.3). Dividing by the volume makes a tolerance mean the
same on any mesh.
"""

import dolfinx
import numpy as np
import ufl

from fem_tumour.discretisation.facets import MIDPOINT, facet_space, padded
from fem_tumour.discretisation.fluxes import outflows
from fem_tumour.discretisation.non_orthogonality import FacetGeometry
from fem_tumour.discretisation.reduced_model import Evaluator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.meshing.symmetry import weight
from fem_tumour.model.algebra import SMOOTH_FUNCTIONS, Algebra, Operand
from fem_tumour.model.terms.high_order import REACH, extrapolated_ways
from fem_tumour.model.terms.operands import Facet, Point


def _switch(sign: Operand, then: Operand, otherwise: Operand) -> Operand:
    return ufl.conditional(ufl.ge(sign, 0), then, otherwise)


_FUNCTIONS = {name: getattr(ufl, name.replace("log", "ln")) for name in SMOOTH_FUNCTIONS}
UFL = Algebra(ufl.as_ufl, _FUNCTIONS, _switch)


class WeakForm:
    """dc/dt = transport + sources.

    Attributes:
        transport: The form of the fluxes through interior facets, which conserve mass.
        sources: The form of the reactions, and of the fluxes through the boundary.
        state: The species.
        gradient: Each cell's gradient or, with the multipoint flux, the outward non-orthogonal
            correction on each of its facets. With the high-order flux on Cartesian cells, it is
            the species in the cells of `GridLines.around`.
        fields_around: The fields in those cells, if a flux needs them.
        fields: The slots that vary in space.
        scalars: The slots that do not.
    """

    def __init__(self, scheme: Scheme) -> None:
        mesh = scheme.mesh
        species = scheme.shape[1]
        self._scheme = scheme

        if scheme.multipoint:
            gradient_space = facet_space(mesh, species)
        elif scheme.lines:
            gradient_space = mesh.space(scheme.lines.around[0].size * species)
        else:
            gradient_space = mesh.space(species, mesh.native.geometry.dim)
        self.state = dolfinx.fem.Function(mesh.space(species))
        self.gradient = dolfinx.fem.Function(gradient_space)
        # UFL has no empty vectors.
        field_count = max(len(scheme.terms.fields), 1)
        scalar_count = max(len(scheme.terms.scalars), 1)
        self.fields = dolfinx.fem.Function(mesh.space(field_count))
        self.fields_around = None
        if scheme.lines and scheme.terms.transport_varies_in_space:
            around_space = mesh.space(scheme.lines.around[0].size * field_count)
            self.fields_around = dolfinx.fem.Function(around_space)
        self.scalars = dolfinx.fem.Constant(mesh.native, np.zeros(scalar_count))

        volume = dolfinx.fem.Function(mesh.space())
        volume.x.array[:] = mesh.volumes
        self._test = ufl.TestFunction(self.state.function_space) / volume
        self._cell_test = self._test
        if mesh.symmetry:
            # A facet stands for a whole sphere or band. A source needs no weight.
            flat_volume = dolfinx.fem.Function(mesh.space())
            flat_volume.x.array[:] = mesh.flat_volumes
            self._cell_test = ufl.TestFunction(self.state.function_space) / flat_volume
            self._test *= weight(mesh.symmetry, ufl.SpatialCoordinate(mesh.native)[0])
        self._geometry = FacetGeometry(mesh, scheme.multipoint is not None)
        self._evaluator = Evaluator(scheme.terms, UFL, list(self.scalars))

        self.transport = self._interior_fluxes()
        self.sources = sum(self._boundary_fluxes(), start=self._reactions())

    def _interior_fluxes(self) -> ufl.Form:
        transmissibility, share, non_orthogonality = self._geometry.interior("+", "-")
        # The two cells' outward corrections on a facet are equal and opposite.
        gradient = (
            ufl.jump(self.gradient) / 2 if self._scheme.multipoint else ufl.avg(self.gradient)
        )
        # The two normals are opposite, unless the tissue is curved.
        outward = ufl.FacetNormal(self._scheme.mesh.native)
        normal = share * outward("+") - (1 - share) * outward("-")

        facet = Facet(
            left=self._values_on("+"),
            right=self._values_on("-"),
            transmissibility=transmissibility,
            share=share,
            correction=self._correction(gradient, non_orthogonality),
            normal=padded(normal / ufl.sqrt(ufl.dot(normal, normal))),
            line=self._line() if self._scheme.lines else (),
            extrapolation=self._extrapolation(share) if self._scheme.extrapolates else None,
            mean_gradient=self._by_species(gradient),
        )
        fluxes = ufl.as_vector(
            [equation.interior_flux(facet) for equation in self._evaluator.equations]
        )
        return -ufl.dot(fluxes, ufl.jump(self._test)) * ufl.dS(metadata=MIDPOINT)

    def _reactions(self) -> ufl.Form:
        cell = self._values_in_cell()
        sources = ufl.as_vector([equation.source(cell) for equation in self._evaluator.equations])
        return ufl.dot(sources, self._cell_test) * ufl.dx(metadata=MIDPOINT)

    def _boundary_fluxes(self) -> list[ufl.Form]:
        """One form for each kind of boundary facet that has Dirichlet or Robin conditions."""
        boundary = self._scheme.boundary
        kinds = range(len(boundary.kinds))
        facets = [(kind, boundary.pairs[boundary.kind == kind].ravel()) for kind in kinds]
        ds = ufl.Measure("ds", subdomain_data=facets, metadata=MIDPOINT)

        cell = self._values_in_cell()
        transmissibility, non_orthogonality = self._geometry.exterior()
        correction = self._correction(self.gradient, non_orthogonality)
        normal = padded(ufl.FacetNormal(self._scheme.mesh.native))
        gradient = self._by_species(self.gradient)

        forms = []
        for kind in kinds:
            outflow = outflows(
                self._evaluator, kind, cell, transmissibility, correction, normal, gradient
            )
            forms.append(-ufl.dot(ufl.as_vector(outflow), self._test) * ds(kind))
        return forms

    def _values_on(self, side: str) -> Point:
        return Point(list(self.state(side)), list(self.fields(side)))

    def _line(self) -> list[Point]:
        """The cells in a row across the facet, from the side "+" to the side "-"."""
        behind_left = self._cells_behind("+")[::-1]
        return [*behind_left, self._values_on("+"), self._values_on("-"), *self._cells_behind("-")]

    def _cells_behind(self, side: str) -> list[Point]:
        """Those beyond the facet's own cell on one side, with the nearest first."""
        outward = ufl.FacetNormal(self._scheme.mesh.native)(side)
        # One of these is 1. Where the normal points up an axis, the cells behind lie down it.
        directions = [_switch(sign * part - 0.5, 1, 0) for part in outward for sign in (1, -1)]

        def behind(around: dolfinx.fem.Function | None) -> list[list[Operand]]:
            if around is None:
                return [[]] * (REACH - 1)
            indices = np.arange(len(around)).reshape(len(directions), REACH - 1, -1)
            return [
                [
                    sum(chosen * around(side)[i] for chosen, i in zip(directions, each))
                    for each in cell
                ]
                for cell in indices.transpose(1, 2, 0).tolist()
            ]

        return list(map(Point, behind(self.gradient), behind(self.fields_around)))

    def _extrapolation(self, share: Operand) -> tuple[list[Operand], list[Operand]]:
        from_left, from_right = extrapolated_ways(*self._geometry.ways_to_facet("+", "-"), share)
        return list(self.gradient("+") * from_left), list(self.gradient("-") * from_right)

    def _values_in_cell(self) -> Point:
        return Point(list(self.state), list(self.fields), padded(self._geometry.position))

    def _by_species(self, gradient: Operand) -> list[list[Operand]] | None:
        """Each species' gradient as x, y and z, if a term uses it."""
        if not self._scheme.terms.uses_gradients:
            return None
        return [padded(gradient[i, :]) for i in range(self._scheme.shape[1])]

    def _correction(self, gradient: Operand, non_orthogonality: Operand) -> list[Operand] | None:
        """The non-orthogonal correction (n - T d) . grad(c) of each species."""
        if self._scheme.multipoint:
            return list(gradient)
        if self._scheme.mesh.is_orthogonal:
            return None
        return list(ufl.dot(gradient, non_orthogonality))
