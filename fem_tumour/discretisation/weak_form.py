"""The scheme as a UFL form on DG0. This is its definition."""

from typing import Any

import dolfinx
import numpy as np
import ufl

from fem_tumour.discretisation.facets import MIDPOINT, FacetGeometry, facet_space, padded
from fem_tumour.discretisation.fluxes import Facet, flux, outflows
from fem_tumour.discretisation.reduced_model import BoundTerms, Point
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.algebra import SMOOTH_FUNCTIONS, Algebra


def _switch(sign: Any, then: Any, otherwise: Any) -> Any:
    return ufl.conditional(ufl.ge(sign, 0), then, otherwise)


UFL = Algebra(
    ufl.as_ufl,
    {name: getattr(ufl, name.replace("log", "ln")) for name in SMOOTH_FUNCTIONS},
    _switch,
)


class WeakForm:
    """dc/dt = transport + sources, each divided by the cell's volume so that tolerances mean the same on any mesh."""

    def __init__(self, scheme: Scheme) -> None:
        mesh, count = scheme.mesh, scheme.shape[1]
        self.state = dolfinx.fem.Function(mesh.space(count))
        space = (
            facet_space(mesh, count)
            if scheme.multipoint
            else mesh.space(count, mesh.native.geometry.dim)
        )
        self.gradient = dolfinx.fem.Function(space)
        """Each cell's gradient or, with the multipoint flux, the outward skew on each of its facets."""
        self.fields = dolfinx.fem.Function(mesh.space(max(len(scheme.terms.fields), 1)))
        self.scalars = dolfinx.fem.Constant(
            mesh.native, np.zeros(max(len(scheme.terms.scalars), 1))
        )
        volume = dolfinx.fem.Function(mesh.space())
        volume.x.array[:] = mesh.volumes

        geometry = FacetGeometry(mesh, scheme.multipoint is not None)
        terms = BoundTerms(scheme.terms, UFL, list(self.scalars))
        test = ufl.TestFunction(self.state.function_space) / volume

        def skew(gradient: Any, non_orthogonality: Any) -> list[Any] | None:
            if scheme.multipoint:
                return list(gradient)
            return None if mesh.is_orthogonal else list(ufl.dot(gradient, non_orthogonality))

        left, right = (Point(list(self.state(side)), list(self.fields(side))) for side in "+-")
        transmissibility, share, non_orthogonality = geometry.interior("+", "-")
        mean = ufl.jump(self.gradient) / 2 if scheme.multipoint else ufl.avg(self.gradient)
        facet = Facet(left, right, transmissibility, share, skew(mean, non_orthogonality))
        fluxes = ufl.as_vector([flux(terms, facet, i) for i in range(count)])
        self.transport = -ufl.dot(fluxes, ufl.jump(test)) * ufl.dS(metadata=MIDPOINT)

        cell = Point(list(self.state), list(self.fields), padded(geometry.position))
        reactions = ufl.as_vector(
            [terms(species.reaction, cell) for species in scheme.terms.species]
        )
        self.sources = ufl.dot(reactions, test) * ufl.dx(metadata=MIDPOINT)

        boundary = scheme.boundary
        facets = [
            (kind, boundary.pairs[boundary.kind == kind].ravel())
            for kind in range(len(boundary.kinds))
        ]
        ds = ufl.Measure("ds", subdomain_data=facets, metadata=MIDPOINT)
        transmissibility, non_orthogonality = geometry.exterior()
        for kind, _ in facets:
            outflow = outflows(
                terms, kind, cell, transmissibility, skew(self.gradient, non_orthogonality)
            )
            self.sources -= ufl.dot(ufl.as_vector(outflow), test) * ds(kind)
