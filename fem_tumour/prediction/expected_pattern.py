"""The pattern that linear theory expects of a model, whatever the domain."""

from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.search import Search
from fem_tumour.stability.state_choice import chosen_equilibrium
from fem_tumour.stability.uniform import Uniform


def expected_pattern(model: Model, search: Search) -> dict[str, Any] | None:
    """The fastest mode over all real wavenumbers, as `prediction` in a run's summary.

    It has a `growth`, a `wavelength`, a `period` and the uniform `state`, in the model's own units.
    A uniform mode has no wavelength, and one that does not oscillate has no period. The result is
    None where there is no uniform state to analyse, or several and `search` picks none.
    """
    try:
        uniform = Uniform(model)
        uniform.check_all()
        equilibrium = chosen_equilibrium(uniform, search)
        mode = linearised(uniform, equilibrium.vector).fastest()
    except (InputError, np.linalg.LinAlgError):
        return None
    return {
        "growth": mode.growth,
        "wavelength": mode.wavelength,
        "period": mode.period,
        "state": dict(equilibrium.state),
    }
