"""Relative accuracy where a species is scarce and can grow back.

A tumour that treatment has cut to 1e-24 of its peak returns at a time that depends on that value's leading digits.
So such a value is *followed*: its error is judged against the value itself, not against an absolute tolerance.

One kind of small value is spared. Far ahead of a front, values rise by orders of magnitude because more is carried
in from behind, which swamps any error made before. Following them would cost several times the steps. They are told
by their rise in a step, which is more than the reactions could give. compiled/scarcity.h holds the formulas.
"""

import bisect
import logging
import math

import numpy as np
from mpi4py import MPI

from fem_tumour.stepping.step_control.admissibility import Statistics
from fem_tumour.stepping.stepper import Problem

_log = logging.getLogger("fem_tumour")

# A species is scarce under this share of the most that there has been of it, or of its unit.
_SCARCE = 1e-3
# The least value that is followed, as a share of the species' unit. Its reciprocal must leave room for products.
DEPTH = 1e-250
# A value is followed if it rises at up to this times the fastest rate of growth. Fisher's front has twice that rate.
_MARGIN = 1.25
# So it is if it rises by so many more factors of e between two jumps. Before a jump the tail of a front matters, since
# a resection or a dose may leave nothing else.
_RISE, _RISE_BEFORE_A_JUMP = 3, 50
# A value that rises by more factors of e in one step is never followed: a source has just been switched on.
_LEAP = 3
# Nothing is followed in a step under this share of the time since a restart, or a value that reaches 0 would stall it.
SHORTEST = 1e-9


class Scarcity:
    """Every method is collective, but for `is_plentiful` and `limits`."""

    def __init__(self, problem: Problem, sizes: list[float]) -> None:
        self._problem, self._regrowth = problem, problem.regrowth
        self._comm = problem.operator.scheme.mesh.comm
        self._sizes = sizes
        self.peaks = [0.0] * len(sizes)
        """The most that there has been of each species in any cell."""
        self._levels = [-1.0] * len(sizes)
        """The peaks for which `growth` was found."""
        self.growth = 0.0
        """The fastest rate at which a scarce species can multiply."""
        self.followed: list[int] = []
        """The species that can grow back and are scarce somewhere."""
        self.pace = 0.0
        """The fastest relative rate of change of a followed value, in the last step."""
        self._allowance = 0.0
        """The rate of rise that is followed beyond that of growth."""
        self._reported: set[int] = set()
        self._limits = np.zeros((len(sizes), 4))

    def begin(self, t: float, statistics: Statistics) -> None:
        """After a jump at t, or at the start."""
        edges = [0.0, *self._problem.jumps, self._problem.end]
        after = min(bisect.bisect_right(edges, t), len(edges) - 1)
        is_last = after == len(edges) - 1 and self._problem.operator.scheme.coefficients.are_steady
        self._allowance = (_RISE if is_last else _RISE_BEFORE_A_JUMP) / (
            edges[after] - edges[after - 1]
        )
        self.look(statistics)
        self.pace = 0.0

    def look(self, statistics: Statistics) -> None:
        """Decide what to follow in the step from this state."""
        self.peaks = list(map(max, self.peaks, statistics.highest))
        # With `atol` the user has said which values do not matter.
        if self._regrowth is None or self._problem.solver.atol is not None:
            return
        entries = enumerate(zip(statistics.lowest, self.peaks, self._sizes))
        scarce = [i for i, (lowest, peak, size) in entries if lowest < _SCARCE * max(peak, size)]
        self.followed = [i for i in scarce if self._regrowth.can_grow[i]]
        if self.followed and any(peak > 2 * level for peak, level in zip(self.peaks, self._levels)):
            self._levels = [
                max(2 * peak, 1e-12 * size) for peak, size in zip(self.peaks, self._sizes)
            ]
            self.growth = self._regrowth.rate(self._levels)

    def limits(self, negligible: list[float], age: float, dt: float) -> np.ndarray:
        """The `Limits` of scarcity.h, a row for each species.

        Args:
            negligible: For each species, the value under which errors are otherwise judged absolutely.
            age: The time from the last restart to the end of the step.
            dt: The length of the step.
        """
        own_rate = _MARGIN * self.growth + self._allowance
        gain = math.expm1(min(own_rate * dt, _LEAP))
        rows = [(floor, 0.0, floor, gain) for floor in negligible]
        for i in self.followed if dt > SHORTEST * age else ():
            size = self._sizes[i]
            rows[i] = (negligible[i], _SCARCE * max(self.peaks[i], size), DEPTH * size, gain)
        self._limits[:] = rows
        return self._limits

    def note_step(self, t: float, dt: float, extremes: np.ndarray) -> None:
        """Take the pace from a step that ended at t, with this rank's extremes from `ErrorFloors`."""
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        negated_least, greatest, lost = extremes.tolist()
        falling = -math.log(max(-max(negated_least), 1e-300)) / dt
        rising = math.log(max(greatest)) / dt
        self.pace = max(falling, min(rising, self.growth))
        if any(lost) and self.growth * (self._problem.end - t) > math.log(_SCARCE / DEPTH):
            self._report_lost(t, {i for i in self.followed if lost[i]} - self._reported)

    def is_plentiful(self, state: np.ndarray) -> np.ndarray:
        """For each cell and species, whether a small error that strays there from other cells does no harm."""
        least = np.zeros(len(self._sizes))
        least[self.followed] = _SCARCE**2 * np.take(self.peaks, self.followed)
        return np.abs(state) > least

    def _report_lost(self, t: float, species: set[int]) -> None:
        self._reported |= species
        names = list(self._problem.operator.scheme.model.species)
        for i in sorted(species) if self._comm.rank == 0 else ():
            _log.warning(
                f"at t = {t:.6g}, {names[i]} falls below {DEPTH * self._sizes[i]:.0e}, the least value that can be "
                "followed. If it can grow there later, the time of its return is unreliable. If so little means "
                f'none, say so with an event, as in set = {{ {names[i]} = "{names[i]}*({names[i]} > 1e-30)" }}.'
            )
