"""What the limiter of a diffusion tensor adds to the rate. It is a part of the truncation error.

It acts in steep tails, which are small, but from which a front grows.
"""

import numpy as np

from fem_tumour.discretisation.facet_normals import interior_normals
from fem_tumour.discretisation.reduced_model import Evaluator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.algebra import NUMPY
from fem_tumour.model.terms.operands import Facet, Point
from fem_tumour.model.terms.tensor_diffusion import TensorDiffusion


def rate_from_limiter(scheme: Scheme, state: np.ndarray) -> np.ndarray:
    """Collective. (own cells, species), on a grid, at the coefficients' time."""
    assert scheme.central_gradient is not None
    mesh, facets = scheme.mesh, scheme.facets
    gradients = scheme.central_gradient(state)
    values, fields = scheme.central_gradient.values, scheme.coefficients.fields
    facet = Facet(
        left=Point(list(values[facets.left].T), list(fields[facets.left].T)),
        right=Point(list(values[facets.right].T), list(fields[facets.right].T)),
        transmissibility=facets.transmissibility,
        share=facets.share,
        correction=None,
        normal=list(interior_normals(scheme).T),
        mean_gradient=list(
            (gradients[facets.left] + gradients[facets.right]).transpose(1, 2, 0) / 2
        ),
    )

    inflow = np.zeros(values.shape)
    for equation in Evaluator(scheme.terms, NUMPY, list(scheme.coefficients.scalars)).equations:
        for term in equation.terms:
            if isinstance(term, TensorDiffusion):
                flow = facets.area * term.flux_from_limiter(equation, facet)
                inflow[:, equation.index] += np.bincount(facets.right, flow, len(values))
                inflow[:, equation.index] -= np.bincount(facets.left, flow, len(values))
    return (inflow / mesh.volumes[:, None])[: mesh.owned]
