"""Which of a model's uniform equilibria to analyse."""

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.stability.search import Search
from fem_tumour.stability.states import (
    Equilibrium,
    EquilibriumList,
    list_equilibria,
    nearest_equilibrium,
)
from fem_tumour.stability.uniform import Uniform


def chosen_equilibrium(uniform: Uniform, search: Search) -> Equilibrium:
    """Find the equilibria, and choose one as `choose_from` does."""
    return choose_from(list_equilibria(uniform, search.guess), search, uniform.model)


def choose_from(listing: EquilibriumList, search: Search, model: Model) -> Equilibrium:
    """The state that `search` names, or else the only stable coexistence state."""
    equilibria = listing.equilibria
    if not equilibria:
        sentences = ["no uniform equilibrium was found.", *listing.notes]
        if not any("stability.guess" in note for note in listing.notes):
            sentences.append("stability.guess adds a start.")
        raise InputError(" ".join(sentences))

    def menu(offered: list[Equilibrium]) -> str:
        return "; ".join(f"{equilibria.index(one)} is {one.kind} ({one})" for one in offered)

    if search.equilibrium is not None:
        if search.equilibrium >= len(equilibria):
            raise InputError(
                f"stability.equilibrium = {search.equilibrium} is not in the list: "
                f"{menu(equilibria)}."
            )
        return equilibria[search.equilibrium]
    if search.guess:
        return nearest_equilibrium(equilibria, search.guess)

    stable = stable_coexistence_states(equilibria, model)
    if not stable:
        raise InputError(
            f"there is no stable {state_noun(model)} at these parameters. "
            f"Pick another state with stability.equilibrium: {menu(equilibria)}."
        )
    if len(stable) > 1:
        raise InputError(
            f"there are several stable {state_noun(model)}s. "
            f"Pick one with stability.equilibrium: {menu(stable)}."
        )
    return stable[0]


def stable_coexistence_states(equilibria: list[Equilibrium], model: Model) -> list[Equilibrium]:
    """In a model other than the paper's, these are the stable states with the most species."""
    stable = [equilibrium for equilibrium in equilibria if equilibrium.attracts]
    if isinstance(model, PaperModel):
        return [equilibrium for equilibrium in stable if equilibrium.kind == "coexistence"]

    present = [np.count_nonzero(equilibrium.vector) for equilibrium in stable]
    return [equilibrium for equilibrium, count in zip(stable, present) if count == max(present)]


def state_noun(model: Model) -> str:
    """What messages call the state that is analysed when none is named."""
    return "coexistence state" if isinstance(model, PaperModel) else "uniform state"
