"""What the boundary conditions tell the multipoint flux, on each subfacet.

A Dirichlet condition gives a value. An influx, which is a Neumann or a Robin condition, gives the
outward normal gradient: the influx over the diffusivity.
"""

import numpy as np

from fem_tumour.discretisation.coefficients import Coefficients
from fem_tumour.discretisation.facets import BoundaryFacets
from fem_tumour.discretisation.reduced_model import Evaluator, ReducedModel
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.algebra import NUMPY
from fem_tumour.model.terms.non_orthogonal_limiter import saturated
from fem_tumour.model.terms.operands import Point

# The complex-step derivative f' = Im f(c + ih) / h has no cancellation, so h may be far below any
# value (Squire and Trapp, SIAM Review 40, 1998).
_COMPLEX_STEP = 1e-150
# Keeps 0/0 finite where nothing diffuses.
_TINY = 1e-100


class BoundaryData:
    """The data on the boundary facets, as (facets, corners of the cell, species) arrays.

    Each corner of a facet has a subfacet. The cell's opposite corner stands for the whole facet.
    """

    def __init__(
        self, mesh: Mesh, boundary: BoundaryFacets, terms: ReducedModel, coefficients: Coefficients
    ) -> None:
        self._boundary = boundary
        self._terms = terms
        self._coefficients = coefficients
        self._positions = _subfacet_positions(mesh, boundary)

        # The last Jacobian, with the state and the version of the coefficients that it is for.
        self._jacobian = np.zeros(0)
        self._jacobian_state = np.zeros(0)
        self._jacobian_version = -1

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The Dirichlet value or the outward gradient, for a state on the own cells."""
        return self._evaluate(state[self._boundary.cell])

    def derivative(self, state: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The derivative of the data along `change`.

        A Krylov solver asks many times in one state, so the Jacobian is kept.
        """
        inside = state[self._boundary.cell]
        version = self._coefficients.version
        if version != self._jacobian_version or not np.array_equal(inside, self._jacobian_state):
            steps = 1j * _COMPLEX_STEP * np.eye(inside.shape[1])
            slopes = [self._evaluate(inside + step).imag / _COMPLEX_STEP for step in steps]
            self._jacobian = np.stack(slopes)
            self._jacobian_state = inside
            self._jacobian_version = version

        # j is the species that changes, f the facet, c the corner, and s the species of the datum.
        return np.einsum("jfcs,fj->fcs", self._jacobian, change[self._boundary.cell])

    def _evaluate(self, inside: np.ndarray) -> np.ndarray:
        """The data for these (facets, species) values in the cells behind the facets."""
        boundary = self._boundary
        evaluate = Evaluator(self._terms, NUMPY, list(self._coefficients.scalars))
        data = np.zeros((*self._positions.shape[:2], inside.shape[1]), inside.dtype)

        for kind, conditions in enumerate(self._terms.conditions):
            chosen = np.flatnonzero(boundary.kind == kind)
            fields = self._coefficients.fields[boundary.cell[chosen]]
            transmissibility = boundary.transmissibility[chosen, None]
            # Each operand broadcasts to (facets, corners).
            point = Point(
                state=list(inside[chosen].T[:, :, None]),
                fields=list(fields.T[:, :, None]),
                position=list(self._positions[chosen].transpose(2, 0, 1)),
            )
            for i, condition in enumerate(conditions):
                if condition is None:
                    continue
                datum = evaluate(condition.formula, point)
                if not condition.fixes_value:
                    diffusivity = evaluate(self._terms.species[i].diffusion, point)
                    datum = _outward_gradient(datum, diffusivity, point.state[i], transmissibility)
                data[chosen, :, i] = datum
        return data


def _subfacet_positions(mesh: Mesh, boundary: BoundaryFacets) -> np.ndarray:
    """(facets, corners of the cell, 3): where the conditions are evaluated."""
    geometry = mesh.native.geometry
    corners = geometry.x[geometry.dofmaps[0][boundary.cell]]
    centroids = boundary.centroid[:, None]
    # A linear function has its mean against a vertex's hat function here.
    positions = centroids + (corners - centroids) / (mesh.dimension + 1)
    positions[np.arange(len(positions)), boundary.local_facet] = boundary.centroid
    return positions


def _outward_gradient(
    influx: np.ndarray, diffusivity: np.ndarray, inside: np.ndarray, transmissibility: np.ndarray
) -> np.ndarray:
    """influx / diffusivity, limited to a few times the slope from the cell's value down to 0.

    A steeper gradient belongs to a layer that is thinner than the cell, and says nothing of the
    rest of it.
    """
    with np.errstate(all="ignore"):
        gradient = influx * diffusivity / (diffusivity * diffusivity + _TINY)
        slope_to_zero = transmissibility * NUMPY.positive_part(inside)
        return saturated(NUMPY, gradient, 2 * slope_to_zero, slope_to_zero)
