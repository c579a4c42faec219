"""Instant changes of the state."""

import numpy as np

from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.errors import InputError, RunError
from fem_tumour.model.rounding import guarded
from fem_tumour.parallel import together


def after_events(
    scheme: Scheme,
    numbers: list[int],
    t: float,
    state: np.ndarray,
    floors: list[float],
    signed: bool,
) -> np.ndarray:
    """Collective. The state after these events, which act in the order of the case.

    `floors` are the least values, and `signed` says that they are more than a margin for rounding.
    """
    names = list(scheme.model.species)
    # Values are worked out on ghost cells too.
    whole = np.zeros((len(scheme.mesh.original), len(names)))
    whole[: len(state)] = state
    with together(scheme.mesh.comm):
        for number in numbers:
            before = dict(zip(names, whole.T.copy()))
            for name, formula in scheme.model.events[number].changes.items():
                place, i = f"events[{number}].set.{name} at t = {t:.9g}", names.index(name)
                whole[:, i] = scheme.values(
                    guarded(formula, scheme.model, signed=signed), place, t, more=before
                )
                try:
                    scheme.values.check(whole[: len(state), i], place, lowest=floors[i])
                except InputError as error:
                    raise RunError(str(error)) from None
    return whole[: len(state)]
