"""Tolerances that follow the solution.

An error of rtol times the values would swamp a small seed on a uniform state, and long steps would then damp its
growth. So the tolerances shrink with the solution's departure from a uniform, steady state.
"""

import math

import numpy as np

from fem_tumour.stepping.step_control.admissibility import Statistics
from fem_tumour.stepping.step_control.scarcity import DEPTH, SHORTEST, Scarcity
from fem_tumour.stepping.stepper import Problem

# The default atol, as a share of rtol times a species' highest value.
_ABSOLUTE = 1e-3
# Rounding drowns any estimate of a smaller relative error.
ROUNDING = 1e-13
# The least scale of a species, as a share of its unit: for one that starts from nothing, and for one that dies away.
_ABSENT, _EXTINCT = 1e-6, 1e-30
# Steps that were tiny have recovered at this share of the time since a restart, where its rounding no longer shows.
_RECOVERED = 1e-5


class Accuracy:
    """The error that a step may make in a cell is `relative` times the sum of the value and its error floor.

    The floor is `negligible`, or less where `scarcity` follows the value.
    """

    def __init__(self, problem: Problem, sizes: list[float]) -> None:
        self._rtol, self._atol = problem.solver.relative_tolerance, problem.solver.atol
        self._problem, self._sizes, mesh = problem, sizes, problem.operator.scheme.mesh
        self._measure = mesh.comm.allreduce(float(mesh.volumes[: mesh.owned].sum()))
        self._least = self.scales = sizes
        """For each species, the value that its errors are compared with."""
        self.departure = 1.0
        """The largest range in space of a species, plus the change of its mean in a step, over its scale."""
        self.scarcity = Scarcity(problem, sizes)
        self._is_cornered = False

    def begin(self, t: float, statistics: Statistics, rate: np.ndarray) -> float:
        """Collective. Start afresh, and return a first step to try."""
        self.scarcity.begin(t, statistics)
        self._is_cornered = False
        own = np.abs(rate).max(axis=0, initial=0)
        fastest = np.max(self._problem.operator.scheme.mesh.comm.allgather(own), axis=0)
        self._least = [
            size * (_EXTINCT if high > 0 else _ABSENT)
            for size, high in zip(self._sizes, statistics.highest)
        ]
        pace = float(
            np.max(fastest / np.maximum(statistics.highest, _ABSENT * np.array(self._sizes)))
        )
        if self.scarcity.followed:
            pace = max(pace, self.scarcity.growth)
        first = min(1e-3 * self._problem.end, 0.3 * self._rtol**0.5 / max(pace, 1e-300))
        self.follow(
            statistics._replace(mass=(statistics.mass + first * fastest * self._measure).tolist()),
            statistics,
        )
        return first

    def follow(self, before: Statistics, after: Statistics) -> None:
        """Set the tolerances for the next step, from the states before and after the last."""
        self.scarcity.look(after)
        self.scales = self.scales_of(after)
        departure = 0.0
        for low, high, mass, old, scale in zip(
            after.lowest, after.highest, after.mass, before.mass, self.scales
        ):
            departure = max(departure, (high - low + abs(mass - old) / self._measure) / scale)
        self.departure = min(departure, 1.0)

    def allow_for_tiny_step(self, dt: float, age: float) -> None:
        """Fall back on each species' peak if dt has become tiny against the time since the restart.

        No error relative to a species' scale can follow it to 0, or back from there. Nor can one that is relative to
        the change in a step get past a switch in a reaction.
        """
        if dt >= (_RECOVERED if self._is_cornered else SHORTEST) * age:
            return
        self._is_cornered, self.departure = True, 1.0
        self._least = [
            max(_ABSENT * size, peak) for size, peak in zip(self._sizes, self.scarcity.peaks)
        ]
        self.scales = list(map(max, self.scales, self._least))

    def scales_of(self, statistics: Statistics) -> list[float]:
        scales = list(map(max, statistics.highest, self._least))
        for i in () if self._is_cornered else self.scarcity.followed:
            if statistics.highest[i] > 0:
                scales[i] = max(statistics.highest[i], DEPTH * self._sizes[i] / _ABSOLUTE)
        return scales

    def negligible(self, statistics: Statistics | None = None) -> list[float]:
        """For each species, the value below which tolerances are absolute: in this state, or else in the last."""
        if self._atol is not None:
            return [self._atol / self._rtol] * len(self.scales)
        return [
            _ABSOLUTE * scale
            for scale in (self.scales_of(statistics) if statistics else self.scales)
        ]

    def mass_scale(self, species: int) -> float:
        return self.scales[species] * self._measure

    @property
    def relative(self) -> float:
        return max(self._rtol * self.departure, min(ROUNDING, self._rtol))

    def longest_step(self, order: int, constant: float) -> float:
        """The step in which no followed value is off by more than rtol, however few cells hold such values.

        A mean over cells would let a small nadir in a large tissue go wrong. A step's relative error in an exponential
        is taken as `constant` (pace dt)^(order + 1).
        """
        pace = self.scarcity.pace if self.scarcity.followed else 0.0
        return (self._rtol / constant) ** (1 / (order + 1)) / pace if pace else math.inf
