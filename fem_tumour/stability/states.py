"""The list of a model's uniform equilibria, and the choice of one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.stability.coexistence import boundary_states, coexistence_states
from fem_tumour.stability.linear import rates_of
from fem_tumour.stability.root_finding import conserved_totals, states_from_starts
from fem_tumour.stability.search import Search
from fem_tumour.stability.uniform import Uniform

_MOST_MARGINAL = 8


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A uniform state at which every reaction vanishes, in the model's own units."""

    kind: str
    state: Mapping[str, float]
    eigenvalues: np.ndarray
    """Those of the reactions alone, by falling real part."""
    attracts: bool
    """Whether every uniform perturbation decays that keeps the conserved totals."""
    conserved: int = 0
    """How many totals the reactions conserve. Each gives an eigenvalue 0."""

    @property
    def stable_without_space(self) -> bool:
        return self.attracts and not self.conserved

    @property
    def vector(self) -> np.ndarray:
        return np.array(list(self.state.values()))

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.7g}" for name, value in self.state.items())


@dataclass(frozen=True)
class Listing:
    """The equilibria, rising in the first species, and what a reader should know about the list."""

    equilibria: list[Equilibrium]
    complete: bool
    notes: tuple[str, ...] = ()


def has_closed_form(model: Model) -> bool:
    return isinstance(model, PaperModel) and model.has_paper_terms


def paper_form(uniform: Uniform) -> tuple[dict[str, Any], dict[str, Any]]:
    """The nondimensional groups and the scales of the paper's model. One is NaN if it has no single value."""
    assert isinstance(uniform.model, PaperModel)
    values = dict.fromkeys(uniform.model.parameters, np.nan) | uniform.values
    return uniform.model.groups(values), uniform.model.scales(values)


def list_equilibria(uniform: Uniform, guess: Mapping[str, float] | None = None) -> Listing:
    model = uniform.model
    uniform.check_reactions()
    for name in guess or {}:
        if name not in model.species:
            raise InputError(
                f"stability.guess.{name} is not a species. {suggestion(name, model.species)}"
            )
    if has_closed_form(model):
        groups, scales = paper_form(uniform)
        with np.errstate(all="ignore"):
            states = np.vstack([*boundary_states(groups), coexistence_states(groups)])
        return Listing(
            _described(uniform, states * [scales[name] for name in model.species], 0, 0),
            complete=True,
        )

    totals = conserved_totals(uniform)
    held = [name for name, weights in zip(model.species, totals.T) if weights.any()]
    if missing := [name for name in held if name not in (guess or {})]:
        example = ", ".join(f"{name} = 1" for name in held)
        note = (
            f"The reactions conserve a total of {', '.join(missing)}, so each amount has its own uniform state. "
            f"Give the mean values, as in stability.guess = {{ {example} }}."
        )
        return Listing([], False, (note,))
    found = _described(uniform, states_from_starts(uniform, totals, guess), len(totals), 1e-7)
    notes = [
        "These states come from Newton's method with many starts, so the list may be incomplete."
    ]
    singular = [one for one in found if _is_singular(one)]
    if len(singular) > _MOST_MARGINAL:
        kept = _nearest(singular, guess) if guess else singular[0]
        found = [one for one in found if one is kept or one not in singular]
        notes.append(
            "The model has a continuous family of states. One is listed; stability.guess picks another."
        )
    return Listing(found, False, tuple(notes))


def pick(listing: Listing, search: Search, model: Model) -> Equilibrium:
    """The state that `search` names, or else the only stable coexistence state."""
    found = listing.equilibria
    if not found:
        raise InputError(
            " ".join(["no uniform equilibrium was found.", *listing.notes])
            + (
                ""
                if any("stability.guess" in note for note in listing.notes)
                else " stability.guess adds a start."
            )
        )
    if search.equilibrium is not None:
        if search.equilibrium >= len(found):
            raise InputError(
                f"stability.equilibrium = {search.equilibrium} is not in the list: {_menu(found, found)}."
            )
        return found[search.equilibrium]
    if search.guess:
        return _nearest(found, search.guess)
    stable = candidates(listing, model)
    what = "coexistence state" if isinstance(model, PaperModel) else "uniform state"
    if not stable:
        raise InputError(
            f"there is no stable {what} at these parameters. "
            f"Pick another state with stability.equilibrium: {_menu(found, found)}."
        )
    if len(stable) > 1:
        raise InputError(
            f"there are several stable {what}s. Pick one with stability.equilibrium: {_menu(stable, found)}."
        )
    return stable[0]


def candidates(listing: Listing, model: Model) -> list[Equilibrium]:
    """The stable coexistence states. In another model, these are the stable states with the most species present."""
    stable = [one for one in listing.equilibria if one.attracts]
    if isinstance(model, PaperModel):
        return [one for one in stable if one.kind == "coexistence"]
    most = max((np.count_nonzero(one.vector) for one in stable), default=0)
    return [one for one in stable if np.count_nonzero(one.vector) == most]


def distance(states: np.ndarray, species: list[str], guess: Mapping[str, float]) -> np.ndarray:
    """(..., states): how far each of (..., states, species) is from a guess, whatever the species' units."""
    wanted = np.array(list(guess.values()))
    given = states[..., [species.index(name) for name in guess]]
    size = np.fmax(np.fmax.reduce(given, axis=-2, keepdims=True), wanted)
    return (abs(given - wanted) / np.where(size > 0, size, 1)).sum(axis=-1)


def _nearest(found: list[Equilibrium], guess: Mapping[str, float]) -> Equilibrium:
    return found[
        int(
            np.argmin(
                distance(np.array([one.vector for one in found]), list(found[0].state), guess)
            )
        )
    ]


def _menu(some: list[Equilibrium], found: list[Equilibrium]) -> str:
    return "; ".join(f"{found.index(one)} is {one.kind} ({one})" for one in some)


def _is_singular(one: Equilibrium) -> bool:
    sizes = np.sort(abs(one.eigenvalues))
    return bool(one.conserved < len(sizes) and sizes[one.conserved] <= 1e-7 * sizes[-1])


def _described(
    uniform: Uniform, states: np.ndarray, conserved: int, doubt: float
) -> list[Equilibrium]:
    """A state that is known only to within a relative `doubt` attracts if it does so throughout that margin."""
    found = []
    for state in sorted(
        states[np.isfinite(states).all(axis=1)].tolist(),
        key=lambda s: [float(f"{x:.9g}") for x in s],
    ):
        jacobians = uniform.jacobian(np.outer([1, 1 - doubt, 1 + doubt], state))
        if np.isfinite(jacobians).all():
            rates = rates_of(jacobians)
            free = np.take_along_axis(rates, np.argsort(abs(rates), axis=1)[:, conserved:], axis=1)
            values = dict(zip(uniform.model.species, state))
            attracts = bool((free.real < 0).all())
            found.append(
                Equilibrium(_kind(uniform.model, values), values, rates[0], attracts, conserved)
            )
    return found


def _kind(model: Model, state: Mapping[str, float]) -> str:
    if isinstance(model, PaperModel):
        tumour, effectors = list(state.values())[:2]
        return "tumour-free" if tumour == 0 else "immune-free" if effectors == 0 else "coexistence"
    absent = [name for name, value in state.items() if value == 0]
    return (
        "positive"
        if not absent
        else "empty"
        if len(absent) == len(state)
        else f"without {', '.join(absent)}"
    )
