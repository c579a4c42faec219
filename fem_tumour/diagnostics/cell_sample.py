"""A bounded sample of cells that stands for the tissue, and is the same on any number of ranks."""

import numpy as np

SAMPLE_SIZE = 4096


def chances(shares: np.ndarray, prominence: np.ndarray) -> np.ndarray:
    """Each cell's chance to be drawn. Half of the sample goes to where the pattern stands out.

    Args:
        shares: Each cell's share of the tissue.
        prominence: Its squared departure from the field's mean, over the field's variance.
    """
    return np.minimum(1, SAMPLE_SIZE * shares * (1 + prominence) / 2)


def lots(cell_index: np.ndarray) -> np.ndarray:
    """A number from 0 to 1 for each cell of the original mesh, spread by the golden ratio."""
    return (cell_index + 1) * ((5**0.5 - 1) / 2) % 1
