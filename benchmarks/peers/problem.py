"""The paper's model on a grid, as the peers are given it."""

from dataclasses import dataclass

import numpy as np

# The baseline parameters.
D1 = 0.01
D2 = 0.1
D3 = 1.0
SIGMA0 = 0.1
SIGMA1 = 0.5
DELTA = 0.3
BETA = 0.4
ALPHA = 0.5
GAMMA = 0.5
ELL = 1.0


@dataclass(frozen=True)
class Problem:
    start: np.ndarray
    """[species, x] or [species, x, y]."""
    spacing: float
    xi: float
    end: float
