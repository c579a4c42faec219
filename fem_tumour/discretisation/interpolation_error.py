"""Where a mesh of simplices is too coarse for a field: an indicator for local refinement.

A cell's value and gradient predict the value of each neighbour, a vector d away. The prediction
misses by about ½ dᵀ H d, with H the Hessian. So it falls fourfold when the cells are halved.
"""

import dolfinx
import numpy as np

from fem_tumour.discretisation.case_means import CaseMeans
from fem_tumour.discretisation.least_squares_gradient import LeastSquaresGradient
from fem_tumour.mesh.distributed_mesh import Mesh


def interpolation_errors(values: np.ndarray, mesh: Mesh, base: Mesh) -> np.ndarray:
    """Collective. The root mean square of that miss over each of the base's own cells.

    A jump or a kink between two regions does not count, since the cells already follow it.

    Args:
        values: (own cells, species) on `mesh`.
        mesh: A refinement of `base`, or `base` itself.
        base: The case's own mesh.

    Returns:
        (own cells of the base, species), in the units of the values.
    """
    species = values.shape[1]
    gradients = LeastSquaresGradient(mesh, species, by_region=len(mesh.regions) > 1)(values)
    vector = dolfinx.la.vector(mesh.index_map, species)
    with_ghosts = vector.array.reshape(-1, species)
    with_ghosts[: mesh.owned] = values
    vector.scatter_forward()

    own = slice(mesh.owned)
    squares = np.zeros(values.shape)
    counts = np.zeros(mesh.owned)
    for neighbours in _neighbours(mesh).T:
        counts_here = neighbours != np.arange(mesh.owned)
        counts_here &= mesh.cell_regions[neighbours] == mesh.cell_regions[own]
        offsets = mesh.centroids[neighbours] - mesh.centroids[own]
        misses = with_ghosts[neighbours] - values - np.matvec(gradients[own], offsets)
        squares += counts_here[:, None] * misses**2
        counts += counts_here
    return np.sqrt(CaseMeans(mesh, base)(squares / np.maximum(counts, 1)[:, None]))


def _neighbours(mesh: Mesh) -> np.ndarray:
    """Collective. (own cells, facets of one): the cell beyond each facet, or else itself."""
    topology = mesh.native.topology
    cell, facet = mesh.dimension, mesh.dimension - 1
    topology.create_connectivity(cell, facet)
    topology.create_connectivity(facet, cell)
    facets = topology.connectivity(cell, facet).array.reshape(-1, cell + 1)[: mesh.owned]
    cells = topology.connectivity(facet, cell)

    first = cells.array[cells.offsets[facets]]
    last = cells.array[cells.offsets[facets + 1] - 1]
    return np.where(first == np.arange(mesh.owned)[:, None], last, first)
