"""A first guess for Newton's method from the last four states, where TS takes the last six.

An extrapolation multiplies what earlier solves have left over: by up to 63 through six states, and
by 15 through four. It does the same to each kink in time, as where a facet's upwind cell changes.
So wherever the cubic comes nearly as close, its error takes fewer Krylov iterations to remove.
"""

import math

import numpy as np

_STATES = 4


class CubicGuess:
    """Keeps the last states of this rank. No method is collective."""

    def __init__(self, size: int) -> None:
        self._states = np.zeros((_STATES, size))
        self._times = [0.0] * _STATES
        self._count = 0

    @property
    def is_ready(self) -> bool:
        return self._count >= _STATES

    @property
    def latest(self) -> np.ndarray:
        """The state that was kept last."""
        return self._states[(self._count - 1) % _STATES]

    def forget(self) -> None:
        self._count = 0

    def keep(self, time: float, state: np.ndarray) -> None:
        """It takes the place of the oldest."""
        self._times[self._count % _STATES] = time
        self._count += 1
        self.latest[:] = state

    def extrapolate(self, time: float, out: np.ndarray) -> None:
        """By Lagrange's formula."""
        weights = [
            math.prod((time - other) / (node - other) for other in self._times if other != node)
            for node in self._times
        ]
        np.dot(weights, self._states, out=out)
