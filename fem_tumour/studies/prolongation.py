"""Cell values carried from a coarse mesh to one whose cells are half as wide."""

from collections.abc import Callable

import numpy as np

from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.meshing.tissue import Tissue

type Prolongation = Callable[[np.ndarray], np.ndarray]
"""From values on the coarse cells to values on the fine ones, both in their original order."""

_BALANCING_ROUNDS = 30


def prolongation(coarse: Domain, fine: Domain, dimension: int) -> Prolongation:
    """The transfer to `fine`, which is `coarse.refined()`."""
    if coarse.grid is not None:
        _, counts = coarse.grid
        children = np.ones([2] * dimension)
        return lambda values: np.kron(values.reshape(counts), children).ravel()
    if isinstance(coarse, MeshFile):
        # Subdivision lists the children of each cell together.
        return lambda values: np.repeat(values, 2**dimension)
    return _between_unnested_meshes(coarse.tissue(), fine.tissue())


def _between_unnested_meshes(coarse: Tissue, fine: Tissue) -> Prolongation:
    """An average of the nearest coarse cells, weighted by inverse distance.

    The weights are balanced until each coarse cell hands on its own mass, so noise keeps its share
    of each long mode. That is iterative proportional fitting.
    """
    from scipy.spatial import KDTree

    coarse_centroids, coarse_shares = _centroids_and_volume_shares(coarse)
    fine_centroids, fine_shares = _centroids_and_volume_shares(fine)
    coarse_count = len(coarse_centroids)

    # Each of these is (fine cells, neighbours).
    neighbours = min(coarse_count, 2 * coarse.dimension + 2)
    distances, nearest = KDTree(coarse_centroids).query(fine_centroids, k=np.arange(neighbours) + 1)
    weights = (distances / distances[:, -1:] + 0.1) ** -4

    for _ in range(_BALANCING_ROUNDS):
        received = weights * fine_shares[:, None]
        handed_on = np.bincount(nearest.ravel(), received.ravel(), coarse_count)
        weights *= coarse_shares[nearest] / handed_on[nearest]
        weights /= weights.sum(axis=1, keepdims=True)
    return lambda values: (weights * values[nearest]).sum(axis=1)


def _centroids_and_volume_shares(tissue: Tissue) -> tuple[np.ndarray, np.ndarray]:
    corners = tissue.points[tissue.cells]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return corners.mean(axis=1), volumes / volumes.sum()
