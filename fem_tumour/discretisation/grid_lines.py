"""The lines of Cartesian cells that the high-order flux reads.

They reach beyond the mesh's one layer of ghost cells. At a wall they turn back, so that they see
the mirror image of the tissue. That is exact where nothing crosses the wall. Along a periodic
axis they go on at the other end.
"""

from functools import cached_property

import dolfinx
import numpy as np

from fem_tumour.discretisation.facets import InteriorFacets
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.grid_blocks import GridBlocks
from fem_tumour.model.terms.high_order import REACH

_MPI_TAG = 9


class GridLines:
    """Making one is collective.

    Attributes:
        index_map: The mesh's cells and ghosts, and then the further ghosts that lines reach.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._blocks = GridBlocks(mesh)

        first, end = mesh.index_map.local_range
        numbers = self._blocks.widened(self._blocks.block(np.arange(first, end)), REACH)
        is_foreign = (numbers < first) | (numbers >= end)
        ghosts = np.asarray(mesh.index_map.ghosts)
        ghosts = np.concatenate([ghosts, np.setdiff1d(numbers[is_foreign], ghosts)])
        ends = mesh.comm.allgather(end)
        owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
        self.index_map = dolfinx.common.IndexMap(mesh.comm, mesh.owned, ghosts, owners, _MPI_TAG)

        # The widened block, with each cell's index on this rank.
        self._cells = (numbers - first).astype(np.int32)
        order = np.argsort(ghosts)
        found = np.searchsorted(ghosts, numbers[is_foreign], sorter=order)
        self._cells[is_foreign] = mesh.owned + order[found]

    def extended(self, values: np.ndarray) -> np.ndarray:
        """Collective. The own cells' rows of a table, and then those of all the ghosts."""
        owned = self._mesh.owned
        width = values.shape[1]
        if not width:
            return np.zeros((owned + self.index_map.num_ghosts, 0))

        vector = dolfinx.la.vector(self.index_map, width)
        vector.array[: owned * width] = values[:owned].ravel()
        vector.scatter_forward()
        return vector.array.reshape(-1, width).copy()

    @cached_property
    def around(self) -> np.ndarray:
        """(own cells, axes, 2, REACH - 1): the nearest cells down each axis, and then up it."""
        strides = self._strides[:, None, None]
        offsets = strides * np.array([[-1], [1]]) * np.arange(1, REACH)
        return self._cells.ravel()[self._places[:, None, None, None] + offsets]

    def outer_cells(self, facets: InteriorFacets) -> np.ndarray:
        """(facets, 2 REACH - 2): each facet's line from left to right, but for its own cells."""
        left = self._places[facets.left]
        apart = self._positions[facets.right] - self._positions[facets.left]
        # Across a seam, the neighbour's position lies the other way.
        step = np.where(abs(apart) > 1, -np.sign(apart), apart) @ self._strides
        distances = [*range(1 - REACH, 0), *range(2, REACH + 1)]
        return np.column_stack([self._cells.ravel()[left + step * each] for each in distances])

    @cached_property
    def _strides(self) -> np.ndarray:
        shape = self._cells.shape
        return np.array([np.prod(shape[axis + 1 :], dtype=int) for axis in range(len(shape))])

    @cached_property
    def _positions(self) -> np.ndarray:
        """(cells with ghosts, axes)."""
        return np.transpose(np.unravel_index(self._mesh.original, self._blocks.grid.cells))

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each own cell lies in the widened block, laid flat."""
        return (self._positions[: self._mesh.owned] - self._blocks.low + REACH) @ self._strides
