"""Cartesian cells, and their partition into one block for each rank.

Every rank makes only its own share of the cells, so no rank ever holds the whole grid. A "position"
is a cell's or a point's integer coordinates, in an array of the shape (dimension, count).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.meshing.periodicity import AXES

if TYPE_CHECKING:
    from mpi4py import MPI

type Partitioner = Callable[..., object]
"""DOLFINx calls it to learn which rank owns each cell, and which ranks need it as a ghost."""


@dataclass(frozen=True)
class Grid:
    """Cells that are numbered as in a C array indexed [x, y, z]. Each tuple goes by axis."""

    size: tuple[float, ...]
    cells: tuple[int, ...]
    blocks: tuple[int, ...]
    """How many ranks share each axis."""
    symmetry: str | None = None
    periodic: tuple[str, ...] = ()

    @classmethod
    def split(cls, size: tuple[float, ...], cells: tuple[int, ...], ranks: int) -> Grid:
        """Give each prime factor of `ranks`, largest first, to the axis with the longest blocks.

        Ties go to x: the slowest index.
        """
        blocks = [1] * len(cells)
        for factor in reversed(_prime_factors(ranks)):
            longest_axis = int(np.argmax(np.divide(cells, blocks)))
            blocks[longest_axis] *= factor
        return cls(size, cells, tuple(blocks))

    def with_cells(self, cells: tuple[int, ...]) -> Grid:
        """The same tissue on the same ranks, with other counts of cells."""
        blocks = Grid.split(self.size, cells, math.prod(self.blocks)).blocks
        return replace(self, cells=cells, blocks=blocks)

    @property
    def spacing(self) -> np.ndarray:
        return np.divide(self.size, self.cells)

    @property
    def wraps(self) -> list[bool]:
        """Whether each axis is periodic."""
        return [name in self.periodic for name in AXES[: len(self.cells)]]

    def extent(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The first cell of a rank's block along each axis, and the one past its last."""
        block = np.array(np.unravel_index(rank, self.blocks))
        first = _divide_rounding_up(block * self.cells, self.blocks)
        past_last = _divide_rounding_up((block + 1) * self.cells, self.blocks)
        return first, past_last

    def owner(self, positions: np.ndarray) -> np.ndarray:
        """The rank of the cell at each position."""
        block = [
            index * blocks // cells
            for index, blocks, cells in zip(positions, self.blocks, self.cells)
        ]
        return np.ravel_multi_index(block, self.blocks).astype(np.int32)

    def share(self, comm: MPI.Comm) -> tuple[np.ndarray, np.ndarray, Partitioner | None]:
        """This rank's share of the cells and of the points, and what sends them to their blocks.

        At the high end of a periodic axis, a cell has the points of the low end.
        """
        point_shape = tuple(count + 1 for count in self.cells)
        points = _share_of_positions(point_shape, comm).T * np.array(self.size) / self.cells

        positions = _share_of_positions(self.cells, comm)
        first_corners = np.ravel_multi_index(tuple(positions), point_shape)
        corner_offsets = np.ravel_multi_index(tuple(self._corner_positions), point_shape)
        cells = first_corners[:, None] + corner_offsets
        for axis in np.flatnonzero(self.wraps):
            is_high = positions[axis, :, None] + self._corner_positions[axis] == self.cells[axis]
            cells[is_high] -= self.cells[axis] * math.prod(point_shape[axis + 1 :])

        partitioner = self._partitioner(positions) if comm.size > 1 else None
        return cells, points, partitioner

    def corners(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For cells by their numbers: the (cells, corners) numbers of points, and their places."""
        positions = np.array(np.unravel_index(cells, self.cells))
        corners = positions[:, :, None] + self._corner_positions[:, None]
        numbers = np.ravel_multi_index(tuple(corners), np.add(self.cells, 1))
        return numbers, np.moveaxis(corners, 0, -1) * np.array(self.size) / self.cells

    @property
    def _corner_positions(self) -> np.ndarray:
        """Those of the first cell. DOLFINx lists them with x changing fastest."""
        return np.array(list(np.ndindex(*[2] * len(self.cells)))).T[::-1]

    def _partitioner(self, positions: np.ndarray) -> Partitioner:
        """Each cell goes to its owner, and as a ghost to the owners of its facet neighbours."""
        from dolfinx.cpp.graph import AdjacencyList_int32

        owners = [self.owner(positions)]
        for axis, count in enumerate(self.cells):
            for shift in (-1, 1):
                neighbours = positions.copy()
                beside = positions[axis] + shift
                neighbours[axis] = beside % count if self.wraps[axis] else beside.clip(0, count - 1)
                owners.append(self.owner(neighbours))

        # A row for each cell: its own rank, and then those of its neighbours.
        ranks = np.column_stack(owners)
        is_destination = ranks != ranks[:, :1]
        is_destination[:, 0] = True
        # Around a periodic axis, both neighbours may be on one rank.
        is_destination[:, 2::2] &= ranks[:, 2::2] != ranks[:, 1::2]
        offsets = np.concatenate([[0], np.cumsum(is_destination.sum(axis=1))]).astype(np.int32)
        return lambda *_: AdjacencyList_int32(ranks[is_destination], offsets)


def _share_of_positions(shape: tuple[int, ...], comm: MPI.Comm) -> np.ndarray:
    """An even share of all positions, consecutive in their numbering."""
    total = math.prod(shape)
    start = total * comm.rank // comm.size
    stop = total * (comm.rank + 1) // comm.size
    return np.array(np.unravel_index(np.arange(start, stop), shape))


def _prime_factors(number: int) -> list[int]:
    """Rising, with repeats."""
    factors = []
    for divisor in range(2, number + 1):
        while number % divisor == 0:
            factors.append(divisor)
            number //= divisor
    return factors


def _divide_rounding_up(numerators: np.ndarray, denominators: tuple[int, ...]) -> np.ndarray:
    return -(-numerators // denominators)
