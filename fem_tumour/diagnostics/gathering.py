"""How far a species has gathered into a single cell, as it does on the way to a blow-up."""

from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics.cells import Cells


class Peak(NamedTuple):
    """The highest value of a species, over all ranks."""

    value: float
    around: float
    """The mean over the cells that share a facet with its own."""
    rank: int
    cell: int


def peak_of(cells: Cells, values: np.ndarray) -> Peak:
    """Collective. `values` are those of the owned cells."""
    with_ghosts = cells.with_ghosts(values)
    own = Peak(-np.inf, 0.0, cells.rank, 0)
    if len(values):
        cell = int(np.argmax(values))
        left, right = cells.facets.left, cells.facets.right
        neighbours = np.concatenate([right[left == cell], left[right == cell]])
        around = with_ghosts[neighbours].mean() if len(neighbours) else values[cell]
        own = Peak(float(values[cell]), float(around), cells.rank, cell)
    return max(cells.allgather(own))
