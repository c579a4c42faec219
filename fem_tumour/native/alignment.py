"""Arrays that begin on a cache line, so that no vector of four numbers in them straddles two."""

import math

import numpy as np

_CACHE_LINE = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    """A C-ordered array of doubles."""
    size = math.prod(shape)
    room = np.zeros(size + _CACHE_LINE // 8)
    start = -room.ctypes.data % _CACHE_LINE // 8
    return room[start : start + size].reshape(shape)
