"""The highest value of a smooth field on Cartesian cells, which most often lies between centroids.

Along each axis, a parabola goes through the logarithms in the highest cell and its two neighbours.
That is exact for a Gaussian, as a focus nearly is.
"""

import numpy as np

from fem_tumour.mesh.grid_blocks import GridBlocks

# A top is round if the curvature beside it is within this factor of its own. A plateau's is not.
_ROUND = 5


def peaks(blocks: GridBlocks, block: np.ndarray) -> list[float]:
    """Collective. That of each column, from a block of the values at the centroids."""
    is_top = np.ones(block.shape, bool)
    log_rise = np.zeros(block.shape)
    for axis in range(block.ndim - 1):
        logs = np.log(np.maximum(blocks.widened_along(block, axis, 2, 2), 1e-300))
        slope = (logs[3:-1] - logs[1:-3]) / 2
        bends = -np.diff(logs, 2, axis=0)
        bend = bends[1:-1]

        is_round = (bend > 0) & (_ROUND * np.minimum(bends[:-2], bends[2:]) > bend)
        rise = np.divide(slope**2, 2 * bend, out=np.zeros_like(bend), where=is_round)
        log_rise += np.moveaxis(rise, 0, axis)
        is_top &= np.moveaxis(logs[2:-2] >= np.maximum(logs[3:-1], logs[1:-3]), 0, axis)

    tops = block * np.exp(np.where(is_top, log_rise, 0))
    own = tops.reshape(-1, block.shape[-1]).max(axis=0, initial=-np.inf)
    return np.max(blocks.comm.allgather(own), axis=0).tolist()
