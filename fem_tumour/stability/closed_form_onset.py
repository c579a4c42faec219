"""The onset in a taxis sensitivity of three species, in closed form (Proposition 6.2).

The sensitivity moves neither the state nor any entry of M_k (6.1) but one. So each mode has its
thresholds from the Routh-Hurwitz coefficients, and xi_c is the least of them over the modes.
"""

import math
from functools import partial

import numpy as np

from fem_tumour.model.expression import symbol
from fem_tumour.stability.hurwitz import thresholds
from fem_tumour.stability.linear import linearised
from fem_tumour.stability.mode_unknowns import ModeUnknowns
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.parameter_path import ParameterPath, taxis_parameter
from fem_tumour.stability.threshold import Onset, growing_mode, onset_at_crossing, onset_at_start
from fem_tumour.stability.uniform import Uniform


def taxis_entry(uniform: Uniform, parameter: str) -> tuple[int, int] | None:
    """The row and column of the parameter in M_k, or None where there is no closed form.

    That needs three species, and a parameter that is one sensitivity and nothing else.
    """
    names = list(uniform.model.species)
    terms = (uniform.reactions | uniform.movements).values()
    uses = [formula for formula in terms if uniform.enters(parameter, [formula])]
    if not ModeUnknowns.of(uniform.model).are_plain:
        return None
    if len(names) != 3 or uses != [symbol(parameter)]:
        return None

    for name, species in uniform.model.species.items():
        for signal, sensitivity in species.taxis.items():
            if sensitivity == symbol(parameter) and signal != name:
                return names.index(name), names.index(signal)
    return None


def mode_thresholds(
    uniform: Uniform, state: np.ndarray, mu: np.ndarray
) -> dict[str, np.ndarray] | None:
    """The xi at which each mode turns `oscillatory` and `stationary`, if there is a closed form."""
    parameter = taxis_parameter(uniform.model)
    entry = taxis_entry(uniform, parameter)
    if entry is None:
        return None

    row, _ = entry
    without_taxis = linearised(uniform.changed({parameter: 0.0}), state)
    return thresholds(without_taxis.matrix(mu), entry, slope=state[row] * mu)


def closed_form_onset(
    uniform: Uniform, state: np.ndarray, path: ParameterPath, modes: Modes, entry: tuple[int, int]
) -> Onset | None:
    """The onset along a path whose parameter stands at `entry` in M_k."""
    name = path.parameter
    at_start = linearised(uniform.changed({name: path.start}), state)
    if fastest := growing_mode(at_start, modes):
        return onset_at_start(name, path.start, state, fastest=fastest, dispersion=at_start)

    row, _ = entry
    direction = math.copysign(1, path.end - path.start)

    def negated_distance(kind: str, mu: np.ndarray) -> np.ndarray:
        """From the start to each mode's threshold. It is negated since `best` finds a maximum."""
        return -thresholds(at_start.matrix(mu), entry, slope=direction * state[row] * mu)[kind]

    # Whichever kind of crossing comes first is the onset (Proposition 6.2 (iii)).
    distance = abs(path.end - path.start)
    first_crossing = None
    for kind in ("oscillatory", "stationary"):
        if nearest := modes.best(partial(negated_distance, kind), at_start.grid, floor=-distance):
            mu, height = nearest
            distance = -height
            first_crossing = kind, mu
    if first_crossing is None:
        return None

    kind, mu = first_crossing
    value = path.start + direction * distance
    critical_mode = linearised(uniform.changed({name: value}), state).mode(mu)
    frequency = critical_mode.frequency if kind == "oscillatory" else 0.0
    return onset_at_crossing(name, value, state, mu=mu, frequency=frequency)
