"""The order in which the kernel sweeps a mesh, so that it fetches each array from memory once.

DOLFINx gives neighbouring cells nearby numbers, and facets go by their lower cell. So the sweep
has two fronts. The first loads cells and fits their gradients, just before a facet reads them.
The second finishes the cells that have had all their facets. Gradients and inflows are needed only
in the *window* between the two, so their arrays have that length, and stay in the cache.
"""

from typing import NamedTuple

import numpy as np

from fem_tumour.discretisation.facets import CHUNK


class Window(NamedTuple):
    cells_read: np.ndarray
    """For each chunk of facets, how many own cells must be loaded before it."""
    length: int
    """A power of 2. An own cell's row in the window is its number modulo this."""


def window_for(left: np.ndarray, others: list[np.ndarray], owned: int) -> Window:
    """The window of some facets, in whole chunks.

    Args:
        left: The lower cell of each facet, in rising order.
        others: Arrays with the other cells that each facet reads.
        owned: The number of own cells. Ghosts are loaded before the sweep.
    """
    highest = left[CHUNK - 1 :: CHUNK]
    for cells in others if len(left) else []:
        by_chunk = cells.reshape(len(highest), -1)
        highest = np.maximum(highest, by_chunk.max(axis=1, where=by_chunk < owned, initial=0))
    cells_read = np.maximum.accumulate(highest) + 1

    # Either front moves by whole chunks of cells.
    widest = int((cells_read - left[::CHUNK]).max(initial=0)) + 2 * CHUNK
    return Window(cells_read.astype(np.int32), 1 << (widest - 1).bit_length())
