"""How the onset moves with each of the other parameters."""

from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.questions import searched
from fem_tumour.stability.root_finding import followed
from fem_tumour.stability.search import read_search
from fem_tumour.stability.threshold import Onset
from fem_tumour.stability.uniform import Uniform

_STEP = 1e-5


def sensitivities(model: Model, domain: Any = None, **search: Any) -> dict[str, float]:
    """d log(onset) / d log(parameter): by how many per cent the onset moves when a parameter rises by one per cent.

    The arguments are those of `onset`. The uniform state follows each parameter.
    """
    onset = searched(model, Modes(domain), read_search(search))
    found = elasticities(Uniform(model), onset) if onset else None
    if found is None:
        raise InputError(
            "no mode crosses from decay to growth inside the range, so there is no onset to move."
        )
    return found


def elasticities(uniform: Uniform, onset: Onset) -> dict[str, float] | None:
    """The growth of the critical mode stays 0 as the onset moves, so each is a ratio of two slopes of that growth."""
    critical, state = uniform.changed({onset.parameter: onset.value}), np.array(onset.state)

    def rise(name: str) -> float:
        ends = []
        for factor in (1 - _STEP, 1 + _STEP):
            change = {name: factor * critical.values[name]}
            moved = followed(critical, state, change, finest=0.1)
            if np.isnan(moved).any():
                return np.nan
            ends.append(linearised(critical.changed(change), moved).growth(onset.mu))
        return float(ends[1] - ends[0])

    if onset.at_start or not abs(own := rise(onset.parameter)) > 0:
        return None
    terms = (uniform.reactions | uniform.movements).values()
    others = [
        name
        for name in uniform.model.parameters
        if name != onset.parameter and name in critical.values
    ]
    found = {name: -rise(name) / own + 0.0 for name in others if uniform.enters(name, terms)}
    return {name: value for name, value in found.items() if np.isfinite(value)}
