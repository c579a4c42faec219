"""Which whole grid to use at each time.

In a stretch that no attempt has seen, the roughness of the solution decides. After a frame has
failed, the next attempt repeats the grids up to that frame, each so many rungs higher.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np

from fem_tumour.simulation.accuracy.effort import Attempt, Planner
from fem_tumour.simulation.accuracy.ladder import Rungs

# The roughness that is allowed at the end of the run, as a share of the accuracy.
_ROUGHNESS_OVER_ACCURACY = 1.0
# A rung divides the roughness by the first where all is smooth. Under the second there is a kink.
_FALL_BY_RUNG = 16
_FALL_AT_KINKS = 2.15
# Cells are given up if the roughness would then still be so many times too small.
_ROOM_TO_COARSEN = 8
# Finer cells are not worth their cost while the error, once grown, is under this share.
_ERROR_WORTH_CELLS = 0.3
# A kink is refined again only when the error has grown by this factor since the last time.
_GROWTH_AT_KINKS = 1.3

_MOST_RUNGS_AT_ONCE = 4
_FAR_TOO_SMOOTH = 1e-6
# Coarse tracks show too low an order. A rung too many costs far more than one too few.
_ORDER_TO_COME = 1.5
# Beyond this error the tracks have lost the pattern. They show no order, and it is taken to be 2.
_LOST = 0.5
# With the finest grid in use already, finer ones elsewhere will not gain more than this.
_MOST_GAIN_WHEN_CAPPED = 10


class GridPlanner(Planner):
    """Its rungs are arrays of one number."""

    def first_rungs(self) -> Rungs:
        if self.effort.plan:
            return self._within_max_cells(np.array([_rung_after(self.effort.plan, -1)]))
        return super().first_rungs()

    def rungs(
        self,
        t: float,
        present: Rungs,
        roughness: tuple[np.ndarray, np.ndarray],
        estimate: Callable[[], float],
    ) -> Rungs:
        effort = self.effort
        self._attempt.schedule[t] = rung = int(present[0])
        finest, on_next = (float(each[0]) for each in roughness)
        self._attempt.roughest = max(self._attempt.roughest, on_next)
        if t < effort.failed_at:
            return self._within_max_cells(np.array([_rung_after(effort.plan, t)]))

        allowed = _ROUGHNESS_OVER_ACCURACY * self._accuracy / self._growth(t) / effort.strictness
        if finest > allowed:
            wanted = math.ceil(math.log(finest / allowed, _FALL_BY_RUNG))
            worth = self._rise_worth_its_cost(t, on_next > _FALL_AT_KINKS * finest, estimate())
            rung += min(wanted, worth, _MOST_RUNGS_AT_ONCE)
        elif _ROOM_TO_COARSEN * _FALL_BY_RUNG * finest < allowed:
            rung -= 1
        return self._within_max_cells(np.maximum(rung, self._ladder.lowest + effort.least))

    def try_harder(self, t: float, error: float, gain: float, order: float) -> bool:
        ladder, effort, attempt = self._ladder, self.effort, self._attempt
        used = attempt.schedule
        is_capped = ladder.cells(np.array([max(used.values()) + 1])) > self._max_cells
        self._capped_attempts += is_capped
        could_gain = len(set(used.values())) > 1 and gain < _MOST_GAIN_WHEN_CAPPED
        # The steps alone get one try, if the cells have been far too smooth to be the cause.
        is_in_time = attempt.roughest < _FAR_TOO_SMOOTH * error and effort.failed_at < t
        if is_capped and not is_in_time and (self._capped_attempts > 1 or not could_gain):
            return False

        order = max(order, 2 if error > _LOST else 1)
        wanted = math.log(gain, ladder.ratio) / (_ORDER_TO_COME * order)
        lift = 0 if is_in_time else min(max(round(wanted), 1), _MOST_RUNGS_AT_ONCE)
        effort.plan = [(time, used[time] + lift) for time in sorted(used) if time <= t]
        effort.least = min(rung for _, rung in effort.plan) - int(ladder.lowest[0])
        effort.failed_at = t
        if t > 0:
            effort.strictness *= 2
            effort.time_strictness *= max(gain, 2)
        self._attempt = Attempt()
        return True

    def _rise_worth_its_cost(self, t: float, is_smooth: bool, error: float) -> int:
        """A kink or a jump stays rough on any grid, and yet may make next to no error."""
        if not is_smooth and error <= _GROWTH_AT_KINKS * self._attempt.error_at_last_rise:
            return 0

        grown = error * math.sqrt(self._growth(t)) if is_smooth else error
        excess = max(grown / (_ERROR_WORTH_CELLS * self._accuracy), 1)
        if excess > 1:
            self._attempt.error_at_last_rise = error
        # As many rungs as would make up for that at order 2.
        return math.ceil(math.log(excess, self._ladder.ratio) / 2)


def _rung_after(plan: list[tuple[float, int]], t: float) -> int:
    """That of the first stretch that ends after t."""
    return plan[bisect.bisect_right(plan, t, key=lambda entry: entry[0])][1]
