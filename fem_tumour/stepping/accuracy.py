"""Tolerances that follow the solution.

An error of rtol times the values would swamp a small seed on a uniform state, and long steps would then damp its
growth. So the tolerances shrink with the solution's departure from a uniform, steady state.
"""

import numpy as np

from fem_tumour.stepping.stepper import Problem
from fem_tumour.stepping.watch import Survey

# The default atol, as a share of rtol times a species' highest value.
_ABSOLUTE = 1e-3
# Rounding drowns any estimate of a smaller relative error.
ROUNDING = 1e-13
# The least scale of a species, as a share of its unit: for one that starts from nothing, and for one that dies away.
_ABSENT, _EXTINCT = 1e-6, 1e-30


class Accuracy:
    def __init__(self, problem: Problem, sizes: list[float]) -> None:
        self._rtol, self._atol = problem.solver.relative_tolerance, problem.solver.atol
        self._problem, self._sizes, mesh = problem, sizes, problem.operator.scheme.mesh
        self._measure = mesh.comm.allreduce(float(mesh.volumes[: mesh.owned].sum()))
        self._least = self.scales = sizes
        """For each species, the value that its errors are compared with."""
        self.departure = 1.0
        """The largest range in space of a species, plus the change of its mean in a step, over its scale."""

    def begin(self, survey: Survey, rate: np.ndarray) -> float:
        """Collective. Start afresh, and return a first step to try."""
        own = np.abs(rate).max(axis=0, initial=0)
        fastest = np.max(self._problem.operator.scheme.mesh.comm.allgather(own), axis=0)
        self._least = [size * (_EXTINCT if high > 0 else _ABSENT) for size, high in zip(self._sizes, survey.highest)]
        pace = float(np.max(fastest / np.maximum(survey.highest, _ABSENT * np.array(self._sizes))))
        first = min(1e-3 * self._problem.end, 0.3 * self._rtol**0.5 / max(pace, 1e-300))
        self.follow(survey._replace(mass=(survey.mass + first * fastest * self._measure).tolist()), survey)
        return first

    def follow(self, before: Survey, after: Survey) -> None:
        self.scales = self.scales_of(after)
        departure = 0.0
        for low, high, mass, old, scale in zip(after.lowest, after.highest, after.mass, before.mass, self.scales):
            departure = max(departure, (high - low + abs(mass - old) / self._measure) / scale)
        self.departure = min(departure, 1.0)

    def scales_of(self, survey: Survey) -> list[float]:
        return list(map(max, survey.highest, self._least))

    def negligible(self, survey: Survey) -> list[float]:
        """For each species, the value below which Newton's tolerance is absolute."""
        if self._atol is not None:
            return [self._atol / self._rtol] * len(self.scales)
        return [_ABSOLUTE * scale for scale in self.scales_of(survey)]

    def mass_scale(self, species: int) -> float:
        return self.scales[species] * self._measure

    @property
    def relative(self) -> float:
        """The error that a step may make in a cell is `absolute` plus this times the value."""
        return max(self._rtol * self.departure, min(ROUNDING, self._rtol))

    @property
    def absolute(self) -> list[float]:
        if self._atol is not None:
            return [self._atol * self.relative / self._rtol] * len(self.scales)
        share = _ABSOLUTE * self.relative
        return [share * scale for scale in self.scales]
