"""The arithmetic of a Runge-Kutta-Chebyshev step, apart from its coefficients and its control.

With y0 the state at the start of a step and F0 its rate, stage j is

    y_j = y0 + mu (y_{j-1} - y0) + nu (y_{j-2} - y0) + dt (mu~ R(y_{j-1}) + gamma~ F0),

in the symbols of Sommeijer, Shampine and Verwer (1997). A stage's *row* holds mu, nu, mu~ and
gamma~, then the weight b of the sources in y_{j-1} in the supplied masses, and then three weights
that are most often 1, 0 and 0. The first multiplies the stage's change from y0, and the other two
add multiples of the changes in the last two steps.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.stepping.step_control.error_floors import ErrorFloors

if TYPE_CHECKING:
    from fem_tumour.stepping.ode_system import System


class Stages(ABC):
    """Holds the states of a step. Every method is collective."""

    @abstractmethod
    def load(self, state: np.ndarray, rate: np.ndarray) -> None:
        """Take y0 and F0."""

    @property
    @abstractmethod
    def state(self) -> np.ndarray:
        """y0."""

    @abstractmethod
    def candidate(self) -> np.ndarray:
        """The last stage."""

    @abstractmethod
    def advance(
        self, t: float, dt: float, first: float, shares: np.ndarray, rows: np.ndarray
    ) -> None:
        """Run all stages of a step from t.

        Args:
            t: The time of y0.
            dt: The length of the step.
            first: The first stage is y0 + first dt F0.
            shares: For each later stage, the share of dt at which it takes R.
            rows: For each later stage, its row.
        """

    @abstractmethod
    def finish(
        self, t: float, limits: np.ndarray, relative: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take the rate of the last stage, and estimate its error on this rank.

        Args:
            t: The time of the last stage.
            limits: From `Scarcity.limits`.
            relative: The relative tolerance.

        Returns:
            Six rows over the components: the three of `System.local_statistics`, the sources, the
            supplied masses, and the sum of the squared errors over their tolerances. Then the
            extremes of `ErrorFloors`.
        """

    @abstractmethod
    def accept(self) -> None:
        """The last stage becomes y0."""

    def close(self) -> None:  # noqa: B027 - only MPI's requests need it
        """Free what the garbage collector cannot."""


class ArrayStages(Stages):
    """In NumPy, for any system."""

    def __init__(self, system: System) -> None:
        self._system = system
        size = system.layout.size
        self._start, self._start_rate = np.zeros((2, size))
        # The last stage with its rate, and the stage before it.
        self._last, self._rate, self._older = np.zeros((3, size))
        # The starts of the last two steps.
        self._before, self._earlier = np.zeros((2, size))
        self._supplied = np.zeros(len(system.layout.components))
        self._error_floors = ErrorFloors(system.layout)
        self._dt = 0.0

    def load(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._start[:] = state
        self._start_rate[:] = rate

    @property
    def state(self) -> np.ndarray:
        return self._start

    def candidate(self) -> np.ndarray:
        return self._last

    def advance(
        self, t: float, dt: float, first: float, shares: np.ndarray, rows: np.ndarray
    ) -> None:
        self._dt = dt
        self._supplied[:] = 0
        self._older[:] = self._start
        self._last[:] = self._start + first * dt * self._start_rate
        for share, row in zip(shares.tolist(), rows):
            self._stage(t + share * dt, row)

    def _stage(self, t: float, row: np.ndarray) -> None:
        mu, nu, mu_tilde, gamma_tilde, b, *memory = row.tolist()
        start, dt = self._start, self._dt
        self._system.rate(t, self._last, self._rate)
        self._supplied += b * dt * self._system.sources

        change = mu * (self._last - start) + nu * (self._older - start)
        change += mu_tilde * dt * self._rate
        change += gamma_tilde * dt * self._start_rate
        if memory != [1, 0, 0]:
            change *= memory[0]
            change += memory[1] * (start - self._before)
            change += memory[2] * (self._before - self._earlier)

        np.add(start, change, out=self._older)
        self._last, self._older = self._older, self._last

    def finish(
        self, t: float, limits: np.ndarray, relative: float
    ) -> tuple[np.ndarray, np.ndarray]:
        system, start, last = self._system, self._start, self._last
        system.rate(t, last, self._rate)
        self._error_floors.find(limits, start, last)

        error = 0.8 * (start - last) + 0.4 * self._dt * (self._start_rate + self._rate)
        error /= relative * (self._error_floors.floors + np.maximum(abs(start), abs(last)))
        squares = [np.einsum("i,i", column, column) for column in system.layout.columns(error)]

        sums = np.vstack([system.local_statistics(last), system.sources, self._supplied, squares])
        return sums, self._error_floors.extremes

    def accept(self) -> None:
        spare = self._earlier
        self._earlier = self._before
        self._before = self._start
        self._start = self._last
        self._last = spare
        self._start_rate, self._rate = self._rate, self._start_rate
