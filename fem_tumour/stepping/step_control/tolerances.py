"""Tolerances that follow the solution.

An error of rtol times the values would swamp a small seed on a uniform state, and long steps would
then damp its growth. So the tolerances shrink with the solution's departure from a uniform, steady
state.
"""

import math
from collections.abc import Callable

import numpy as np

from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.statistics import Statistics
from fem_tumour.stepping.step_control.scarcity import DEPTH, TINY_STEP, Scarcity

# The default atol, as a share of rtol times a component's highest value.
_ABSOLUTE = 1e-3
# Rounding drowns any estimate of a smaller relative error.
ROUNDING = 1e-13
# The least scale, as a share of the unit, of a component that starts from nothing.
_ABSENT = 1e-6
# That of one which dies away.
_EXTINCT = 1e-30
# Tiny steps have recovered at this share of the time since a restart, whose rounding is then lost.
_RECOVERED = 1e-5


class Tolerances:
    """The error that a step may make in a value is `relative` times (the value + its error floor).

    The floor is `negligible`, or less where `scarcity` follows the value.

    Attributes:
        scales: For each component, the value that its errors are compared with.
        departure: The largest range in space of a component, plus the change of its mean in a
            step, over its scale. It is at most 1.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._layout = problem.system.layout
        self._rtol = problem.solver.relative_tolerance
        self._atol = problem.solver.atol
        self._least_relative = min(ROUNDING, self._rtol)
        self._least_scales = self.scales = self._layout.units
        self._uses_peaks = False
        self._signed = [i for i, each in enumerate(self._layout.components) if each.is_signed]
        self._gross_sizes = [0.0] * len(self.scales)
        self.departure = 1.0
        self.scarcity = Scarcity(problem)

    @property
    def relative(self) -> float:
        return max(self._rtol * self.departure, self._least_relative)

    def negligible(self, statistics: Statistics | None = None) -> list[float]:
        """For each component, the value below which tolerances are absolute.

        Args:
            statistics: Those of the state in question, if it is not the last accepted one.
        """
        if self._atol is not None:
            return [self._atol / self._rtol] * len(self.scales)
        scales = self._scales_of(statistics) if statistics else self.scales
        return [_ABSOLUTE * scale for scale in scales]

    def mass_scale(self, component: int) -> float:
        return self.scales[component] * self._layout.measures[component]

    def longest_step(self, order: int, constant: float) -> float:
        """The step in which no followed value is off by more than rtol, however few they are.

        A mean over cells would let a small nadir in a large tissue go wrong.

        Args:
            order: That of the method.
            constant: A step's relative error in an exponential is this times (rate dt)^(order + 1).
        """
        scarcity = self.scarcity
        if not (scarcity.followed and scarcity.pace):
            return math.inf
        return (self._rtol / constant) ** (1 / (order + 1)) / scarcity.pace

    def note_state(self, t: float, state: Callable[[], np.ndarray]) -> None:
        """Collective. Look for signed values that are small only because their terms cancel."""
        if self._signed:
            sizes = self._problem.system.gross_sizes(t, np.ascontiguousarray(state()))
            self._gross_sizes = sizes or self._gross_sizes

    def begin(self, t: float, statistics: Statistics, rate: np.ndarray) -> float:
        """Collective. Start afresh at t, and return a first step to try."""
        layout = self._layout
        self.scarcity.begin(t, statistics)
        sizes = self._sizes(statistics)
        self._uses_peaks = False
        self._least_scales = [
            unit * (_EXTINCT if size > 0 else _ABSENT) for unit, size in zip(layout.units, sizes)
        ]

        fastest = layout.maxima(np.abs(rate))
        levels = np.maximum(sizes, _ABSENT * np.array(layout.units))
        pace = float(np.max(fastest / levels))
        if self.scarcity.followed:
            pace = max(pace, self.scarcity.growth)
        first_step = min(1e-3 * self._problem.end, 0.3 * self._rtol**0.5 / max(pace, 1e-300))

        masses_ahead = statistics.mass + first_step * fastest * layout.measures
        self.follow(statistics._replace(mass=masses_ahead.tolist()), statistics)
        return first_step

    def follow(self, before: Statistics, after: Statistics) -> None:
        """Set the tolerances for the next step, from the states before and after the last."""
        self.scales = self._scales_of(after)
        departure = 0.0
        for i, measure in enumerate(self._layout.measures):
            spread = after.highest[i] - after.lowest[i]
            drift = abs(after.mass[i] - before.mass[i]) / measure
            departure = max(departure, (spread + drift) / self.scales[i])
        self.departure = min(departure, 1.0)

    def allow_for_tiny_step(self, dt: float, elapsed: float) -> None:
        """Fall back on each component's peak, if dt is tiny against the time since the restart.

        No error relative to a component's scale can follow it to 0, or back from there. Nor can one
        that is relative to the change in a step get past a switch in a reaction.
        """
        if dt >= (_RECOVERED if self._uses_peaks else TINY_STEP) * elapsed:
            return
        self._uses_peaks = True
        self.departure = 1.0
        self._least_scales = [
            max(_ABSENT * unit, peak) for unit, peak in zip(self._layout.units, self.scarcity.peaks)
        ]
        self.scales = list(map(max, self.scales, self._least_scales))

    def _sizes(self, statistics: Statistics) -> list[float]:
        """The highest value of each component, or of its magnitude if it is signed."""
        sizes = list(statistics.highest)
        for i in self._signed:
            sizes[i] = max(sizes[i], -statistics.lowest[i], self._gross_sizes[i])
        return sizes

    def _scales_of(self, statistics: Statistics) -> list[float]:
        highest = self._sizes(statistics)
        scales = list(map(max, highest, self._least_scales))
        if not self._uses_peaks:
            # A component that can grow back has no least scale.
            for i in self.scarcity.followed:
                if 0 < highest[i] < scales[i]:
                    scales[i] = max(highest[i], DEPTH * self._layout.units[i] / _ABSOLUTE)
        return scales
