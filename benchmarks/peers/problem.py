"""The paper's model on a grid, as the peers are given it."""

from dataclasses import dataclass

import numpy as np

D1, D2, D3, SIGMA0, SIGMA1, DELTA, BETA, ALPHA, GAMMA, ELL = (
    0.01,
    0.1,
    1.0,
    0.1,
    0.5,
    0.3,
    0.4,
    0.5,
    0.5,
    1.0,
)


@dataclass(frozen=True)
class Problem:
    start: np.ndarray
    """[species, x] or [species, x, y]."""
    spacing: float
    xi: float
    end: float
