"""What every method shares: it lands on given times, retries a step shorter, and gives up."""

import math
from abc import abstractmethod
from typing import NoReturn

import numpy as np

from fem_tumour.errors import RunError
from fem_tumour.limits import limit
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.step_control.admissibility import Admissibility, Rejection
from fem_tumour.stepping.stepper import Stepper

_MOST_RETRIES = 40
# With room to spare, an error in a value under this times rtol times the highest goes unseen.
_UNSEEN = 0.01
# A step shorter than this share of the time since the last restart is lost in rounding.
_SHORTEST = 1e-13
# Progress is judged over so many steps.
_STALL_WINDOW = 5000
# A stall is put down to what would happen within so many more steps.
STEPS_AHEAD = 1e4


class Method(Stepper):
    """A stepper that keeps to one method.

    Attributes:
        proposal: The length of the next step, were there no time to land on.
        rejection: Why a step was last rejected, if that says more than its error.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.admissibility = Admissibility(self.system, problem.solver.positivity_tolerance)
        self.proposal = math.inf
        self.rejection: Rejection | None = None
        self._rejected_steps = 0
        self._unseen_share = _UNSEEN * problem.solver.relative_tolerance
        # Time is counted from the last restart, so that a short pulse late in a run is resolved.
        self._restarted_at = 0.0
        self._elapsed = 0.0
        self._window_start = 0.0

    @abstractmethod
    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        """Take this state, forget all history, and set `proposal`."""

    @abstractmethod
    def _attempt(self, dt: float) -> float:
        """Take a step of at most dt and return its length, or shorten `proposal` and return 0."""

    @property
    def work(self) -> dict[str, int]:
        return {"rejected_steps": self._rejected_steps}

    def restart(self, t: float, state: np.ndarray) -> None:
        self.t = self._restarted_at = t
        self._elapsed = 0.0
        self.supplied = [0.0] * len(self.supplied)
        self.rejection = None

        rate = np.empty_like(state)
        self.system.rate(t, state, rate)
        self.admissibility.read_ceilings()
        self.statistics = self.admissibility.statistics(state)
        self.system.note_unseen(self._unseen_share, self.statistics.highest)
        if rejection := self.admissibility.undefined(rate):
            self._give_up(rejection)
        self._begin(state, rate)

    def may_reach(self, until: float) -> bool:
        remaining = until - self._restarted_at - self._elapsed
        return self._length(remaining) >= remaining

    def step(self, until: float) -> None:
        remaining = until - self._restarted_at - self._elapsed
        for retries in range(_MOST_RETRIES):
            if self.proposal < _SHORTEST * self._elapsed:
                break
            if taken := self._attempt(self._length(remaining)):
                self._elapsed += taken
                has_landed = taken >= remaining * (1 - 1e-12)
                self.t = until if has_landed else min(self._restarted_at + self._elapsed, until)
                self.dt = taken
                self.steps += 1
                self._rejected_steps += retries
                self.system.note_unseen(self._unseen_share, self.statistics.highest)
                if self.steps % _STALL_WINDOW == 0:
                    self._check_progress()
                return
        self._give_up(self._reason_for_stall())

    def _length(self, remaining: float) -> float:
        """Equal steps to the landing time, so that none is tiny."""
        longest = self.problem.near_doses(self.t, min(self.proposal, self.problem.longest_step))
        count = math.ceil(remaining / longest - 1e-9)
        return remaining / count if count > 1 else remaining

    def _check_progress(self) -> None:
        """Give up if, at the pace of the last window, the run would take too many steps."""
        problem = self.problem
        covered = max(self.t - self._window_start, 1e-300)
        needed = _STALL_WINDOW * (problem.end - self.t) / covered

        # The short steps within a brief dose say nothing of the rest of the run.
        usual = min(problem.longest_step, problem.end / 500)
        is_in_dose = problem.near_doses(self.t, usual) < min(usual, STEPS_AHEAD * self.dt)

        if needed > limit("STEPS") and not is_in_dose:
            stall = self._reason_for_stall()
            cause = f"{stall.cause}, and {needed:.1e} more steps of {self.dt:.1e} would be needed"
            remedy = f"{stall.remedy}, or raise the limit with FEM_TUMOUR_MAX_STEPS"
            self._give_up(Rejection(cause, remedy))
        self._window_start = self.t
        self.rejection = None

    def _reason_for_stall(self) -> Rejection:
        """Why the steps shrink without end."""
        checks, layout = self.admissibility, self.system.layout
        state = np.ascontiguousarray(self.state)
        rate = np.empty_like(state)
        self.system.rate(self.t, state, rate)
        growth = layout.maxima(rate)

        highest, units = np.array(self.statistics.highest), np.array(layout.units)
        soaring = np.where(highest > 1e3 * units, growth, 0)
        if np.any(soaring * STEPS_AHEAD * self.dt > highest):
            return checks.blow_up(state, int(np.argmax(soaring / units)))

        if rejection := self.rejection or checks.undefined(rate) or self._foreseen(state, rate):
            return checks.with_blame(rejection, state)
        return checks.too_abrupt(rate, int(np.argmax(growth / units)))

    def _foreseen(self, state: np.ndarray, rate: np.ndarray) -> Rejection | None:
        """What a method runs towards, if its steps shrink so that none is ever rejected."""
        return None

    def _give_up(self, reason: Rejection) -> NoReturn:
        raise RunError(f"the run cannot go past t = {self.t:.9g}: {reason.cause}. {reason.remedy}.")
