"""What the boundary conditions tell the multipoint flux: a value or a normal gradient on each subfacet."""

import numpy as np

from fem_tumour.discretisation.coefficients import Coefficients
from fem_tumour.discretisation.facets import BoundaryFacets
from fem_tumour.discretisation.fluxes import saturated
from fem_tumour.discretisation.reduced_model import BoundTerms, Point, Terms
from fem_tumour.mesh.distribute import Mesh
from fem_tumour.model.algebra import NUMPY

# An imaginary step gives a derivative with no cancellation, so it may be far below any value.
_STEP = 1e-150
_TINY = 1e-100


class WallData:
    """Arrays are (boundary facets, corners of the cell, species). The opposite corner stands for the whole facet."""

    def __init__(
        self, mesh: Mesh, boundary: BoundaryFacets, terms: Terms, coefficients: Coefficients
    ) -> None:
        self._boundary = boundary
        self._terms = terms
        self._coefficients = coefficients
        cells, opposite = boundary.pairs.T
        corners = mesh.native.geometry.x[mesh.native.geometry.dofmaps[0][cells]]
        centroids = boundary.geometry[:, None, 5:]
        # A linear function has its mean against a vertex's hat function here.
        self._positions = centroids + (corners - centroids) / (mesh.dimension + 1)
        self._positions[np.arange(len(cells)), opposite] = centroids[:, 0]
        self._version = -1
        self._inside = self._slopes = np.zeros(0)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The value where that is fixed, and else the outward gradient, for a state on the own cells."""
        return self._evaluate(state[self._boundary.pairs[:, 0]])

    def derivative(self, state: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Along `change`. A Krylov solver asks many times in one state, so the slopes are kept."""
        cells = self._boundary.pairs[:, 0]
        inside, version = state[cells], self._coefficients.version
        if version != self._version or not np.array_equal(inside, self._inside):
            steps = 1j * _STEP * np.eye(inside.shape[1])
            self._slopes = np.stack([self._evaluate(inside + step).imag / _STEP for step in steps])
            self._inside = inside
            self._version = version
        return np.einsum("jwcs,wj->wcs", self._slopes, change[cells])

    def _evaluate(self, inside: np.ndarray) -> np.ndarray:
        boundary = self._boundary
        terms = BoundTerms(self._terms, NUMPY, list(self._coefficients.scalars))
        data = np.zeros((*self._positions.shape[:2], inside.shape[1]), inside.dtype)
        for kind, conditions in enumerate(self._terms.boundary_kinds):
            chosen = np.flatnonzero(boundary.kind == kind)
            fields = self._coefficients.fields[boundary.pairs[chosen, 0]]
            point = Point(
                state=list(inside[chosen].T[:, :, None]),
                fields=list(fields.T[:, :, None]),
                position=list(self._positions[chosen].transpose(2, 0, 1)),
            )
            for i, condition in enumerate(conditions):
                if condition is None:
                    continue
                with np.errstate(all="ignore"):
                    given = terms(condition[1], point)
                    if condition[0] == "influx":
                        diffusion = terms(self._terms.species[i].diffusion, point)
                        gradient = given * diffusion / (diffusion * diffusion + _TINY)
                        # A steeper one belongs to a layer that is thinner than the cell, and says nothing of the rest.
                        steepest = boundary.geometry[chosen, 1:2] * NUMPY.positive_part(
                            point.state[i]
                        )
                        given = saturated(NUMPY, gradient, 2 * steepest, steepest)
                data[chosen, :, i] = given
        return data
