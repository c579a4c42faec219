"""The short calls of the public API. Each takes a model, and the keys of the [stability] table as keywords."""

from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.linear import Dispersion, linearised
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.search import Search, read_search
from fem_tumour.stability.spectra import grid_eigenvalues
from fem_tumour.stability.states import Equilibrium, list_equilibria, pick
from fem_tumour.stability.threshold import (
    Onset,
    find_onset,
    path_of,
    taxis_parameter,
    thresholds_of,
    with_a_value,
)
from fem_tumour.stability.uniform import Uniform


def equilibria(model: Model, *, guess: dict[str, float] | None = None) -> list[Equilibrium]:
    """The uniform states, rising in the first species: all of the paper's model, and those found of any other."""
    return list_equilibria(Uniform(model), Search(guess=guess).guess).equilibria


def dispersion(
    model: Model, *, equilibrium: int | None = None, guess: dict[str, float] | None = None
) -> Dispersion:
    """The dispersion relation about one state, at the model's parameters."""
    uniform = Uniform(model)
    uniform.check_all()
    return linearised(uniform, chosen(uniform, Search(equilibrium=equilibrium, guess=guess)).vector)


def onset(model: Model, domain: Any = None, **search: Any) -> Onset | None:
    """Where patterns start on a domain, among an array of eigenvalues, or with neither over all real wavenumbers.

    The keywords are `parameter`, `range`, `equilibrium` and `guess`. The result is None where the state is not stable
    without space, or nothing in the range destabilises it.
    """
    return searched(model, Modes(domain), read_search(search))


def discrete_onset(model: Model, domain: Any, **search: Any) -> Onset | None:
    """The onset of the finite-volume scheme on the domain's Cartesian cells. `mu` is an eigenvalue of that grid."""
    if getattr(domain, "grid", None) is None:
        raise InputError(
            "the discrete onset needs Cartesian cells. Give an interval, a rectangle or a box `cells`."
        )
    eigenvalues = grid_eigenvalues(*domain.grid)
    return onset(model, eigenvalues, **search) if len(eigenvalues) > 1 else None


def mode_onsets(
    model: Model, mu: Any, *, equilibrium: int | None = None, guess: dict[str, float] | None = None
) -> dict[str, np.ndarray]:
    """For each eigenvalue, the `oscillatory` and the `stationary` threshold of xi: 0 if passed already, inf if none."""
    uniform = Uniform(model, {taxis_parameter(model): 0.0})
    uniform.check_all()
    state = chosen(uniform, Search(equilibrium=equilibrium, guess=guess)).vector
    found = thresholds_of(uniform, state, np.asarray(mu, float))
    if found is None:
        raise InputError(
            "the closed form needs three species, with xi as one sensitivity. Call onset(model, [mu])."
        )
    return found


def chosen(uniform: Uniform, search: Search) -> Equilibrium:
    return pick(list_equilibria(uniform, search.guess), search, uniform.model)


def searched(model: Model, modes: Modes, search: Search) -> Onset | None:
    path = path_of(model, search)
    if path is None:
        raise InputError(
            "the model does not use xi. Name another with stability.parameter and stability.range."
        )
    uniform = with_a_value(Uniform(model), path)
    return find_onset(uniform, chosen(uniform, search), path, modes)
