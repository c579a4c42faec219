"""Each Cartesian cell's gradient by central differences, which a diffusion tensor needs.

At a wall the difference is one-sided. Where two walls meet, such differences would feed each other
under strong fibres, and grow. There they are halved, as the gradient vanishes in a closed corner.

The compiled kernel does the same in C.
"""

import dolfinx
import numpy as np

from fem_tumour.discretisation.facets import InteriorFacets
from fem_tumour.mesh.distributed_mesh import Mesh


class CentralGradient:
    """Making it and calling it are collective.

    Args:
        mesh: Of Cartesian cells.
        facets: Its interior facets.
        normals: Theirs, from left to right.
        species: The number of species.

    Attributes:
        neighbours: (own cells, 3, 2): the cells down and up each axis. At a wall, the cell itself.
        inverse_spans: (own cells, 3): one over the distance between those two, or else 0.
        values: The state of the last call, with its ghosts.
    """

    def __init__(
        self, mesh: Mesh, facets: InteriorFacets, normals: np.ndarray, species: int
    ) -> None:
        cells = len(mesh.original)
        neighbours = np.tile(np.arange(cells, dtype=np.int32)[:, None, None], (1, 3, 2))
        distances = np.zeros((cells, 3, 2))
        axis = abs(normals).argmax(axis=1)
        is_up = (normals.sum(axis=1) > 0).astype(int)
        neighbours[facets.left, axis, is_up] = facets.right
        neighbours[facets.right, axis, 1 - is_up] = facets.left
        distances[facets.left, axis, is_up] = 1 / facets.transmissibility
        distances[facets.right, axis, 1 - is_up] = 1 / facets.transmissibility

        spans = distances[: mesh.owned].sum(axis=2)
        is_one_sided = np.count_nonzero(distances[: mesh.owned], axis=2) == 1
        is_in_corner = is_one_sided.sum(axis=1, keepdims=True) > 1
        spans[is_one_sided & is_in_corner] *= 2
        self.neighbours = neighbours[: mesh.owned]
        self.inverse_spans = np.divide(1, spans, out=np.zeros_like(spans), where=spans > 0)
        self._gradients = dolfinx.la.vector(mesh.index_map, 3 * species)
        self._values = dolfinx.la.vector(mesh.index_map, species)
        self.values = self._values.array.reshape(-1, species)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The (cells with ghosts, species, 3) gradients of an (own cells, species) state."""
        values = self.values
        values[: len(state)] = state
        self._values.scatter_forward()

        rises = values[self.neighbours[..., 1]] - values[self.neighbours[..., 0]]
        gradients = self._gradients.array.reshape(-1, state.shape[1], 3)
        gradients[: len(state)] = (rises * self.inverse_spans[..., None]).mT
        self._gradients.scatter_forward()
        return gradients
