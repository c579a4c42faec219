"""Runge-Kutta-Chebyshev steps: explicit, with as many stages as stability needs.

The method and its error estimate are those of Sommeijer, Shampine and Verwer's RKC. A step of s stages is stable for
rates of decay up to about 0.65 s^2 / dt. Its error is close to a known multiple of the third derivative, which the
last three steps give, so most of that error is taken off at no further cost.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fem_tumour.stepping.explicit.stages import Stages
from fem_tumour.stepping.step_control.tolerances import Accuracy
from fem_tumour.stepping.stepper import Method, Problem

_DAMPING = 2 / 13
# Rounding grows with the square of the number of stages.
_MOST_STAGES = 200
_STEPS_BETWEEN_BOUNDS = 50
# A step that is more times longer than the one before goes uncorrected.
_MOST_GROWTH = 2.0


class Recurrence(NamedTuple):
    first: float
    """The first stage's share of an Euler step."""
    first_source: float
    """The weight of the sources at the start in the supplied masses."""
    error: float
    """A step falls short of the truth by about this times dt^3 times the third derivative."""
    shares: np.ndarray
    """For each later stage, the share of the step at which it takes the rate."""
    rows: np.ndarray
    """For each later stage, the row that `Stages` needs."""


@cache
def recurrence(count: int) -> Recurrence:
    point = 1 + _DAMPING / count**2
    value, slope, curve = np.zeros((3, count + 1))
    value[:2], slope[1] = (1, point), 1
    for j in range(2, count + 1):
        value[j] = 2 * point * value[j - 1] - value[j - 2]
        slope[j] = 2 * value[j - 1] + 2 * point * slope[j - 1] - slope[j - 2]
        curve[j] = 4 * slope[j - 1] + 2 * point * curve[j - 1] - curve[j - 2]
    stretch, size = slope[-1] / curve[-1], (curve[2:] / slope[2:] ** 2)[[0, 0, *range(count - 1)]]
    # Row j holds the weights of the rates of all earlier stages in stage j.
    butcher, rows = np.zeros((count + 1, count)), np.zeros((count + 1, 8))
    butcher[1, 0] = size[1] * stretch
    for j in range(2, count + 1):
        gain = 2 * size[j] / size[j - 1]
        rows[j, :4] = (
            gain * point,
            -size[j] / size[j - 2],
            gain * stretch,
            gain * stretch * (size[j - 1] * value[j - 1] - 1),
        )
        butcher[j] = rows[j, 0] * butcher[j - 1] + rows[j, 1] * butcher[j - 2]
        butcher[j, [j - 1, 0]] += rows[j, 2:4]
    rows[2:, 4], rows[:, 5] = butcher[-1, 1:], 1
    times = butcher.sum(axis=1)[:-1]
    error = 1 / 6 - butcher[-1] @ butcher[:-1] @ times
    return Recurrence(
        float(butcher[1, 0]), float(butcher[-1, 0]), float(error), times[1:], rows[2:]
    )


def correction(error: float, dt: float, last: float, earlier: float) -> tuple[float, float, float]:
    """The weights of the changes in this step and in the two before, whose sum is this step's corrected change."""
    near, far, span = dt + last, last + earlier, dt + last + earlier
    gain = error * dt**3 / (1 / 6 - error * dt**2 / (near * span)) / span
    return 1 + gain / (near * dt), -gain * (1 / near + 1 / far) / last, gain / (far * earlier)


def stages_needed(reach: float) -> int:
    """`reach` is dt times the fastest rate of decay."""
    return max(2, math.ceil(math.sqrt(1 + 1.54 * reach)))


def fastest_decay(problem: Problem, bounds: np.ndarray) -> float:
    """From `Operator.rate_bounds`, whose bound on diffusion allows for twice the flux on skewed cells."""
    diffusion, taxis, reaction = bounds
    return float(
        np.max(
            (2 if problem.operator.scheme.mesh.is_orthogonal else 1.2) * diffusion
            + taxis
            + reaction
        )
    )


class Chebyshev(Method):
    method = "rkc"

    def __init__(self, problem: Problem, stages: Stages, accuracy: Accuracy) -> None:
        super().__init__(problem)
        mesh = self.operator.scheme.mesh
        self._stages, self._accuracy, self._comm = stages, accuracy, mesh.comm
        self._unknowns = mesh.index_map.size_global * len(self.supplied)
        self._decay = self._last_error = 0.0
        self._evaluations = self._bound_due = 0
        self._history: list[tuple[float, list[float]]] = []
        """The length of each of the last two steps, and the masses supplied in it."""

    @property
    def state(self) -> np.ndarray:
        return self._stages.state

    @property
    def work(self) -> dict[str, int]:
        return super().work | {"evaluations": self._evaluations}

    def close(self) -> None:
        self._stages.close()

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._stages.load(state, rate)
        self._history = []
        self.proposal, self._last_error, self._bound_due = (
            self._accuracy.begin(self.t, self.statistics, rate),
            0.0,
            0,
        )

    def _attempt(self, dt: float) -> float:
        t, stages, accuracy = self._origin + self._clock, self._stages, self._accuracy
        if self.steps >= self._bound_due:
            self._decay = fastest_decay(self.problem, self.operator.rate_bounds(t, self.state))
            self._bound_due = self.steps + _STEPS_BETWEEN_BOUNDS
        if self._decay * dt > (reach := (_MOST_STAGES**2 - 1) / 1.54):
            dt = reach / self._decay
        method = recurrence(stages_needed(self._decay * dt))
        lengths = [length for length, _ in self._history]
        is_smooth = (
            len(lengths) == 2 and dt < _MOST_GROWTH * lengths[0] < _MOST_GROWTH**2 * lengths[1]
        )
        weights = correction(method.error, dt, *lengths) if is_smooth else ()
        rows = method.rows.copy()
        if weights:
            rows[-1, 5:] = weights
        stages.advance(t, dt, method.first, method.shares, rows)
        accuracy.allow_for_tiny_step(dt, self._clock)
        scarcity = accuracy.scarcity
        limits = scarcity.limits(accuracy.negligible(), self._clock + dt, dt)
        sums, extremes = stages.finish(t + dt, limits, accuracy.relative)
        self._evaluations += len(rows) + 1
        statistics = self.watch.combined(sums[:3], sums[3])
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, sums[4:], MPI.SUM)
        supplied, squares = sums[4:].tolist()
        error = max(math.sqrt(sum(squares) / self._unknowns), 1e-10)
        if not error <= 1:
            return self._reject(
                dt * (max(0.8 / error ** (1 / 3), 0.1) if math.isfinite(error) else 0.1), error
            )
        if flaw := self.watch.flaw(t + dt, self.statistics, statistics, stages.candidate):
            self.flaw = flaw
            return self._reject(dt / 2, error)
        stages.accept()
        first = method.first_source * dt
        gains = [later + first * source for later, source in zip(supplied, self.statistics.sources)]
        if weights:
            columns = zip(gains, self._history[0][1], self._history[1][1])
            gains = [weights[0] * a + weights[1] * b + weights[2] * c for a, b, c in columns]
        self.supplied = [total + gain for total, gain in zip(self.supplied, gains)]
        self._history = [(dt, gains), *self._history[:1]]
        if scarcity.followed:
            scarcity.note_step(t + dt, dt, extremes)
        accuracy.follow(self.statistics, statistics)
        self.proposal = min(dt * self._growth(dt, error), accuracy.longest_step(2, method.error))
        self.statistics, self._last_error = statistics, error
        return dt

    def _reject(self, proposal: float, error: float) -> float:
        self.proposal, self._last_error = proposal, 0.0
        # The step may have been unstable.
        self._bound_due = min(self._bound_due, self.steps + 1) if error < 10 else 0
        return 0.0

    def _growth(self, dt: float, error: float) -> float:
        """Aim a little under the tolerance, and follow the trend of the last two errors."""
        factor = 0.8 / error ** (1 / 3)
        if self._last_error:
            factor *= min(1.0, dt / self.dt * (self._last_error / error) ** (1 / 3))
        return min(max(factor, 0.1), 3.0 if self._last_error else 1.2)
