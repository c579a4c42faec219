"""Which species can grow back from next to nothing, and how fast, found by trying the model's terms on many states.

Every answer errs towards growth, which costs time and never accuracy. The draws are seeded, so all ranks agree.
"""

from functools import cached_property

import numpy as np

from fem_tumour.discretisation.reduced_model import BoundTerms, Point, Terms
from fem_tumour.model.algebra import NUMPY
from fem_tumour.model.expression import Expression
from fem_tumour.model.system import Model

_TRIALS = 512
# What counts as next to nothing of a species, as a share of its level, when a growth rate is measured.
_TRACES = 1e-9, 1e-90
# Gompertz growth is ten times as fast at the second. That of a root has no bound, and could not be followed.
_MOST_SPEED_UP = 12


class Regrowth:
    def __init__(self, model: Model, terms: Terms, least: np.ndarray, greatest: np.ndarray) -> None:
        """`least` and `greatest` bound each scalar slot and then each field, over all cells and times."""
        self._model, self._terms = model, terms
        self._least, self._greatest = least, greatest

    @cached_property
    def can_grow(self) -> list[bool]:
        """For each species, whether a small amount of it can multiply, or can seed a species that does."""
        makes = self._makes()
        # Warshall's closure: j leads to i through any chain of species.
        for middle in range(len(makes)):
            makes |= makes[:, [middle]] & makes[[middle]]
        return makes[:, makes.diagonal()].any(axis=1).tolist()

    def rate(self, levels: list[float]) -> float:
        """The fastest rate at which scarce species multiply, while each other one lies between 0 and its level."""
        scarce, scarcer = (self._rate(levels, trace) for trace in _TRACES)
        return max(scarce, min(scarcer, _MOST_SPEED_UP * scarce))

    def loss(self, levels: list[float]) -> float:
        """The fastest rate at which scarce species die, while the others lie under their levels."""
        random = np.random.default_rng(0)
        slots = self._slots(random)
        plentiful = np.array(levels)[:, None] * _shares(random, len(levels))
        fastest = 0.0
        for i in np.flatnonzero(self.can_grow).tolist():
            state = _with(plentiful, i, _TRACES[0] * levels[i])
            reaction = self._terms.species[i].reaction
            doubled = self._value(reaction, _with(state, i, 2 * state[i]), slots)
            slopes = (doubled - self._value(reaction, state, slots)) / state[i]
            fastest = max(fastest, -np.nanmin(slopes))
        return float(fastest)

    def _rate(self, levels: list[float], trace: float) -> float:
        random = np.random.default_rng(0)
        count = len(levels)
        level = np.array(levels)[:, None]
        is_scarce = (random.random((count, _TRIALS)) < random.random(_TRIALS)) & np.array(
            self.can_grow
        )[:, None]
        state = level * np.where(is_scarce, trace, _shares(random, count))
        slots = self._slots(random)

        def reactions(state: np.ndarray) -> np.ndarray:
            return np.array(
                [self._value(species.reaction, state, slots) for species in self._terms.species]
            )

        before = reactions(state)
        jacobians = np.zeros((_TRIALS, count, count))
        for j in np.flatnonzero(self.can_grow).tolist():
            with np.errstate(all="ignore"):
                slopes = (reactions(_with(state, j, 2 * state[j])) - before) / state[j]
            jacobians[:, :, j] = np.where(
                is_scarce & is_scarce[j] & np.isfinite(slopes), slopes, 0
            ).T
        return max(float(np.linalg.eigvals(jacobians).real.max()), 0.0)

    def _makes(self) -> np.ndarray:
        """Entry (j, i) says whether species j ever adds to species i. Only for i = j need i be present."""
        random = np.random.default_rng(0)
        names = list(self._model.species)
        # The scale of a species is unknown, so the amounts span many decades, and some are 0.
        decades = random.uniform(-1, 1, (len(names), _TRIALS)) * random.choice([1, 4, 20], _TRIALS)
        sizes = np.array([[self._model.size_of(name)] for name in names])
        state = sizes * 10**decades * (random.random(decades.shape) < 0.7)
        slots = self._slots(random)

        makes = np.zeros((len(names), len(names)), bool)
        for i in range(len(names)):
            for gain in self._gains(i):
                without_own = _with(state, i, 0.0)
                for j in (j for j in range(len(names)) if f"c{j}" in gain.names):
                    present = state if j == i else without_own
                    more = self._value(gain, present, slots)
                    less = self._value(gain, _with(present, j, 0.0), slots)
                    makes[j, i] |= np.any(more > less)
        for event in self._model.events:
            for name, change in event.changes.items():
                for source in (change.names & set(names)) - {name}:
                    makes[names.index(source), names.index(name)] = True
        return makes

    def _gains(self, species: int) -> list[Expression]:
        """The formulas that can add to a species: its reaction and its boundary conditions."""
        conditions = [kind[species] for kind in self._terms.boundary_kinds]
        return [
            self._terms.species[species].reaction,
            *(condition[1] for condition in conditions if condition),
        ]

    def _slots(self, random: np.random.Generator) -> np.ndarray:
        """Values of the slots, and then of x, y and z, for each trial."""
        spans = (self._greatest - self._least)[:, None]
        return np.vstack(
            [
                self._least[:, None] + spans * _shares(random, len(spans)),
                random.random((3, _TRIALS)),
            ]
        )

    def _value(self, formula: Expression, state: np.ndarray, slots: np.ndarray) -> np.ndarray:
        scalars, fields, position = np.split(slots, [len(self._terms.scalars), -3])
        bound = BoundTerms(self._terms, NUMPY, list(scalars))
        return np.broadcast_to(
            bound(formula, Point(list(state), list(fields), list(position))), _TRIALS
        )


def _shares(random: np.random.Generator, rows: int) -> np.ndarray:
    """Numbers from 0 to 1, of which a third lie at each end, where rates are most often extreme."""
    return np.clip(random.uniform(-1, 2, (rows, _TRIALS)), 0, 1)


def _with(state: np.ndarray, species: int, values: np.ndarray | float) -> np.ndarray:
    changed = state.copy()
    changed[species] = values
    return changed
