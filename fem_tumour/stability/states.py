"""The list of a model's uniform equilibria, each with its stability without space."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.stability.coexistence import boundary_states, coexistence_states
from fem_tumour.stability.linear import rates_of
from fem_tumour.stability.mode_unknowns import ModeUnknowns
from fem_tumour.stability.multistart import states_from_starts
from fem_tumour.stability.paper_form import has_closed_form, paper_form
from fem_tumour.stability.reaction_structure import conserved_totals
from fem_tumour.stability.uniform import Uniform

_NEWTON_ERROR = 1e-7
"""The relative error of a state from Newton's method, at worst."""
_MOST_SINGULAR = 8
"""More states than this with a singular Jacobian are taken for a continuous family."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A uniform state at which every reaction vanishes, in the model's own units.

    Attributes:
        kind: `tumour-free`, `coexistence` or `immune-free` in the paper's model. In any other it is
            `positive`, `empty`, or names the absent species, as in `without n`.
        state: The value of each species.
        eigenvalues: Those of the reactions' Jacobian, M_0, by falling real part.
        attracts: Whether every uniform perturbation decays that keeps the conserved totals.
        conserved: How many totals the reactions conserve. Each gives an eigenvalue 0.
    """

    kind: str
    state: Mapping[str, float]
    eigenvalues: np.ndarray
    attracts: bool
    conserved: int = 0

    @property
    def stable_without_space(self) -> bool:
        """Whether every uniform perturbation decays. A marginal state is not stable."""
        return self.attracts and not self.conserved

    @property
    def vector(self) -> np.ndarray:
        """The state as an array, in the order of the model's species."""
        return np.array(list(self.state.values()))

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.7g}" for name, value in self.state.items())


@dataclass(frozen=True)
class EquilibriumList:
    """The equilibria, rising in the first species, and what a reader should know about the list."""

    equilibria: list[Equilibrium]
    complete: bool
    """Whether the model is known to have no others."""
    notes: tuple[str, ...] = ()


def list_equilibria(uniform: Uniform, guess: Mapping[str, float] | None = None) -> EquilibriumList:
    """All equilibria of the paper's model, or those of another that Newton's method finds."""
    model = uniform.model
    guess = guess or {}
    uniform.check_reactions()
    for name in guess:
        if name not in model.species:
            raise InputError(
                f"stability.guess.{name} is not a species. {suggestion(name, model.species)}"
            )

    if has_closed_form(model):
        return _in_closed_form(uniform)
    return _by_newton(uniform, guess)


def nearest_equilibrium(equilibria: list[Equilibrium], guess: Mapping[str, float]) -> Equilibrium:
    """The one nearest to a guess of some species, whatever the units of those species."""
    species = list(equilibria[0].state)
    columns = [species.index(name) for name in guess]
    values = np.array([equilibrium.vector[columns] for equilibrium in equilibria])
    wanted = np.array(list(guess.values()))

    scales = np.fmax(np.fmax.reduce(abs(values), axis=0), abs(wanted))
    distances = (abs(values - wanted) / np.where(scales > 0, scales, 1)).sum(axis=1)
    return equilibria[int(distances.argmin())]


def _in_closed_form(uniform: Uniform) -> EquilibriumList:
    groups, scales = paper_form(uniform)
    with np.errstate(all="ignore"):
        nondimensional = np.vstack([*boundary_states(groups), coexistence_states(groups)])
    states = nondimensional * [scales[name] for name in uniform.model.species]
    return EquilibriumList(_classified(uniform, states, conserved=0, error=0), complete=True)


def _by_newton(uniform: Uniform, guess: Mapping[str, float]) -> EquilibriumList:
    totals = conserved_totals(uniform)
    in_totals = [name for name, weights in zip(uniform.model.species, totals.T) if weights.any()]
    if missing := [name for name in in_totals if name not in guess]:
        example = ", ".join(f"{name} = 1" for name in in_totals)
        note = (
            f"The reactions conserve a total of {', '.join(missing)}, so each amount has its own "
            f"uniform state. Give the mean values, as in stability.guess = {{ {example} }}."
        )
        return EquilibriumList([], complete=False, notes=(note,))

    states = states_from_starts(uniform, totals, guess)
    equilibria = _classified(uniform, states, conserved=len(totals), error=_NEWTON_ERROR)
    notes = [
        "These states come from Newton's method with many starts, so the list may be incomplete."
    ]

    family = [equilibrium for equilibrium in equilibria if _is_singular(equilibrium)]
    if len(family) > _MOST_SINGULAR:
        kept = nearest_equilibrium(family, guess) if guess else family[0]
        equilibria = [one for one in equilibria if one is kept or one not in family]
        notes.append(
            "The model has a continuous family of states. "
            "One is listed; stability.guess picks another."
        )
    return EquilibriumList(equilibria, complete=False, notes=tuple(notes))


def _classified(
    uniform: Uniform, states: np.ndarray, conserved: int, error: float
) -> list[Equilibrium]:
    """The finite ones among (states, species), in order, with their kind and stability.

    A state that has a relative `error` attracts only if it does so throughout that margin.
    """
    finite = states[np.isfinite(states).all(axis=1)]
    equilibria = []
    for state in sorted(finite.tolist(), key=_without_rounding):
        jacobians = uniform.jacobian(np.outer([1, 1 - error, 1 + error], state))
        if not np.isfinite(jacobians).all():
            continue

        # The rates nearest to 0 are those of the conserved totals.
        rates = rates_of(ModeUnknowns.of(uniform.model).reduced(jacobians, is_uniform=True))
        by_magnitude = np.take_along_axis(rates, np.argsort(abs(rates), axis=1), axis=1)
        attracts = bool((by_magnitude[:, conserved:].real < 0).all())

        values = dict(zip(uniform.model.species, state))
        kind = _kind(uniform.model, values)
        equilibria.append(Equilibrium(kind, values, rates[0], attracts, conserved))
    return equilibria


def _without_rounding(state: list[float]) -> list[float]:
    """The leading digits, so that states which share a value are ordered by the next species."""
    return [float(f"{value:.9g}") for value in state]


def _is_singular(equilibrium: Equilibrium) -> bool:
    """Whether it has more eigenvalues 0 than the conserved totals explain."""
    magnitudes = np.sort(abs(equilibrium.eigenvalues))
    others = magnitudes[equilibrium.conserved :]
    return bool(len(others) and others[0] <= _NEWTON_ERROR * magnitudes[-1])


def _kind(model: Model, state: Mapping[str, float]) -> str:
    if isinstance(model, PaperModel):
        tumour, effectors, *_ = state.values()
        if tumour == 0:
            return "tumour-free"
        return "immune-free" if effectors == 0 else "coexistence"

    densities = [name for name in state if not model.species[name].signed]
    absent = [name for name in densities if state[name] == 0]
    if not absent:
        return "positive"
    return "empty" if len(absent) == len(densities) else f"without {', '.join(absent)}"
