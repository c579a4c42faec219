"""Brief smooth doses: how short the steps near them must be.

No error control sees a dose that lies wholly inside a step. So the steps shrink as a dose comes
near, cross it at a fraction of its width, and grow again. `dose_search` finds when doses act.
"""

import math
from dataclasses import dataclass

import numpy as np

from fem_tumour.case import Case
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.fast_changes import FastChanges
from fem_tumour.simulation.dose_search import search_time_courses
from fem_tumour.simulation.timeline import Timeline

FEWEST_ADAPTIVE_STEPS = 500
"""An adaptive method takes at least so many steps in a run whose coefficients vary smoothly."""
_FEWEST_EULER_STEPS = 10
_ADAPTIVE_METHODS = ("bdf", "auto")

# Steps to a dose's width. Error control need only notice a dose, but other methods must integrate
# it. At first order, the error in a dose that starts suddenly is about 3/4 over this number.
_STEPS_TO_NOTICE = 2
_STEPS_TO_INTEGRATE = {"bdf2": 40, "backward-euler": 100, "euler": 100}

# Doses that would take more steps than the first number in all get fewer each, down to the second.
_AFFORDABLE_STEPS = 200_000
_FEWEST_STEPS_TO_INTEGRATE = 10

# The most steps that one time course may ask for. One that changes fast all the time is a cycle,
# which is no reason to overrule a user's dt at length.
_MOST_STEPS = 1_000_000
_MOST_STEPS_FOR_A_CYCLE = 20_000
_MOST_JUMPS = 20_000


@dataclass(frozen=True, eq=False)
class Doses:
    """The fast changes of all coefficients. They are the same on every rank.

    Attributes:
        changes: Those that the steps must follow, in order and without overlaps.
        steps_to_a_width: How many steps cross the width of each.
        times: Times within every dose, also within those that the steps resolve unaided.
        jumps: When comparisons of time and place switch in some cell, if steps must land there.
        warnings: One for each formula that changes fast too often to be followed.
    """

    changes: FastChanges
    steps_to_a_width: int
    times: np.ndarray
    jumps: np.ndarray
    warnings: tuple[str, ...]

    def longest_step(self, t: float, wanted: float) -> float:
        """The step to take from time t, for a method whose own choice is `wanted`."""
        changes = self.changes
        if not len(changes.width):
            return wanted

        reach = self.steps_to_a_width * wanted
        first = np.searchsorted(changes.stop, t - reach)
        last = np.searchsorted(changes.start, t + reach)
        near = slice(first, last)

        widths = changes.width[near]
        distances = np.maximum(np.maximum(changes.start[near] - t, t - changes.stop[near]), 0)
        time_scales = np.hypot(widths, distances)
        shortest = time_scales.min(where=_would_miss(wanted, widths), initial=math.inf)
        return min(wanted, float(shortest) / self.steps_to_a_width)


@dataclass(frozen=True)
class _StepBudget:
    """How finely a case's method crosses a dose.

    Attributes:
        wanted: The steps to a dose's width that it would like.
        fewest: The steps to a width that it accepts where doses are many.
        longest_step: It takes none longer where a coefficient varies.
    """

    wanted: int
    fewest: int
    longest_step: float

    @classmethod
    def of(cls, case: Case) -> "_StepBudget":
        wanted = _STEPS_TO_INTEGRATE.get(case.solver.method, _STEPS_TO_NOTICE)
        if case.solver.method in _ADAPTIVE_METHODS:
            longest_step = case.end / FEWEST_ADAPTIVE_STEPS
        else:
            longest_step = case.solver.dt or case.end / _FEWEST_EULER_STEPS
        return cls(wanted, min(wanted, _FEWEST_STEPS_TO_INTEGRATE), longest_step)

    def can_follow(self, changes: FastChanges, case: Case) -> bool:
        """Whether the steps that one time course needs are few enough."""
        if case.solver.dt and _is_cycle(changes, case.end):
            return self._steps_needed(changes, self.wanted) <= _MOST_STEPS_FOR_A_CYCLE
        return self._steps_needed(changes, self.fewest) <= _MOST_STEPS

    def steps_to_a_width(self, changes: FastChanges) -> int:
        """As many as can be afforded for all these changes."""
        needed = self._steps_needed(changes, self.wanted)
        share = _AFFORDABLE_STEPS / max(needed, _AFFORDABLE_STEPS)
        return max(self.fewest, round(share * self.wanted))

    def _steps_needed(self, changes: FastChanges, steps_to_a_width: int) -> float:
        """Roughly: those within the spans, and those that grow and shrink between the spans."""
        widths_within = (changes.stop - changes.start) / changes.width
        gaps = changes.start[1:] - changes.stop[:-1]
        gaps = np.minimum(gaps, 2 * steps_to_a_width * self.longest_step)
        # The integral of 1/hypot(width, distance) from each end of a gap to its middle.
        widths_between = 2 * np.arcsinh(gaps / 2 / changes.width[1:])
        return steps_to_a_width * float(widths_within.sum() + widths_between.sum())


def find_doses(case: Case, scheme: Scheme, timeline: Timeline) -> Doses:
    """Collective. Search every term and boundary condition that varies smoothly in time."""
    budget = _StepBudget.of(case)
    followed = []
    times = [np.empty(0)]
    jumps = [np.empty(0)]
    too_fast = []

    for key, found in search_time_courses(scheme, timeline, case.seed):
        if found is None:
            too_fast.append(key)
            continue
        changes, jump_times = found
        times.append((changes.start + changes.stop) / 2)
        if case.solver.method in _ADAPTIVE_METHODS and len(jump_times) <= _MOST_JUMPS:
            jumps.append(jump_times)

        brief = _without_overlaps(changes[_would_miss(budget.longest_step, changes.width)])
        if budget.can_follow(brief, case):
            followed.append(brief)
        else:
            too_fast.append(key)

    changes = _without_overlaps(FastChanges.joined(followed))
    return Doses(
        changes=changes,
        steps_to_a_width=budget.steps_to_a_width(changes),
        times=np.unique(np.concatenate(times)),
        jumps=np.unique(np.concatenate(jumps)),
        warnings=tuple(_too_fast_warning(key) for key in dict.fromkeys(too_fast)),
    )


def _would_miss(step: float, widths: np.ndarray) -> np.ndarray:
    return _STEPS_TO_NOTICE * step > widths


def _too_fast_warning(key: str) -> str:
    return (
        f"{key} changes fast so many times that steps may pass over some of them. Use the mean of "
        "so fast a cycle, or check the result with a solver.dt that resolves it."
    )


def _without_overlaps(changes: FastChanges) -> FastChanges:
    """The spans, cut at each other's ends. Each piece has the least width found in it."""
    times = np.union1d(changes.start, changes.stop)
    widths = np.full(max(len(times) - 1, 0), np.inf)
    first, last = np.searchsorted(times, [changes.start, changes.stop])

    # Most spans are one piece each, and these need no loop.
    is_one_piece = last == first + 1
    np.minimum.at(widths, first[is_one_piece], changes.width[is_one_piece])
    for i in np.flatnonzero(~is_one_piece):
        covered = widths[first[i] : last[i]]
        np.minimum(covered, changes.width[i], out=covered)

    return FastChanges(times[:-1], times[1:], widths)[widths < np.inf]


def _is_cycle(changes: FastChanges, end: float) -> bool:
    """Whether the course changes at about its fastest for most of the run, as a sine does."""
    fastest = changes[changes.width < 3 * changes.width.min(initial=np.inf)]
    return bool(np.sum(fastest.stop - fastest.start) > end / 2)
