"""The arithmetic of an explicit method with a three-term recurrence, on any mesh and under either assembly."""

import numpy as np

from fem_tumour.discretisation.operator import Operator
from fem_tumour.stepping.step_control.error_floors import ErrorFloors


class Stages:
    """With Y the state at the start of a step and F its rate, each stage is

        Y + a (last - Y) + b (the one before - Y) + dt (c R(last) + d F),

    and adds e dt times the sources in `last` to the supplied masses. Its row holds a, b, c, d, e and three more
    numbers, most often 1, 0 and 0. The first multiplies the stage's change from Y, and the other two add multiples of
    the changes in the last two steps.
    Every method is collective.
    """

    def __init__(self, operator: Operator) -> None:
        self._operator = operator
        arrays = np.zeros((7, *operator.scheme.shape))
        (
            self._start,
            self._slope,
            self._last,
            self._older,
            self._rate,
            self._before,
            self._earlier,
        ) = arrays
        self._supplied = np.zeros(operator.scheme.shape[1])
        self._error_floors = ErrorFloors(operator.scheme.shape, operator.scheme.mesh.comm)

    def close(self) -> None:
        pass

    def load(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._start[:], self._slope[:] = state, rate

    @property
    def state(self) -> np.ndarray:
        """At the start of the step."""
        return self._start

    def candidate(self) -> np.ndarray:
        """The last stage."""
        return self._last

    def advance(
        self, t: float, dt: float, first: float, shares: np.ndarray, rows: np.ndarray
    ) -> None:
        """All stages of a step from t. The first is Y + first dt F. The others take R at their shares of dt."""
        self._dt, self._older[:], self._supplied[:] = dt, self._start, 0
        self._last[:] = self._start + first * dt * self._slope
        for share, row in zip(shares.tolist(), rows):
            self._stage(t + share * dt, row)

    def _stage(self, t: float, row: np.ndarray) -> None:
        (a, b, c, d, e, *memory), start, dt = row.tolist(), self._start, self._dt
        self._operator.rate(t, self._last, self._rate)
        self._supplied += e * dt * self._operator.sources
        change = (
            a * (self._last - start)
            + b * (self._older - start)
            + c * dt * self._rate
            + d * dt * self._slope
        )
        if memory != [1, 0, 0]:
            change = (
                memory[0] * change
                + memory[1] * (start - self._before)
                + memory[2] * (self._before - self._earlier)
            )
        np.add(start, change, out=self._older)
        self._last, self._older = self._older, self._last

    def finish(
        self, t: float, limits: np.ndarray, relative: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Judge the last stage, on this rank's cells. `limits` and the second result are those of `ErrorFloors`.

        The rows of the first result are those of `Operator.statistics`, then its sources, the supplied masses, and the
        sum of the squared errors over their tolerances.
        """
        start, last = self._start, self._last
        self._operator.rate(t, last, self._rate)
        error = 0.8 * (start - last) + 0.4 * self._dt * (self._slope + self._rate)
        # The stage before the last is no longer needed.
        floors = self._older
        extremes = self._error_floors(limits, start, last, floors)
        error /= relative * (floors + np.maximum(abs(start), abs(last)))
        squares = np.einsum("ij,ij->j", error, error)
        return np.vstack(
            [self._operator.statistics(last), self._operator.sources, self._supplied, squares]
        ), extremes

    def accept(self) -> None:
        self._earlier, self._before, self._start, self._last = (
            self._before,
            self._start,
            self._last,
            self._earlier,
        )
        self._slope, self._rate = self._rate, self._slope
