"""Cartesian cells. Every rank makes its own share and owns one block, so no rank ever holds the whole grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


@dataclass(frozen=True)
class Grid:
    """A grid whose cells are numbered as in a C array indexed [x, y, z], cut into `blocks` for the ranks."""

    size: tuple[float, ...]
    cells: tuple[int, ...]
    blocks: tuple[int, ...]

    @classmethod
    def split(cls, size: tuple[float, ...], cells: tuple[int, ...], ranks: int) -> "Grid":
        """Give each prime factor of `ranks` to the axis whose blocks are longest. Ties go to x: the slowest index."""
        blocks = [1] * len(cells)
        while ranks > 1:
            factor = max(
                p for p in range(2, ranks + 1) if ranks % p == 0 and all(p % q for q in range(2, p))
            )
            blocks[int(np.argmax(np.divide(cells, blocks)))] *= factor
            ranks //= factor
        return cls(size, cells, tuple(blocks))

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.size, self.cells)

    def extent(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The first cell of a rank's block along each axis, and the one past its last."""
        place = np.array(np.unravel_index(rank, self.blocks))
        return -(-place * self.cells // self.blocks), -(-(place + 1) * self.cells // self.blocks)

    def owner(self, position: np.ndarray) -> np.ndarray:
        """The rank of the cells at (dimension, n) integer positions."""
        block = [
            along * count // cells for along, count, cells in zip(position, self.blocks, self.cells)
        ]
        return np.ravel_multi_index(block, self.blocks).astype(np.int32)

    def share(self, comm: Any) -> tuple[np.ndarray, np.ndarray, Any]:
        """This rank's slice of the cells and of the points, and the partitioner that sends them to their blocks."""
        from dolfinx.cpp.graph import AdjacencyList_int32

        def my_slice(shape: tuple[int, ...]) -> np.ndarray:
            total = math.prod(shape)
            numbers = np.arange(
                total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size
            )
            return np.array(np.unravel_index(numbers, shape))

        dimension, point_shape = len(self.cells), tuple(count + 1 for count in self.cells)
        position = my_slice(self.cells)
        # DOLFINx lists a cell's corners with x changing fastest.
        corners = [
            [corner >> axis & 1 for axis in range(dimension)] for corner in range(2**dimension)
        ]
        steps = np.ravel_multi_index(tuple(np.transpose(corners)), point_shape)
        cells = np.ravel_multi_index(tuple(position), point_shape)[:, None] + steps
        points = my_slice(point_shape).T * np.array(self.size) / self.cells
        if comm.size == 1:
            return cells, points, None

        ranks = [self.owner(position)]
        for axis in range(dimension):
            for shift in (-1, 1):
                beside = position.copy()
                beside[axis] = np.clip(beside[axis] + shift, 0, self.cells[axis] - 1)
                ranks.append(self.owner(beside))
        table = np.column_stack(ranks)
        wanted = table != table[:, :1]
        wanted[:, 0] = True
        offsets = np.concatenate([[0], np.cumsum(wanted.sum(axis=1))]).astype(np.int32)
        return cells, points, lambda *_: AdjacencyList_int32(table[wanted], offsets)
