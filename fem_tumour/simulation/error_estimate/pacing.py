"""When the error equation takes its next step: as seldom as its accuracy allows."""

import bisect
import math
from collections.abc import Sequence

from fem_tumour.stepping.stepper import Stepper

# A step should change the run's slope by this share. The second serves once the verdict is settled.
_TURN = 0.5
_SETTLED_TURN = 0.65
# A step spans at least so many of the run's, likewise.
_FEWEST_STEPS = 3
_FEWEST_SETTLED_STEPS = 5
# Above this rtol, and with fixed steps, one of the run's may be long enough.
_LOOSE = 1e-4
# One step costs about a tenth as much as so many of the run's, so it need not span more.
_AFFORDABLE_STEPS = {"rkc": 60, "euler": 200}
_AFFORDABLE_IMPLICIT_STEPS = 20
# The sum of the turns from which a run counts as long.
_LONG_RUN = 60
MOST_GROWTH = 3
"""A step is at most so many times as long as the last, in time and in the run's steps."""


class Pacing:
    """It needs no other rank, and all ranks agree.

    Attributes:
        t: The time of the last step.
    """

    def __init__(self, stepper: Stepper, stops: Sequence[float]) -> None:
        self._stepper = stepper
        self._stops = stops
        self._turned = 0.0
        self.restart()

    def restart(self) -> None:
        self.t = self._due = self._stepper.t
        self._step = self._stepper.steps
        self._most_steps = self._fewest_steps = _FEWEST_STEPS

    @property
    def steps_left(self) -> float:
        """About how many steps the run will take before the next one here."""
        stepper = self._stepper
        taken = stepper.steps - self._step
        # The count bounds it, since the run's steps shrink where something sudden happens.
        left = min((self._due - stepper.t) / stepper.dt, self._most_steps - taken)
        until_stop = (self._next_stop(self.t) - stepper.t) / stepper.dt
        return min(max(left, self._fewest_steps - taken), until_stop)

    def note_step(self, turn: float, *, is_settled: bool) -> None:
        """One has just reached the run's time, and has changed its slope by the share `turn`."""
        stepper = self._stepper
        dt = stepper.t - self.t
        solver = stepper.problem.solver
        is_loose = solver.dt or solver.relative_tolerance > _LOOSE
        self._fewest_steps = 1 if is_loose else _FEWEST_STEPS
        self._most_steps = MOST_GROWTH * max(stepper.steps - self._step, _FEWEST_STEPS)
        self.t, self._step = stepper.t, stepper.steps

        # The errors of these steps add up over many cycles, so a long run takes shorter ones.
        self._turned += turn
        allowed = _TURN * max(math.sqrt(_LONG_RUN / max(self._turned, _LONG_RUN)), 0.4)
        if is_settled:
            allowed = _SETTLED_TURN
            self._fewest_steps = _FEWEST_STEPS if is_loose else _FEWEST_SETTLED_STEPS

        longest = dt * allowed / max(turn, 1e-9)
        affordable = stepper.dt * _AFFORDABLE_STEPS.get(stepper.method, _AFFORDABLE_IMPLICIT_STEPS)
        length = min(max(affordable, longest / 4), longest, MOST_GROWTH * dt)

        # Equal steps lead to the next stop.
        remaining = self._next_stop(self.t) - self.t
        self._due = self.t + remaining / max(math.ceil(remaining / length - 0.2), 1)

    def _next_stop(self, t: float) -> float:
        return self._stops[min(bisect.bisect_right(self._stops, t), len(self._stops) - 1)]
