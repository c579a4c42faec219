"""Where a mesh of simplices is too coarse for a field: an indicator for local refinement.

A cell's value and gradient predict the value of each neighbour, a vector d away. The prediction
misses by about ½ dᵀ H d, with H the Hessian. So it falls fourfold when the cells are halved.
"""

import dolfinx
import numpy as np

from fem_tumour.discretisation.case_means import CaseMeans
from fem_tumour.discretisation.least_squares_gradient import LeastSquaresGradient
from fem_tumour.mesh.distributed_mesh import Mesh


class InterpolationErrors:
    """Gives the root mean square of that miss over each case cell. All calls are collective.

    A jump or a kink between two regions does not count, since the cells already follow it.

    Args:
        mesh: A refinement of the case's own, or that mesh itself.
        case_means: From that mesh.
        species: How many there are.
    """

    def __init__(self, mesh: Mesh, case_means: CaseMeans, species: int) -> None:
        self._case_means = case_means
        self._gradient = LeastSquaresGradient(mesh, species, by_region=len(mesh.regions) > 1)
        self._with_ghosts = dolfinx.la.vector(mesh.index_map, species)

        # A cell that stands in for its neighbour predicts itself, and so misses nothing.
        itself = np.arange(mesh.owned)[:, None]
        neighbours = _neighbours(mesh)
        is_alike = mesh.cell_regions[neighbours] == mesh.cell_regions[itself]
        self._neighbours = np.where(is_alike, neighbours, itself)
        self._offsets = mesh.centroids[self._neighbours] - mesh.centroids[itself]
        self._counts = np.maximum(np.sum(self._neighbours != itself, axis=1, keepdims=True), 1)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """From (own cells, species) to (own cells of the case, species), in the same units."""
        with_ghosts = self._with_ghosts.array.reshape(-1, values.shape[1])
        with_ghosts[: len(values)] = values
        self._with_ghosts.scatter_forward()

        gradients = self._gradient(values)[: len(values)]
        misses = with_ghosts[self._neighbours] - values[:, None] - self._offsets @ gradients.mT
        return np.sqrt(self._case_means(np.sum(misses**2, axis=1) / self._counts))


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
