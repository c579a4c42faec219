"""How hard a run tries: which rungs it takes, and which tolerances in time.

The roughness of the solution says where and when cells are needed, but not how many: an instability
may amplify a small error, and diffusion may wipe out a large one. So the first effort is a guess,
and the true error of a frame corrects it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from fem_tumour.simulation.accuracy.ladder import Ladder, Rungs

# The first attempt's rtol at the end of the run, as a share of the accuracy, and its range.
_RTOL_OVER_ACCURACY = 1e-2
_LOOSEST_RTOL = 1e-4
_TIGHTEST_RTOL = 1e-12
# Each track's is so many times that of the one before, as its error in space is.
_LOOSER_BY_TRACK = 4

# The roughness that is allowed at the end of the run, as a share of the accuracy.
_ROUGHNESS_OVER_ACCURACY = 1.0
# An earlier error has time to grow: by e in this share of the run, and up to the factor.
_GROWTH_TIME = 0.1
_MOST_GROWTH = 16

# Cells are given up if the roughness would then still be so many times too small.
_ROOM_TO_COARSEN = 8
# Finer cells are not worth their cost while the error, once grown, is under this share.
_ERROR_WORTH_CELLS = 0.3
# A kink is refined again only when the error has grown by this factor since the last time.
_GROWTH_AT_KINKS = 1.3
# The cells get at most so many times narrower at once.
_LARGEST_LIFT = 4
# A lower observed order is most often erratic, and a smaller lift is worth a try.
_LEAST_PLANNED_ORDER = 1.5


@dataclass
class Effort:
    """It is the same on every rank, and a checkpoint holds its fields.

    Attributes:
        strictness: Divides the roughness that is allowed.
        time_strictness: Divides the tolerances in time.
        least: No rung is lower than the ladder's lowest plus this.
        highest: A jump, which stays rough on any mesh, is refined up to this rung. So is all else,
            and no further, until the run has passed the frame at `failed_at`.
        failed_at: The time of the last frame whose error was too large.
        failed_roughness: On simplices, the total that the lowest rungs would have had then.
    """

    strictness: float = 1.0
    time_strictness: float = 1.0
    least: int = 0
    highest: int = 0
    failed_at: float = -1.0
    failed_roughness: float = 0.0


@dataclass
class Attempt:
    """What has been seen since the run last began."""

    roughest: float = 0.0
    """The largest roughness, over what was allowed."""
    rungs: set[int] = field(default_factory=set)
    """Each that has been the highest of a mesh."""
    error_at_last_rise: float = 0.0
    was_capped: bool = False


class Planner:
    """Methods are collective.

    Attributes:
        effort: That of the present attempt.
    """

    def __init__(self, ladder: Ladder, max_cells: int, effort: Effort) -> None:
        self.effort = effort
        self._ladder = ladder
        self._max_cells = max_cells
        case = ladder.base.case
        assert case.solver.accuracy is not None
        self._accuracy = case.solver.accuracy
        self._end = case.end
        self._loosest_rtol = min(case.solver.rtol or math.inf, _LOOSEST_RTOL)

        self._attempt = Attempt()
        self._last_error = math.inf
        self._capped_attempts = 0

    def rtol(self, t: float, track: int) -> float:
        """Not collective. For a track that takes a new mesh at t. The finest is number 0."""
        wanted = _RTOL_OVER_ACCURACY * self._accuracy / math.sqrt(self._growth(t))
        first = min(wanted, self._loosest_rtol)
        return max(first / self.effort.time_strictness, _TIGHTEST_RTOL) * _LOOSER_BY_TRACK**track

    def first_rungs(self) -> Rungs:
        ladder = self._ladder
        return self._within_max_cells(np.maximum(ladder.first, ladder.lowest + self.effort.least))

    def rungs(
        self,
        t: float,
        present: Rungs,
        roughness: tuple[np.ndarray, np.ndarray],
        estimate: Callable[[], float],
    ) -> Rungs:
        """Those to go on with.

        Args:
            t: The time of the check.
            present: Those of the finest track.
            roughness: That of the finest track, and that of the next.
            estimate: Gives the true error now. It costs more, and is asked only if cells are short.
        """
        ladder, effort = self._ladder, self.effort
        finest, on_next = roughness
        allowed = _ROUGHNESS_OVER_ACCURACY * self._accuracy / self._growth(t) / effort.strictness
        excess = np.maximum(finest / allowed, 1e-300)
        self._attempt.roughest = max(self._attempt.roughest, self._largest(excess))
        self._attempt.rungs.add(int(self._largest(present)))

        by_rung = ladder.ratio**ladder.roughness_order
        most_at_once = round(math.log(_LARGEST_LIFT, ladder.ratio))
        rise = np.clip(np.ceil(np.log(excess) / math.log(by_rung)), 0, most_at_once).astype(int)

        # Up to the rung that a failure has called for, roughness alone decides.
        affordable = np.maximum(effort.highest - present, 0)
        if t > effort.failed_at and self._largest(rise - affordable) > 0:
            is_smooth = on_next > ladder.ratio**ladder.smooth_power * finest
            affordable = np.maximum(affordable, self._rise_worth_its_cost(t, is_smooth, estimate()))

        wanted = present + np.minimum(rise, affordable) - (_ROOM_TO_COARSEN * by_rung * excess < 1)
        return self._within_max_cells(np.maximum(wanted, ladder.lowest + effort.least))

    def _rise_worth_its_cost(self, t: float, is_smooth: np.ndarray, error: float) -> np.ndarray:
        """A kink or a jump stays rough on any mesh, and yet may make next to no error."""

        def rise_at_order_2(error: float) -> int:
            excess = max(error / (_ERROR_WORTH_CELLS * self._accuracy), 1)
            return math.ceil(math.log(excess, self._ladder.ratio) / 2)

        has_grown = error > _GROWTH_AT_KINKS * self._attempt.error_at_last_rise
        at_kinks = rise_at_order_2(error) if has_grown else 0
        if at_kinks:
            self._attempt.error_at_last_rise = error
        return np.where(is_smooth, rise_at_order_2(error * math.sqrt(self._growth(t))), at_kinks)

    def try_harder(self, t: float, error: float, gain: float, order: float) -> bool:
        """Get ready for an attempt with an error `gain` times as small. False if that is hopeless.

        Args:
            t: The time of the frame that has failed.
            error: Its estimated error.
            gain: What is wanted.
            order: That at which the error falls with the width of the cells.
        """
        ladder, effort, attempt = self._ladder, self.effort, self._attempt
        self._capped_attempts += attempt.was_capped
        had_one_mesh = len(attempt.rungs) == 1
        if attempt.was_capped and (had_one_mesh or self._capped_attempts > 1):
            return False

        narrower = min(gain ** (1 / max(order, _LEAST_PLANNED_ORDER)), _LARGEST_LIFT)
        lift = max(math.ceil(math.log(narrower, ladder.ratio) - 0.2), 1)
        highest = max(attempt.rungs)
        effort.highest = highest + lift
        if t > 0:
            effort.time_strictness *= max(gain, 2)
        # Whatever came nearest to its limit is now over it.
        effort.strictness *= narrower**ladder.roughness_order / np.clip(attempt.roughest, 1e-3, 1)

        has_stalled = effort.failed_at == t and error > self._last_error / 2
        if had_one_mesh and ladder.is_uniform:
            effort.least = highest + lift - int(ladder.lowest[0])
        elif has_stalled:
            # The error is not made where the solution is rough.
            effort.least += lift

        effort.failed_at = t
        self._last_error = error
        self._attempt = Attempt()
        return True

    def _growth(self, t: float) -> float:
        """By how much an error that is made at t is taken to grow."""
        return min(math.exp((1 - t / self._end) / _GROWTH_TIME), _MOST_GROWTH)

    def _within_max_cells(self, rungs: Rungs) -> Rungs:
        """The highest rungs give way first."""
        ladder = self._ladder
        while ladder.cells(rungs) > self._max_cells and self._largest(rungs - ladder.lowest) > 0:
            self._attempt.was_capped = True
            rungs = np.minimum(rungs, int(self._largest(rungs)) - 1)
        return rungs

    def _largest(self, values: np.ndarray) -> float:
        own = float(values.max()) if len(values) else -math.inf
        return self._ladder.comm.allreduce(own, MPI.MAX)
