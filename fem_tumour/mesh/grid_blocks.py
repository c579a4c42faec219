"""Values on Cartesian cells as arrays that are indexed [x, y, z], and the parts of other ranks.

A *block* is such an array over a box of cells. Any further axes, such as that of the species,
follow those of the grid.
"""

from functools import cached_property

import numpy as np

from fem_tumour.mesh.distributed_mesh import Mesh


class GridBlocks:
    """Goes between the mesh's order of cells and blocks.

    Attributes:
        grid: That of the mesh.
        low: The first own cell along each axis.
        high: The one past the last.
    """

    def __init__(self, mesh: Mesh) -> None:
        assert mesh.grid is not None
        self.grid = mesh.grid
        self.comm = mesh.comm
        self.low, self.high = self.grid.extent(mesh.comm.rank)
        self._original = mesh.original[: mesh.owned]

    def block(self, values: np.ndarray) -> np.ndarray:
        """This rank's, from values on its own cells."""
        flat = np.empty_like(values)
        flat[self._places] = values
        return flat.reshape(*(self.high - self.low), *values.shape[1:])

    def on_cells(self, block: np.ndarray) -> np.ndarray:
        """The inverse of `block`."""
        return block.reshape(-1, *block.shape[len(self.low) :])[self._places]

    def widened(self, block: np.ndarray, width: int) -> np.ndarray:
        """Collective. This rank's block with so many more cells on each side."""
        return self.box(block, self.low - width, self.high + width)

    def widened_along(self, block: np.ndarray, axis: int, below: int, above: int) -> np.ndarray:
        """Collective. The same along one axis alone, which becomes the first."""
        unit = np.eye(len(self.low), dtype=int)[axis]
        box = self.box(block, self.low - below * unit, self.high + above * unit)
        return np.ascontiguousarray(np.moveaxis(box, axis, 0))

    def box(self, block: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Collective. Any box, from each rank's own block. Beyond a wall lies its mirror image.

        Beyond the end of a periodic axis lies its other end.
        """
        wanted = [
            (np.mod if wraps else _mirrored)(np.arange(first, end), count)
            for first, end, count, wraps in zip(low, high, self.grid.cells, self.grid.wraps)
        ]
        if self.comm.size == 1:
            return _picked(block, wanted)

        def within(indices: list[np.ndarray], rank: int) -> list[np.ndarray]:
            """Along each axis, which of the indices a rank's block holds."""
            bounds = zip(indices, *self.grid.extent(rank))
            return [np.flatnonzero((first <= each) & (each < end)) for each, first, end in bounds]

        def own_part(indices: list[np.ndarray]) -> np.ndarray:
            held = zip(indices, within(indices, self.comm.rank), self.low)
            return _picked(block, [each[chosen] - first for each, chosen, first in held])

        parts = self.comm.alltoall([own_part(indices) for indices in self.comm.allgather(wanted)])
        box = np.empty((*(high - low), *block.shape[len(low) :]), block.dtype)
        for rank, part in enumerate(parts):
            box[np.ix_(*within(wanted, rank))] = part
        return box

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each own cell lies in the block, laid flat."""
        positions = np.array(np.unravel_index(self._original, self.grid.cells))
        return np.ravel_multi_index(tuple(positions - self.low[:, None]), self.high - self.low)


def _mirrored(indices: np.ndarray, count: int) -> np.ndarray:
    within_period = indices % (2 * count)
    return np.minimum(within_period, 2 * count - 1 - within_period)


def _picked(block: np.ndarray, indices: list[np.ndarray]) -> np.ndarray:
    for axis, along_axis in enumerate(indices):
        if not np.array_equal(along_axis, np.arange(block.shape[axis])):
            block = block.take(along_axis, axis)
    return block
