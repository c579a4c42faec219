"""From a start down to an optimum, by SciPy's bounded least squares.

SciPy's own tests for the end are relative to the cost and the step. Here the end is statistical:
what is left to gain is a small part of one standard error. That saves most of the last runs.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fem_tumour.studies.fit.trial import Objective, Trial

# SciPy needs a start strictly inside the bounds.
_OFF_THE_BOUNDS = 1e-8
# About the longest first step, as a share of the cube.
_FIRST_STEP = 0.25
_MOST_TRIALS = 100
# So many trials in a row that gain next to nothing end the descent.
_PATIENCE = 8
# A step shorter than this, in standard errors, that fails has met the solver's own noise.
_SHORT_STEP = 0.05
_SHORT_IN_CUBE = 1e-3
# A descent that has stalled is at an optimum all the same, if the model promises less than this.
_NEGLIGIBLE_GAIN = 0.5


@dataclass(frozen=True)
class Descent:
    """Where a descent ended. `best` is None if its start could not be solved."""

    best: Trial | None
    is_converged: bool


def descend(
    objective: Objective, start: np.ndarray, tolerance: float, held: int | None = None
) -> Descent:
    """Go on until less deviance than `tolerance` is left to gain. The parameter `held` stays."""
    walk = _Walk(objective, start, tolerance, held)
    with suppress(_Arrived), np.errstate(all="ignore"):
        walk.residual(np.zeros(len(walk.free)))
        origin = walk.start[walk.free]
        least_squares(
            walk.residual,
            np.zeros(len(origin)),
            walk.jacobian,
            bounds=(-origin, 1 - origin),
            x_scale=_FIRST_STEP,
            ftol=None,
            gtol=None,
            xtol=1e-12,
            max_nfev=_MOST_TRIALS,
        )
    if walk.best is None:
        return Descent(None, False)
    return Descent(walk.best, walk.promise(walk.best) < max(tolerance, _NEGLIGIBLE_GAIN))


def _is_close(trial: Trial, point: np.ndarray) -> bool:
    is_close_in_cube = np.abs(point - trial.point).max() < _SHORT_IN_CUBE
    return bool(is_close_in_cube) and trial.distance(point) < _SHORT_STEP


class _Arrived(Exception):
    """Ends SciPy's loop."""


class _Walk:
    """The functions that SciPy calls, of the step from the start in the free parameters.

    The residual is that of the trial, and one more entry that brings the sum of squares up to the
    deviance. So the cost, its gradient and the Gauss-Newton matrix are those of all measurements.
    """

    def __init__(
        self, objective: Objective, start: np.ndarray, tolerance: float, held: int | None
    ) -> None:
        self.free = [index for index in range(len(start)) if index != held]
        self.start = start.copy()
        self.start[self.free] = np.clip(start[self.free], _OFF_THE_BOUNDS, 1 - _OFF_THE_BOUNDS)
        self.best: Trial | None = None
        self._objective = objective
        self._tolerance = tolerance
        self._held = {} if held is None else {held: start[held]}
        self._trials: dict[bytes, Trial | None] = {}
        self._lowest_so_far: list[float] = []

    def residual(self, step: np.ndarray) -> np.ndarray:
        trial = self._trial(step)
        if trial is None:
            # SciPy then tries a shorter step.
            return np.full(len(self.start) + 1, np.inf)
        rest = max(trial.deviance - trial.residual @ trial.residual, 0.0)
        return np.append(trial.residual, np.sqrt(rest))

    def jacobian(self, step: np.ndarray) -> np.ndarray:
        trial = self._trial(step)
        assert trial
        return np.vstack([trial.jacobian[:, self.free], np.zeros(len(self.free))])

    def promise(self, trial: Trial) -> float:
        """The deviance that is left to gain, by the trial's own model."""
        _, lowest = trial.lowest(self._held)
        return trial.deviance - lowest

    def _trial(self, step: np.ndarray) -> Trial | None:
        key = step.tobytes()
        if key not in self._trials:
            point = self.start.copy()
            point[self.free] += step
            self._trials[key] = self._objective(point)
            if self._has_arrived(point, self._trials[key]):
                raise _Arrived
        return self._trials[key]

    def _has_arrived(self, point: np.ndarray, trial: Trial | None) -> bool:
        if trial and (self.best is None or trial.deviance < self.best.deviance):
            self.best = trial
            if self.promise(trial) < self._tolerance:
                return True
        elif self.best is None or _is_close(self.best, point):
            return True

        self._lowest_so_far.append(self.best.deviance)
        recent = self._lowest_so_far[-_PATIENCE - 1 :]
        return len(recent) > _PATIENCE and recent[0] - recent[-1] < self._tolerance
