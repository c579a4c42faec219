"""The public calls for equilibria, dispersion relations and onsets.

Each takes a model, and the keys of the [stability] table as keywords.
"""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.closed_form_onset import mode_thresholds
from fem_tumour.stability.linear import Dispersion, linearised
from fem_tumour.stability.modes import HasModes, Modes, ModeSource
from fem_tumour.stability.onset_search import search_onset
from fem_tumour.stability.parameter_path import taxis_parameter
from fem_tumour.stability.search import Search, SearchKeywords, read_search
from fem_tumour.stability.spectra import grid_eigenvalues
from fem_tumour.stability.state_choice import chosen_equilibrium
from fem_tumour.stability.states import Equilibrium, list_equilibria
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform


def equilibria(model: Model, *, guess: dict[str, float] | None = None) -> list[Equilibrium]:
    """The uniform states at which every reaction vanishes, (5.1) in the paper.

    The list is complete for the paper's model. For any other it holds what Newton's method finds
    from many starts. The call is not collective.

    Args:
        model: Any model whose reactions vary in neither space nor time.
        guess: Values of some species, as a further start. Where the reactions conserve a total,
            these values fix it, and the list is empty without them.

    Returns:
        The equilibria, rising in the first species.

    Raises:
        InputError: If the reactions vary in space or time, or the guess is not valid.

    Example:
        >>> import fem_tumour as ft
        >>> for equilibrium in ft.stability.equilibria(ft.TumourImmune()):
        ...     print(equilibrium.kind, equilibrium.stable_without_space, equilibrium)
        tumour-free False u = 0, v = 0.3333333, w = 0
        coexistence True u = 0.5310511, v = 0.4689489, w = 0.3900434
    """
    search = Search(guess=guess)
    return list_equilibria(Uniform(model), search.guess).equilibria


def dispersion(
    model: Model, *, equilibrium: int | None = None, guess: dict[str, float] | None = None
) -> Dispersion:
    """The dispersion relation about one uniform state, (6.1) and (6.2) in the paper.

    The call is not collective.

    Args:
        model: Any model with uniform terms and closed boundaries, at its own parameters.
        equilibrium: The state's index in `equilibria(model)`. By default the state is the only
            stable coexistence state.
        guess: In place of an index, values of some species near the state.

    Returns:
        The relation, which gives the matrix and the rates of a mode from its eigenvalue mu.

    Raises:
        InputError: If the model has no uniform state to analyse, or it is unclear which is meant.

    Example:
        >>> import fem_tumour as ft
        >>> relation = ft.stability.dispersion(ft.TumourImmune(xi=20))
        >>> fastest = relation.fastest(ft.Interval(10))
        >>> print(f"growth {fastest.growth:.2f}, wavelength {fastest.wavelength:.2f}")
        growth 0.27, wavelength 3.33
    """
    uniform = Uniform(model)
    uniform.check_all()
    search = Search(equilibrium=equilibrium, guess=guess)
    return linearised(uniform, chosen_equilibrium(uniform, search).vector)


def onset(
    model: Model, domain: ModeSource = None, **search: Unpack[SearchKeywords]
) -> Onset | None:
    """The value of a parameter at which patterns start, such as xi_c in the paper's (6.3).

    The call is not collective.

    Args:
        model: Any model with uniform terms and closed boundaries.
        domain: A domain, or an array of its Neumann eigenvalues. By default the onset is that over
            all real wavenumbers.
        **search: The keys of the [stability] table. `parameter` names what is varied, and
            `range=(from, to)` gives its values and their direction; by default xi rises from 0.
            `equilibrium` or `guess` picks the state, as in `dispersion`.

    Returns:
        The onset and its critical mode. It is None where the state is not stable without space, or
        nothing in the range destabilises it. Its `branch` says how the pattern starts.

    Raises:
        InputError: If the model has no uniform state to analyse, it is unclear which is meant, or
            the domain or a keyword is not valid.

    Example:
        >>> import fem_tumour as ft
        >>> onset = ft.stability.onset(ft.TumourImmune(), ft.Interval(10))
        >>> print(f"{onset.kind} at xi = {onset.value:.4f}, wavelength {onset.wavelength:g}")
        oscillatory at xi = 12.4787, wavelength 4
        >>> onset.branch.direction, round(onset.branch.amplitude["v"], 3)
        ('supercritical', 3.035)
    """
    return search_onset(model, Modes(domain, model), read_search(search))


def discrete_onset(
    model: Model, domain: HasModes, **search: Unpack[SearchKeywords]
) -> Onset | None:
    """The onset of the finite-volume scheme on a domain's Cartesian cells.

    The call is not collective.

    Args:
        model: Any model with uniform terms and closed boundaries.
        domain: An interval, a rectangle or a box with `cells`.
        **search: `parameter`, `range`, `equilibrium` and `guess`, as in `onset`.

    Returns:
        The onset, whose `mu` is an eigenvalue of the grid. It is None for a single cell, and
        wherever `onset` gives None.

    Raises:
        InputError: If the domain has no Cartesian cells, and wherever `onset` raises it.

    Example:
        >>> import fem_tumour as ft
        >>> onset = ft.stability.discrete_onset(ft.TumourImmune(), ft.Interval(10, cells=32))
        >>> round(onset.value, 4)
        12.4754
    """
    grid = getattr(domain, "grid", None)
    if grid is None:
        raise InputError(
            "the discrete onset needs Cartesian cells. "
            "Give an interval, a rectangle or a box `cells`."
        )
    eigenvalues = grid_eigenvalues(*grid)
    model = Modes(domain, model).in_tissue(model)
    return onset(model, eigenvalues, **search) if len(eigenvalues) > 1 else None


def mode_onsets(
    model: Model,
    mu: ArrayLike,
    *,
    equilibrium: int | None = None,
    guess: dict[str, float] | None = None,
) -> dict[str, np.ndarray]:
    """Each mode's own thresholds of xi, in closed form, as in the paper's Proposition 6.2.

    The call is not collective.

    Args:
        model: A model of three species, in which xi is one taxis sensitivity and nothing else.
        mu: The Neumann eigenvalue of each mode.
        equilibrium: The state's index in `equilibria(model)`. By default the state is the only
            stable coexistence state.
        guess: In place of an index, values of some species near the state.

    Returns:
        Two arrays of the shape of `mu`. `oscillatory` is the xi at which a1 a2 = a3, and
        `stationary` that at which a3 = 0, as in (B.16). A threshold is 0 if it is passed without
        taxis already, and infinite if it never is.

    Raises:
        InputError: If the model has no such closed form or no uniform state to analyse, or it is
            unclear which state is meant.

    Example:
        >>> import fem_tumour as ft
        >>> thresholds = ft.stability.mode_onsets(ft.TumourImmune(), [2.4674])
        >>> print(thresholds["oscillatory"].round(2), thresholds["stationary"])
        [12.48] [inf]
    """
    uniform = Uniform(model, {taxis_parameter(model): 0.0})
    uniform.check_all()
    search = Search(equilibrium=equilibrium, guess=guess)
    state = chosen_equilibrium(uniform, search).vector

    thresholds = mode_thresholds(uniform, state, np.asarray(mu, float))
    if thresholds is None:
        raise InputError(
            "the closed form needs three species, with xi as one sensitivity. "
            "Call onset(model, [mu])."
        )
    return thresholds
