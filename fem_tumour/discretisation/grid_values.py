"""On Cartesian cells: from the values at the centroids to the means over the cells, and back.

The high-order flux works on the first, and frames hold the second. With the central difference d,

    mean = value + d(d/24 - 17 d^3/5760 + ...) value

along each axis in turn. That is a difference of fluxes, so both have the same mass. The series
means nothing for a field that jumps from cell to cell, whose values stand for its means.
"""

from collections.abc import Mapping

import numpy as np

from fem_tumour.mesh.grid_blocks import GridBlocks

# The weights of the first, third and fifth differences.
_TO_MEANS = (1 / 24, -17 / 5760, 367 / 967680)
_TO_CENTROIDS = (-1 / 24, 3 / 640, -5 / 7168)
_MARGIN = len(_TO_MEANS)

# The fifth differences over the first, in the root mean square, are 8.4 for a jump.
_SURELY_SMOOTH = 4
_SURELY_ROUGH = 7

type Ceilings = Mapping[int, float]
"""The level that a column may not pass, for each column that has one."""


def to_means(blocks: GridBlocks, block: np.ndarray, ceilings: Ceilings) -> np.ndarray:
    """Collective. From a block of values at the centroids. Its last axis counts the columns."""
    return _converted(blocks, block, ceilings, _TO_MEANS)


def to_centroids(blocks: GridBlocks, block: np.ndarray, ceilings: Ceilings) -> np.ndarray:
    """Collective. The inverse of `to_means`, to the order of the series."""
    return _converted(blocks, block, ceilings, _TO_CENTROIDS)


def smoothness(blocks: GridBlocks, block: np.ndarray) -> np.ndarray:
    """Collective. For each column: 1 if a polynomial describes it well, down to 0 for jumps."""
    first, fifth = norms_of_differences(blocks, block, orders=(1, 5))
    roughness = fifth / np.where(first > 0, first, 1)
    return np.clip((_SURELY_ROUGH - roughness) / (_SURELY_ROUGH - _SURELY_SMOOTH), 0, 1)


def norms_of_differences(
    blocks: GridBlocks, block: np.ndarray, orders: tuple[int, ...]
) -> np.ndarray:
    """Collective. (orders, columns): their root mean squares, over each column's largest value."""
    columns = block.shape[-1]
    own_peaks = [abs(block[..., i]).max(initial=0) for i in range(columns)]
    peaks = np.max(blocks.comm.allgather(own_peaks), axis=0)
    block = block / np.where(peaks > 0, peaks, 1)

    squares = np.zeros((len(orders), columns), block.dtype)
    for axis in range(block.ndim - 1):
        for row, order in enumerate(orders):
            along = blocks.widened_along(block, axis, order // 2, (order + 1) // 2)
            differences = np.diff(along, order, axis=0).reshape(-1, columns)
            squares[row] += np.einsum("ij,ij->j", differences, differences)
    return np.sqrt(blocks.comm.allreduce(squares) / np.prod(blocks.grid.cells))


def room_within_bounds(values: np.ndarray, ceilings: Ceilings) -> np.ndarray:
    """How far each value is from 0, or from its ceiling if that is nearer."""
    room = _size(values)
    for column, ceiling in ceilings.items():
        room[..., column] = np.minimum(room[..., column], _size(ceiling - values[..., column]))
    return room


def _size(values: np.ndarray) -> np.ndarray:
    """The absolute value. A complex one keeps the derivative that it carries."""
    return np.where(values.real < 0, -values, values) if np.iscomplexobj(values) else abs(values)


def _converted(
    blocks: GridBlocks, block: np.ndarray, ceilings: Ceilings, weights: tuple[float, ...]
) -> np.ndarray:
    share = smoothness(blocks, block)
    for axis in range(block.ndim - 1):
        along = blocks.widened_along(block, axis, _MARGIN, _MARGIN)

        # On each facet of the own cells, from the highest difference down.
        first = np.diff(along, axis=0)
        third = np.diff(first, 2, axis=0)
        fifth = np.diff(third, 2, axis=0)
        flux = share * (weights[0] * first[2:-2] + weights[1] * third[1:-1] + weights[2] * fifth)

        # A cell has two facets, so none loses its sign, and an empty one stays empty.
        room = room_within_bounds(along[_MARGIN - 1 : 1 - _MARGIN], ceilings)
        most = np.minimum(room[:-1], room[1:]) / 3
        flux = np.minimum(np.maximum(flux, -most), most)
        block = np.moveaxis(along[_MARGIN:-_MARGIN] + np.diff(flux, axis=0), 0, axis)
    return block
