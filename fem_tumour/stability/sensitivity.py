"""How the onset moves with each of the other parameters."""

from typing import Unpack

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.continuation import continued_state
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.modes import Modes, ModeSource
from fem_tumour.stability.onset_search import search_onset
from fem_tumour.stability.search import SearchKeywords, read_search
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform

_RELATIVE_STEP = 1e-5


def sensitivities(
    model: Model, domain: ModeSource = None, **search: Unpack[SearchKeywords]
) -> dict[str, float]:
    """By how many per cent the onset moves when each other parameter rises by one per cent.

    The uniform state follows each parameter. The call is not collective.

    Args:
        model: Any model with uniform terms and closed boundaries.
        domain: A domain, or an array of its Neumann eigenvalues. By default the onset is that over
            all real wavenumbers.
        **search: `parameter`, `range`, `equilibrium` and `guess`, as in `onset`.

    Returns:
        d log(onset) / d log(parameter), for each other parameter of the model's terms.

    Raises:
        InputError: If no mode starts to grow inside the range, and wherever `onset` raises it.

    Example:
        >>> import fem_tumour as ft
        >>> found = ft.stability.sensitivities(ft.TumourImmune(), ft.Interval(10))
        >>> found["sigma1"] < 0 < found["delta"]  # Recruitment lowers xi_c, and decay raises it.
        True
    """
    modes = Modes(domain, model)
    model = modes.in_tissue(model)
    onset = search_onset(model, modes, read_search(search))
    found = elasticities(Uniform(model), onset) if onset else None
    if found is None:
        raise InputError(
            "no mode crosses from decay to growth inside the range, so there is no onset to move."
        )
    return found


def elasticities(uniform: Uniform, onset: Onset) -> dict[str, float] | None:
    """d log(onset) / d log(p) for each other parameter p, or None if no growth rate crosses 0.

    The growth rate omega of the critical mode stays 0 as the onset moves. By the implicit function
    theorem, each is therefore -(d omega / d log p) / (d omega / d log xi).
    """
    if onset.at_start:
        return None
    critical = uniform.changed({onset.parameter: onset.value})
    own_change = _change_of_growth(critical, onset, onset.parameter)
    if own_change == 0 or np.isnan(own_change):
        return None

    terms = (uniform.reactions | uniform.movements).values()
    found = {}
    for name in uniform.model.parameters:
        if name != onset.parameter and name in critical.values and uniform.enters(name, terms):
            elasticity = -_change_of_growth(critical, onset, name) / own_change
            if np.isfinite(elasticity):
                found[name] = elasticity + 0.0  # The sum turns -0 into 0.
    return found


def _change_of_growth(critical: Uniform, onset: Onset, parameter: str) -> float:
    """The central difference of the critical mode's growth rate, or NaN if the state ends."""
    growth = []
    for factor in (1 - _RELATIVE_STEP, 1 + _RELATIVE_STEP):
        change = {parameter: factor * critical.values[parameter]}
        state = continued_state(critical, np.array(onset.state), change, shortest_step=0.1)
        if np.isnan(state).any():
            return np.nan
        growth.append(linearised(critical.changed(change), state).growth(onset.mu))
    below, above = growth
    return float(above - below)
