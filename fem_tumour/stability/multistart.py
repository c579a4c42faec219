"""The uniform equilibria of any model, by Newton's method from many starts. Some may be missed."""

from collections.abc import Mapping

import numpy as np

from fem_tumour.stability.equilibrium_newton import Constraints, newton_equilibria
from fem_tumour.stability.reaction_structure import species_that_stay_absent, typical_sizes
from fem_tumour.stability.uniform import Uniform

_STARTS = 240
_STARTS_AT_GUESS = 12


def states_from_starts(
    uniform: Uniform, totals: np.ndarray, guess: Mapping[str, float]
) -> np.ndarray:
    """(states, species): the distinct equilibria found. Only signed species are negative.

    `totals` are the weights of the conserved sums, whose amounts come from the guess.
    """
    species = list(uniform.model.species)
    low, high = _decades(uniform)
    stays_absent = species_that_stay_absent(uniform)

    starts = _random_starts(typical_sizes(uniform), stays_absent, low, high)
    is_signed = [each.signed for each in uniform.model.species.values()]
    starts[:, is_signed] *= np.random.default_rng(0).choice([-1, 1], (_STARTS, sum(is_signed)))
    for name, value in guess.items():
        starts[:_STARTS_AT_GUESS, species.index(name)] = value

    guessed_state = np.array([guess.get(name, 0.0) for name in species])
    constraints = Constraints(totals, totals @ guessed_state, stays_absent)
    states = newton_equilibria(uniform, starts, constraints, iterations=80, floor=10 ** (low - 14))

    is_bounded = (abs(states) < 10 ** (high + 12)).all(axis=1)
    return _without_repeats(states[is_bounded])


def _decades(uniform: Uniform) -> tuple[float, float]:
    """The powers of ten between which to look.

    They lie a little beyond the numbers in the reactions and the inverses of those numbers.
    """
    numbers = [1.0, *typical_sizes(uniform)]
    for formula in uniform.reactions.values():
        numbers += [node.value for node in formula.walk() if node.kind == "number"]
        numbers += [uniform.values[name] for name in formula.names if name in uniform.values]
    exponents = [float(np.log10(abs(number))) for number in numbers if number]
    widest = min(max(map(abs, exponents)), 100)
    return -widest - 2, widest + 2


def _random_starts(
    sizes: np.ndarray, stays_absent: np.ndarray, low: float, high: float
) -> np.ndarray:
    """(starts, species), of three kinds in turn, from about 10^low to 10^high."""
    random = np.random.default_rng(0)
    shape = (_STARTS, len(sizes))

    shared_exponent = random.uniform(low, high, (_STARTS, 1))
    near_typical_size = np.log10(sizes) + random.uniform(-2, 1, shape)
    near_each_other = shared_exponent + random.uniform(-0.5, 0.5, shape)
    anywhere = random.uniform(low, high, shape)
    kind = np.arange(_STARTS)[:, None] % 3
    starts = 10 ** np.choose(kind, [near_typical_size, near_each_other, anywhere])

    # These lead to the states that lack a species.
    starts[stays_absent & (random.random(shape) < 0.25)] = 0
    starts[-1] = 0
    return starts


def _without_repeats(states: np.ndarray) -> np.ndarray:
    species_count = states.shape[1]
    kept = []
    while len(states):
        first = states[0]
        kept.append(first)
        differs = (abs(states - first) > 1e-5 * (abs(states) + abs(first))).any(axis=1)
        states = states[differs]
    return np.reshape(kept, (-1, species_count))
