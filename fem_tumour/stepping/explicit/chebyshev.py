"""Runge-Kutta-Chebyshev steps: explicit, with as many stages as stability needs.

The method, its error estimate and its step control are those of Sommeijer, Shampine and Verwer
(1997). The error is close to a known multiple of the third derivative, which the last three steps
give, so most of it is taken off at no further cost.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fem_tumour.stepping.explicit.chebyshev_coefficients import (
    LONGEST_REACH,
    Recurrence,
    correction,
    recurrence,
    stages_needed,
)
from fem_tumour.stepping.method import Method
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.statistics import over_all_ranks
from fem_tumour.stepping.step_control.scarcity import TINY_STEP
from fem_tumour.stepping.step_control.tolerances import Tolerances

_STEPS_BETWEEN_BOUNDS = 50
# A step that is more times longer than the one before goes uncorrected.
_MOST_GROWTH = 2.0
# Following scarce values costs as much as a stage or two. So many steps do without it, where no
# reaction is fast enough to spoil them and their length has settled to within the factor.
_CALM_STEPS = 15
_SETTLED = 1.01


class _PastStep(NamedTuple):
    dt: float
    supplied: list[float]


class Chebyshev(Method):
    method = "rkc"

    def __init__(self, problem: Problem, tolerances: Tolerances | None = None) -> None:
        """Collective. `tolerances` are those shared with another method, if there is one."""
        super().__init__(problem)
        self._tolerances = tolerances or Tolerances(problem)
        self._stages = self.system.create_stages()
        self._comm = self.system.layout.comm
        self._evaluations = 0
        self._spectral_radius = 0.0
        self._radius_due = 0
        self._last_error = 0.0
        # The last two steps, the latest first.
        self._history: list[_PastStep] = []
        self._calm_steps = 0
        self._longest_calm_step = math.inf
        self._limits = np.zeros(0)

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
        self._tolerances.note_state(self.t, lambda: state)
        self.proposal = self._tolerances.begin(self.t, self.statistics, rate)
        self._history = []
        self._last_error = 0.0
        self._radius_due = 0
        self._calm_steps = 0

    def _attempt(self, dt: float) -> float:
        t = self._restarted_at + self._elapsed
        stages, tolerances = self._stages, self._tolerances

        self._update_spectral_radius(t)
        if self._spectral_radius * dt > LONGEST_REACH:
            dt = LONGEST_REACH / self._spectral_radius
        formula = recurrence(stages_needed(self._spectral_radius * dt))
        weights = self._correction(formula, dt)
        rows = formula.rows.copy()
        if weights:
            rows[-1, 5:] = weights
        stages.advance(t, dt, formula.first, formula.shares, rows)

        tolerances.allow_for_tiny_step(dt, self._elapsed)
        if not self._calm_steps:
            follows = dt > TINY_STEP * (self._elapsed + dt)
            self._limits = tolerances.scarcity.limits(tolerances.negligible(), dt, follows)
        sums, extremes = stages.finish(t + dt, self._limits, tolerances.relative)
        self._evaluations += len(rows) + 1

        after = over_all_ranks(sums[:3], sums[3], self._comm)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, sums[4:], MPI.SUM)
        supplied, squares = sums[4:].tolist()
        error = max(math.sqrt(sum(squares) / self.system.layout.global_size), 1e-10)

        if not error <= 1:
            shrinking = max(0.8 / error ** (1 / 3), 0.1) if math.isfinite(error) else 0.1
            return self._reject(dt * shrinking, error)
        rejection = self.admissibility.rejection(t + dt, self.statistics, after, stages.candidate)
        if rejection:
            self.rejection = rejection
            return self._reject(dt / 2, error)

        stages.accept()
        self._count_supplied(dt, formula, weights, supplied)
        before, self.statistics = self.statistics, after
        self.proposal = dt * self._growth(dt, error)
        self._last_error = error
        tolerances.note_state(t + dt, lambda: self.state)
        if self._calm_steps:
            self._calm_steps -= 1
            self.proposal = min(self.proposal, self._longest_calm_step)
            tolerances.follow(before, after)
        else:
            if tolerances.scarcity.followed:
                tolerances.scarcity.note_step(t + dt, dt, extremes)
            tolerances.scarcity.choose_followed(after)
            tolerances.follow(before, after)
            self._mind_scarce_values(dt, formula)
        return dt

    def _update_spectral_radius(self, t: float) -> None:
        if self.steps >= self._radius_due:
            bounds = self.system.rate_bounds(t, self.state)
            self._spectral_radius = self.system.spectral_radius(bounds)
            self._radius_due = self.steps + _STEPS_BETWEEN_BOUNDS

    def _correction(self, formula: Recurrence, dt: float) -> tuple[float, float, float] | None:
        """The weights of the last three changes, if the steps are even enough to give y'''."""
        if len(self._history) < 2:
            return None
        last, earlier = self._history
        if dt < _MOST_GROWTH * last.dt and last.dt < _MOST_GROWTH * earlier.dt:
            return correction(formula.error, dt, last.dt, earlier.dt)
        return None

    def _count_supplied(
        self,
        dt: float,
        formula: Recurrence,
        weights: tuple[float, float, float] | None,
        in_later_stages: list[float],
    ) -> None:
        """Integrate the sources by the step's own formula, with its correction."""
        first = formula.first_source * dt
        sources = self.statistics.sources
        gains = [later + first * source for later, source in zip(in_later_stages, sources)]
        if weights:
            last, earlier = self._history
            changes = zip(gains, last.supplied, earlier.supplied)
            gains = [math.sumprod(weights, three) for three in changes]
        self.supplied = [total + gain for total, gain in zip(self.supplied, gains)]
        self._history = [_PastStep(dt, gains), *self._history[:1]]

    def _mind_scarce_values(self, dt: float, formula: Recurrence) -> None:
        """Bound the next step for the followed values, and see if some can do without them."""
        tolerances, scarcity = self._tolerances, self._tolerances.scarcity
        if not scarcity.followed:
            return
        self.proposal = min(self.proposal, tolerances.longest_step(2, formula.error))

        has_settled = dt / _SETTLED < self.proposal < _SETTLED * dt
        fastest = max(scarcity.growth, scarcity.loss)
        worst_error = formula.error * (fastest * dt) ** 3
        is_safe = worst_error < 10 * self.problem.solver.relative_tolerance
        # A value that falls through the depth must be seen to do so.
        stays_above_depth = scarcity.loss * self.problem.end < 400
        if has_settled and is_safe and stays_above_depth:
            self._calm_steps = _CALM_STEPS
            self._longest_calm_step = _SETTLED**_CALM_STEPS * self.proposal
            self._limits = scarcity.limits(tolerances.negligible(), dt, follows=False)

    def _reject(self, proposal: float, error: float) -> float:
        self.proposal = proposal
        self._last_error = 0.0
        self._calm_steps = 0
        # The step may have been unstable.
        self._radius_due = min(self._radius_due, self.steps + 1) if error < 10 else 0
        return 0.0

    def _growth(self, dt: float, error: float) -> float:
        """Aim a little under the tolerance, and follow the trend of the last two errors."""
        factor = 0.8 / error ** (1 / 3)
        if not self._last_error:
            return min(max(factor, 0.1), 1.2)
        trend = dt / self.dt * (self._last_error / error) ** (1 / 3)
        return min(max(factor * min(trend, 1.0), 0.1), 3.0)
