"""How hard a run tries: which rungs it takes, and which tolerances in time.

The roughness of the solution says where and when cells are needed, but not how many: an instability
may amplify a small error, and diffusion may wipe out a large one. So the first effort is a guess,
and the true error of a frame corrects it.
"""

import math
from abc import ABC, abstractmethod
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

# An early error has time to grow: by e in this share of the run, and up to the factor.
_GROWTH_TIME = 0.1
_MOST_GROWTH = 16


@dataclass
class Effort:
    """It is the same on every rank, and a checkpoint holds its fields.

    Attributes:
        strictness: Divides the roughness that is allowed.
        time_strictness: Divides the tolerances in time.
        least: No rung is lower than the ladder's lowest plus this.
        highest: On simplices, no rung is higher.
        failed_at: The time of the last frame whose error was too large.
        failed_roughness: On simplices, the total that the lowest rungs would have had then.
        plan: On grids, each check up to that frame, with the rung on which to reach it.
    """

    strictness: float = 1.0
    time_strictness: float = 1.0
    least: int = 0
    highest: int = 0
    failed_at: float = -1.0
    failed_roughness: float = 0.0
    plan: list[tuple[float, int]] = field(default_factory=list)


@dataclass
class Attempt:
    """What has been seen since the run last began."""

    schedule: dict[float, int] = field(default_factory=dict)
    """On grids, the rung on which each check was reached."""
    rungs: set[int] = field(default_factory=set)
    """Each that has been the highest of a mesh."""
    roughest: float = 0.0
    error_at_last_rise: float = 0.0
    was_capped: bool = False


class Planner(ABC):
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

    @abstractmethod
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

    @abstractmethod
    def try_harder(self, t: float, error: float, gain: float, order: float) -> bool:
        """Get ready for an attempt with an error `gain` times as small. False if that is hopeless.

        Args:
            t: The time of the frame that has failed.
            error: Its estimated error.
            gain: What is wanted.
            order: That at which the error falls with the width of the cells.
        """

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
