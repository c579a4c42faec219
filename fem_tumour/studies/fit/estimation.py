"""The order of a fit's work: descents from several starts, and then each end of each profile.

No piece depends on another of its stage, so the answer is the same however they are shared out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem_tumour.errors import RunError
from fem_tumour.studies.fit.descent import Descent, descend
from fem_tumour.studies.fit.profiles import THRESHOLD, End, find_end
from fem_tumour.studies.fit.trial import Objective, Trial

# The deviance left to gain: a hundredth of a standard error, and enough to compare two starts.
_EXACT = 1e-4
_ROUGH = 0.5
# Optima that are fewer standard errors apart are one.
_SAME_OPTIMUM = 3.0
_MOST_RESTARTS = 5
SIDES = (-1, 1)


@dataclass(frozen=True)
class Piece:
    """Work for one process."""

    label: str
    work: Callable[[Objective], Any]


type Stage = Callable[[Sequence[Piece]], list[Any]]
"""Does some pieces, and gives their results in order."""


@dataclass(frozen=True)
class Optima:
    """What the starts have found."""

    distinct: tuple[Descent, ...]
    """Those within the threshold, the best first."""
    of_starts: tuple[Descent, ...]

    @property
    def best(self) -> Trial:
        return self.trials[0]

    @property
    def trials(self) -> list[Trial]:
        return [_trial(descent) for descent in self.distinct]


@dataclass(frozen=True)
class Estimate:
    optima: Optima
    ends: tuple[tuple[End, End], ...]
    """The lower and the upper, for each parameter."""

    @property
    def best(self) -> Trial:
        return self.optima.best

    def plausible(self) -> list[Trial]:
        """The points of all profiles that the data allow, with those at the very ends."""
        trials = [trial for pair in self.ends for end in pair for trial in end.trials]
        level = self.best.deviance + 1.1 * THRESHOLD
        return [trial for trial in trials if trial.deviance < level]


def spread_starts(guess: np.ndarray, count: int, seed: int) -> list[np.ndarray]:
    """The guess, and a Latin hypercube: each parameter visits each part of its range once."""
    random = np.random.default_rng(seed)
    parts = np.array([random.permutation(count - 1) for _ in guess]).T
    return [guess, *((parts + random.random(parts.shape)) / max(count - 1, 1))]


def search(stage: Stage, starts: Sequence[np.ndarray]) -> Optima:
    """Descend from each start, and finish those that may be the best."""
    pieces = [
        Piece(
            f"start {number} of {len(starts)}",
            partial(descend, start=start, tolerance=_EXACT if number == 1 else _ROUGH),
        )
        for number, start in enumerate(starts, 1)
    ]
    of_starts = stage(pieces)
    if not any(descent.best for descent in of_starts):
        raise RunError("the model could not be solved from any start.")
    return Optima(_finished(stage, of_starts), tuple(of_starts))


def with_profiles(stage: Stage, optima: Optima, names: Sequence[str]) -> Estimate:
    """A profile that finds a better fit starts all again from there."""
    for restart in range(_MOST_RESTARTS + 1):
        ends: list[End] = stage(
            [_end_piece(optima, i, name, side) for i, name in enumerate(names) for side in SIDES]
        )
        better = [Descent(end.trials[-1], False) for end in ends if end.outcome == "better"]
        if not better or restart == _MOST_RESTARTS:
            break
        found = min(better, key=lambda descent: _trial(descent).deviance)
        optima = Optima(_finished(stage, [found, *optima.distinct]), optima.of_starts)
    return Estimate(optima, tuple(zip(ends[::2], ends[1::2])))


def _end_piece(optima: Optima, index: int, name: str, side: int) -> Piece:
    """It sets out from the outermost optimum, so that an interval spans them all."""
    start = max(optima.trials, key=lambda trial: side * trial.point[index])
    work = partial(find_end, best=optima.best, start=start, index=index, side=side)
    return Piece(f"{'upper' if side > 0 else 'lower'} end of {name}", work)


def _finished(stage: Stage, descents: Sequence[Descent]) -> tuple[Descent, ...]:
    pieces = [
        Piece("optimum", partial(descend, start=_trial(descent).point, tolerance=_EXACT))
        for descent in _distinct(descents, THRESHOLD + 2 * _ROUGH)
    ]
    return tuple(_distinct([*stage(pieces), *descents], THRESHOLD))


def _distinct(descents: Sequence[Descent], margin: float) -> list[Descent]:
    """One for each optimum within the margin of the best, the best first."""
    solved = sorted((each for each in descents if each.best), key=lambda d: _trial(d).deviance)
    level = _trial(solved[0]).deviance + margin
    kept: list[Descent] = []
    for descent in solved:
        trial = _trial(descent)
        is_new = all(_trial(other).distance(trial.point) > _SAME_OPTIMUM for other in kept)
        if is_new and trial.deviance < level:
            kept.append(descent)
    return kept


def _trial(descent: Descent) -> Trial:
    assert descent.best
    return descent.best
