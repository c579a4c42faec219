"""One end of a profile-likelihood interval, in few runs.

The profile of a parameter is the least deviance with that parameter held. Each trial's own model
says where the profile crosses the threshold, and what the other parameters are there. So an end is
found as by Newton's method, mostly in two or three runs, and by bisection where that fails.
"""

from dataclasses import dataclass
from typing import Literal

from scipy.optimize import brentq

from fem_tumour.studies.fit.descent import descend
from fem_tumour.studies.fit.trial import Objective, Trial

THRESHOLD = 3.841458820694124
"""The 95 % point of chi-squared with one degree of freedom."""
CLEARLY_BETTER = 0.1
"""A smaller gain in deviance may be the solver's noise."""

# In deviance: what the other parameters may have left to gain, and how near the threshold a trial
# must be for its model to finish the search.
_TOLERANCE = 0.05
_NEAR = 0.4
# As shares of the cube. The longest step doubles with each that ends inside the interval.
_FIRST_STEP = 0.1
_LONGEST_STEP = 0.25
_AT_A_BOUND = 1e-4
# How far the other bounds are moved, to ask whether it is they that close an interval.
_WIDENING = 100.0
# A bracket has closed at this share of its distance from the best fit.
_NARROW = 0.005
_MOST_POINTS = 60

type Outcome = Literal["closed", "bound", "other bound", "unsolved", "better"]


@dataclass(frozen=True)
class End:
    """How a walk along a profile ended.

    The `outcome` is "closed" where the data close the interval. Otherwise the walk met the
    parameter's "bound", was stopped by an "other bound", met runs that stayed "unsolved", or found
    a "better" fit, which is its last trial.
    """

    outcome: Outcome
    position: float
    trials: tuple[Trial, ...]
    """The points of the profile."""


def find_end(objective: Objective, best: Trial, start: Trial, index: int, side: int) -> End:
    """Walk down (`side` -1) or up (1) in one parameter, from an optimum within the threshold."""
    level = best.deviance + THRESHOLD
    bound = float(side > 0)
    step = _FIRST_STEP
    trials: list[Trial] = []
    # The end lies between these. `outer` is None until a point has been outside, or has failed.
    inner = start
    outer: float | None = None
    latest: Trial | None = start

    for _ in range(_MOST_POINTS):
        reached = float(inner.point[index])
        if abs(bound - reached) < 1e-7:
            return End("bound", bound, tuple(trials))

        span = abs(reached - best.point[index])
        is_last_try = outer is not None and abs(outer - reached) < _NARROW * span + 1e-7
        target = _crossing(latest, index, bound, level) if latest else None
        if outer is None:
            ahead = side * (target - reached) if target is not None else 0.0
            target = reached + side * min(ahead if ahead > 0 else step, step, abs(bound - reached))
        elif is_last_try:
            # From so near, the other parameters cannot be caught in a wrong valley.
            target = outer
        elif target is None or not 0.02 < (target - reached) / (outer - reached) < 0.98:
            target = (reached + outer) / 2

        guide = inner
        if latest and abs(latest.point[index] - target) < abs(reached - target) and not is_last_try:
            guide = latest
        descent = descend(objective, guide.lowest({index: target})[0], _TOLERANCE, held=index)
        latest = descent.best

        if latest and latest.deviance < best.deviance - CLEARLY_BETTER:
            return End("better", target, (*trials, latest))
        if latest and (descent.is_converged or latest.deviance < level):
            trials.append(latest)
        if latest and descent.is_converged and abs(latest.deviance - level) < _NEAR:
            crossing = _crossing(latest, index, bound, level)
            walked = abs(target - start.point[index])
            is_near = crossing is not None and abs(crossing - target) < 0.05 * walked
            if crossing is not None and crossing != bound and is_near:
                return End(_what_closes(latest, index, bound, level), crossing, tuple(trials))

        if latest and latest.deviance < level:
            inner = latest
            step = min(2 * step, _LONGEST_STEP)
            outer = None if is_last_try else outer
        elif is_last_try:
            is_solved = latest is not None and descent.is_converged
            outcome = _what_closes(inner, index, bound, level) if is_solved else "unsolved"
            return End(outcome, target, tuple(trials))
        else:
            outer = target
    return End("unsolved", float(inner.point[index]), tuple(trials))


def _crossing(trial: Trial, index: int, bound: float, level: float) -> float | None:
    """Where the profile of the trial's model rises through the level, on the way to the bound."""

    def excess(position: float) -> float:
        return trial.lowest({index: position})[1] - level

    if excess(bound) <= 0:
        return bound
    inside = trial.point[index] if trial.deviance < level else trial.lowest()[0][index]
    return float(brentq(excess, inside, bound, xtol=1e-10)) if excess(inside) < 0 else None


def _what_closes(trial: Trial, index: int, bound: float, level: float) -> Outcome:
    """Where only a*b is determined, the profile of a rises once b is at its bound."""
    others = [position for other, position in enumerate(trial.point) if other != index]
    if all(_AT_A_BOUND < position < 1 - _AT_A_BOUND for position in others):
        return "closed"
    # A parameter that is held by its bound, such as a rate that cannot be negative, shifts the
    # others' profiles. It does not make them flat.
    _, here = trial.lowest({index: trial.point[index]}, margin=_WIDENING)
    _, at_bound = trial.lowest({index: bound}, margin=_WIDENING)
    return "other bound" if at_bound < level and abs(at_bound - here) < THRESHOLD else "closed"
