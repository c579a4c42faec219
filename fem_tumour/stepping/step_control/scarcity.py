"""Relative accuracy where a species is scarce and can grow back.

A tumour that treatment has cut to 1e-24 of its peak returns at a time that depends on that value's
leading digits. So such a value is *followed*: its error is judged against the value itself, and not
against an absolute tolerance.

One kind of small value is spared. Far ahead of a front, values rise by orders of magnitude because
more is carried in from behind, which swamps any error made before. Following them would cost
several times the steps. They are told by their rise in a step, which is more than the reactions
could give. scarcity.h holds the formulas.
"""

import bisect
import logging
import math

import numpy as np
from mpi4py import MPI

from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.statistics import Statistics

_log = logging.getLogger("fem_tumour")

# A component is scarce under this share of the most that there has been of it, or of its unit.
_SCARCE = 1e-3
# The least value that is followed, as a share of the unit. Its reciprocal leaves room for products.
DEPTH = 1e-250
# A value is followed if it rises at up to this times the fastest rate of growth. Fisher's front
# has twice that rate.
_MARGIN = 1.25
# So it is if it rises by so many more factors of e before the end.
_RISE = 3
# Before a jump the tail of a front matters, since a resection or a dose may leave nothing else.
_RISE_BEFORE_A_JUMP = 50
# A value that rises by more factors of e in one step is never followed: a source has switched on.
_LEAP = 3
# Nothing is followed in a step under this share of the time since a restart, or a value that
# reaches 0 would stall the run.
TINY_STEP = 1e-9


class Scarcity:
    """Decides which values are followed, and how fast they change.

    Attributes:
        peaks: The most that there has been of each component in any place.
        followed: The components that can grow back, and are scarce somewhere.
        growth: The fastest rate at which a scarce component can multiply.
        loss: The fastest at which it can die.
        pace: The fastest relative rate of change of a followed value, in the last step.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._layout = problem.system.layout
        count = len(self._layout.components)
        # With `atol` the user has said which values do not matter.
        self._regrowth = problem.system.regrowth if problem.solver.atol is None else None
        # A steady value has no history, and a signed one passes through 0.
        self._may_follow = [
            each.is_differential and not each.is_signed for each in self._layout.components
        ]
        self.peaks = [0.0] * count
        self.followed: list[int] = []
        self.growth = 0.0
        self.loss = 0.0
        self.pace = 0.0

        # The levels up to which `growth` and `loss` hold.
        self._levels = [-1.0] * count
        # The rate of rise that is followed beyond that of growth.
        self._allowance = 0.0
        self._reported: set[int] = set()
        self._limits = np.zeros((count, 4))

    def begin(self, t: float, statistics: Statistics) -> None:
        """After a jump at t, or at the start."""
        problem = self._problem
        edges = [0.0, *problem.jumps, problem.end]
        following = min(bisect.bisect_right(edges, t), len(edges) - 1)
        is_last_stretch = following == len(edges) - 1 and not problem.system.varies_smoothly
        rise = _RISE if is_last_stretch else _RISE_BEFORE_A_JUMP
        self._allowance = rise / (edges[following] - edges[following - 1])
        self.choose_followed(statistics)
        self.pace = 0.0

    def choose_followed(self, statistics: Statistics) -> None:
        """Decide what to follow in the step from this state."""
        units = self._layout.units
        self.peaks = peaks = list(map(max, self.peaks, statistics.highest))
        if self._regrowth is None:
            return

        self.followed = []
        has_outgrown = False
        for i, lowest in enumerate(statistics.lowest):
            has_outgrown |= peaks[i] > 2 * self._levels[i]
            is_scarce = lowest < _SCARCE * peaks[i] or lowest < _SCARCE * units[i]
            if is_scarce and self._regrowth.can_grow[i] and self._may_follow[i]:
                self.followed.append(i)

        if self.followed and has_outgrown:
            self._levels = [max(2 * peak, 1e-12 * unit) for peak, unit in zip(peaks, units)]
            self.growth = self._regrowth.rate(self._levels)
            self.loss = self._regrowth.loss(self._levels)

    def limits(self, negligible: list[float], dt: float, follows: bool) -> np.ndarray:
        """The `Limits` of scarcity.h, a row for each component. The next call overwrites them.

        Args:
            negligible: For each component, the value under which errors are otherwise absolute.
            dt: The length of the step.
            follows: Whether anything is to be followed in it.
        """
        own_rate = _MARGIN * self.growth + self._allowance
        gain = math.expm1(min(own_rate * dt, _LEAP))
        for i, floor in enumerate(negligible):
            if follows and i in self.followed:
                unit = self._layout.units[i]
                self._limits[i] = floor, _SCARCE * max(self.peaks[i], unit), DEPTH * unit, gain
            else:
                self._limits[i] = floor, 0.0, floor, gain
        return self._limits

    def note_step(self, t: float, dt: float, extremes: np.ndarray) -> None:
        """Collective. Take the pace of a step to t, from this rank's extremes of `ErrorFloors`."""
        comm = self._layout.comm
        if comm.size > 1:
            comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        negated_least, greatest, lost = extremes.tolist()
        falling = -math.log(max(-max(negated_least), 1e-300)) / dt
        rising = math.log(max(greatest)) / dt
        self.pace = max(falling, min(rising, self.growth))

        if any(lost) and self.growth * (self._problem.end - t) > math.log(_SCARCE / DEPTH):
            self._report_lost(t, {i for i in self.followed if lost[i]} - self._reported)

    def is_plentiful(self, state: np.ndarray) -> np.ndarray:
        """For each value, whether a small error that strays there from elsewhere does no harm."""
        least = np.zeros(len(self.peaks))
        least[self.followed] = _SCARCE**2 * np.take(self.peaks, self.followed)
        return np.abs(state) > self._layout.spread(least)

    def _report_lost(self, t: float, components: set[int]) -> None:
        self._reported |= components
        if self._layout.comm.rank != 0:
            return
        for i in sorted(components):
            name = self._layout.names[i]
            _log.warning(
                f"at t = {t:.6g}, {name} falls below {DEPTH * self._layout.units[i]:.0e}, the "
                "least value that can be followed. If it can grow there later, the time of its "
                "return is unreliable. If so little means none, say so with an event, as in "
                f'set = {{ {name} = "{name}*({name} > 1e-30)" }}.'
            )
