"""What a scheme's numbers stand for: the cells' means, or the values at their centroids.

The two agree to second order. Only the high-order flux on Cartesian cells must tell them apart.
"""

import numpy as np

from fem_tumour.discretisation.grid_peaks import peaks
from fem_tumour.discretisation.grid_values import Ceilings, to_centroids, to_means
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.grid_blocks import GridBlocks


class Sampling:
    """Tables here are (own cells, columns).

    Args:
        mesh: The cells.
        at_centroids: Whether the scheme works on values at the centroids of Cartesian cells.
    """

    def __init__(self, mesh: Mesh, at_centroids: bool) -> None:
        self.at_centroids = at_centroids
        self._blocks = GridBlocks(mesh) if at_centroids else None

    def to_means(self, table: np.ndarray, ceilings: Ceilings) -> np.ndarray:
        """Collective. From the scheme's own values."""
        if self._blocks is None:
            return table
        return self._blocks.on_cells(to_means(self._blocks, self._blocks.block(table), ceilings))

    def peaks(self, table: np.ndarray) -> list[float] | None:
        """Collective. Each column's highest value between the centroids, if that can be told."""
        return peaks(self._blocks, self._blocks.block(table)) if self._blocks else None

    def from_means(self, table: np.ndarray, ceilings: Ceilings) -> np.ndarray:
        """Collective. To the scheme's own values."""
        if self._blocks is None:
            return table
        block = self._blocks.block(table)
        return self._blocks.on_cells(to_centroids(self._blocks, block, ceilings))
