"""Which species can grow back from next to nothing, and how fast.

Both are found by trying the model's sources on many random states. Every answer errs towards
growth, which costs time and never accuracy. The draws are seeded, so all ranks agree.
"""

from functools import cached_property

import numpy as np

from fem_tumour.discretisation.reduced_model import Evaluator, ReducedModel
from fem_tumour.model.algebra import NUMPY
from fem_tumour.model.expression import Expression
from fem_tumour.model.system import Model
from fem_tumour.model.terms.operands import Point

_TRIALS = 512
# Two amounts that count as next to nothing of a species, as shares of its level.
_SCARCE = 1e-9
_SCARCER = 1e-90
# Gompertz growth is ten times as fast at the second. The growth of a root has no bound, and could
# not be followed.
_MOST_SPEED_UP = 12


class Regrowth:
    """States here are (species, trials) arrays.

    Args:
        model: As the user wrote it.
        terms: The same model over slots.
        least: The least value of each scalar slot and then each field, over all cells and times.
        greatest: Their greatest values.
    """

    def __init__(
        self, model: Model, terms: ReducedModel, least: np.ndarray, greatest: np.ndarray
    ) -> None:
        self._model = model
        self._terms = terms
        self._least = least
        self._greatest = greatest

    @cached_property
    def can_grow(self) -> list[bool]:
        """For each species, whether a trace of it can multiply, or can seed one that does."""
        leads_to = self._makes_by_sources() | self._makes_by_events()
        # Warshall's closure: j leads to i through any chain of species.
        for middle in range(len(leads_to)):
            leads_to |= leads_to[:, [middle]] & leads_to[[middle]]
        multiplies = leads_to.diagonal()
        return leads_to[:, multiplies].any(axis=1).tolist()

    def rate(self, levels: list[float]) -> float:
        """The fastest growth of scarce species, while each other lies between 0 and its level."""
        when_scarce = self._rate_at(_SCARCE, levels)
        when_scarcer = self._rate_at(_SCARCER, levels)
        return max(when_scarce, min(when_scarcer, _MOST_SPEED_UP * when_scarce))

    def loss(self, levels: list[float]) -> float:
        """The fastest death of a scarce species, while each other lies between 0 and its level."""
        random = np.random.default_rng(0)
        others = np.array(levels)[:, None] * _shares(random, len(levels))
        trials = self._draw_trials(random)

        fastest = 0.0
        for i in np.flatnonzero(self.can_grow).tolist():
            trace = _SCARCE * levels[i]
            single = trials.sources(_with(others, i, trace))[i]
            double = trials.sources(_with(others, i, 2 * trace))[i]
            fastest = np.fmax.reduce((single - double) / trace, initial=fastest)
        return float(fastest)

    def _rate_at(self, trace: float, levels: list[float]) -> float:
        """The largest eigenvalue of the sources' Jacobian among the species that are at `trace`."""
        random = np.random.default_rng(0)
        count = len(levels)
        is_scarce = random.random((count, _TRIALS)) < random.random(_TRIALS)
        is_scarce &= np.array(self.can_grow)[:, None]
        state = np.array(levels)[:, None] * np.where(is_scarce, trace, _shares(random, count))
        trials = self._draw_trials(random)

        before = trials.sources(state)
        jacobians = np.zeros((_TRIALS, count, count))
        for j in np.flatnonzero(self.can_grow).tolist():
            doubled = _with(state, j, 2 * state[j])
            with np.errstate(all="ignore"):
                slopes = (trials.sources(doubled) - before) / state[j]
            counts = is_scarce & is_scarce[j] & np.isfinite(slopes)
            jacobians[:, :, j] = np.where(counts, slopes, 0).T
        return max(float(np.linalg.eigvals(jacobians).real.max()), 0.0)

    def _makes_by_sources(self) -> np.ndarray:
        """Entry (j, i) says whether species j ever adds to species i."""
        random = np.random.default_rng(0)
        count = len(self._model.species)
        # The scale of a species is unknown, so the amounts span many decades, and some are 0.
        decades = random.uniform(-1, 1, (count, _TRIALS)) * random.choice([1, 4, 20], _TRIALS)
        is_present = random.random(decades.shape) < 0.7
        sizes = np.array([[self._model.size_of(name)] for name in self._model.species])
        state = sizes * 10**decades * is_present
        trials = self._draw_trials(random)

        makes = np.zeros((count, count), bool)
        for j, i in np.ndindex(count, count):
            # Species i is present only where it is to make itself.
            with_j = state if j == i else _with(state, i, 0.0)
            without_j = _with(with_j, j, 0.0)
            makes[j, i] = any(
                np.any(trials.value(gain, with_j) > trials.value(gain, without_j))
                for gain in self._gains(i)
                if f"c{j}" in gain.names
            )
        return makes

    def _makes_by_events(self) -> np.ndarray:
        """Entry (j, i) says whether an event sets species i from another species j."""
        names = list(self._model.species)
        makes = np.zeros((len(names), len(names)), bool)
        for event in self._model.events:
            for name, change in event.changes.items():
                for other in change.names.intersection(names) - {name}:
                    makes[names.index(other), names.index(name)] = True
        return makes

    def _gains(self, species: int) -> list[Expression]:
        """The formulas that can add to a species: its sources and its boundary conditions."""
        gains: list[Expression] = []
        for term in self._terms.species[species].sources:
            gains += term.formulas.values()
        for by_species in self._terms.conditions:
            if condition := by_species[species]:
                gains.append(condition.formula)
        return gains

    def _draw_trials(self, random: np.random.Generator) -> "_Trials":
        spans = self._greatest - self._least
        slots = self._least[:, None] + spans[:, None] * _shares(random, len(spans))
        return _Trials(self._terms, slots, position=random.random((3, _TRIALS)))


class _Trials:
    """Evaluates a model with other values of the slots, and of x, y and z, in each trial."""

    def __init__(self, terms: ReducedModel, slots: np.ndarray, position: np.ndarray) -> None:
        scalars, fields = np.split(slots, [len(terms.scalars)])
        self._evaluator = Evaluator(terms, NUMPY, list(scalars))
        self._equations = self._evaluator.equations
        self._fields = list(fields)
        self._position = list(position)

    def value(self, formula: Expression, state: np.ndarray) -> np.ndarray:
        return self._evaluator(formula, self._point(state))

    def sources(self, state: np.ndarray) -> np.ndarray:
        point = self._point(state)
        sources = [equation.source(point) for equation in self._equations]
        return np.array([np.broadcast_to(source, _TRIALS) for source in sources])

    def _point(self, state: np.ndarray) -> Point:
        return Point(list(state), self._fields, self._position)


def _shares(random: np.random.Generator, rows: int) -> np.ndarray:
    """Numbers from 0 to 1, of which a third lie at each end, where rates are most often extreme."""
    return np.clip(random.uniform(-1, 2, (rows, _TRIALS)), 0, 1)


def _with(state: np.ndarray, species: int, values: np.ndarray | float) -> np.ndarray:
    """A copy of the state with other values for one species."""
    changed = state.copy()
    changed[species] = values
    return changed
