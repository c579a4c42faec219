"""A linear function on each simplex that has the cell's mean, and makes no new jump or sign.

The slope is the least-squares gradient, scaled down until the value at each corner lies among the
means around that vertex. See Kuzmin, "A vertex-based hierarchical slope limiter for p-adaptive
discontinuous Galerkin methods" (2010).

Those bounds alone would flatten a linear field at the boundary. So they are widened by what the
gentlest slope nearby would add. Beside a step, that is nothing.
"""

from collections.abc import Mapping

import numpy as np

from fem_tumour.discretisation.halo import Halo
from fem_tumour.discretisation.least_squares_gradient import LeastSquaresGradient
from fem_tumour.mesh.distributed_mesh import Mesh

# How many rings of cells count as nearby. One is too few beside a jagged step.
_RINGS = 2


def rises_to_corners(values: np.ndarray, mesh: Mesh, ceilings: Mapping[int, float]) -> np.ndarray:
    """Collective. (own cells, corners, species): the value at each corner, less the cell's mean.

    Args:
        values: (own cells, species) means.
        mesh: Of simplices.
        ceilings: The level that a species stays below, by its index.
    """
    own = slice(mesh.owned)
    species = values.shape[1]
    gradients = LeastSquaresGradient(mesh, species, by_region=len(mesh.regions) > 1)(values)[own]

    halo = Halo(mesh)
    _, vertices = np.unique(halo.vertices, return_inverse=True)
    offsets = halo.points[own] - halo.points[own].mean(axis=1, keepdims=True)
    distances = np.linalg.norm(offsets, axis=2)

    def least_at_corners(on_own_cells: np.ndarray) -> np.ndarray:
        """Collective. (own cells, corners): the least over the cells at each corner."""
        least = np.full(vertices.max(initial=0) + 1, np.inf)
        on_cells = halo.extended(on_own_cells)
        np.minimum.at(least, vertices.ravel(), np.repeat(on_cells, vertices.shape[1]))
        return least[vertices[own]]

    rises = offsets @ gradients.mT
    for index, means in enumerate(values.T):
        # Unlike a root of squares, `hypot` does not underflow on tiny values.
        slopes = np.hypot.reduce(gradients[:, index], axis=1)
        for _ in range(_RINGS):
            slopes = least_at_corners(slopes).min(axis=1)
        slack = 2 * distances * slopes[:, None]

        least = least_at_corners(means)
        most = -least_at_corners(-means)
        lower = np.maximum(least - slack, np.minimum(least, 0))
        upper = np.minimum(most + slack, np.maximum(most, ceilings.get(index, np.inf)))

        rise = rises[:, :, index]
        room = np.where(rise > 0, upper, lower) - means[:, None]
        shares = np.divide(room, rise, out=np.ones_like(rise), where=abs(rise) > abs(room))
        rise *= shares.min(axis=1, keepdims=True)
    return rises
