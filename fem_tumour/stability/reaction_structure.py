"""What the reactions of any model conserve, and which species they cannot make from nothing.

Both are found by evaluating the reactions at random states, with a fixed seed.
"""

import numpy as np

from fem_tumour.stability.uniform import Uniform


def conserved_totals(uniform: Uniform) -> np.ndarray:
    """(totals, species): the weights of each sum of species that the reactions leave unchanged."""
    species_count = len(uniform.model.species)
    rates = uniform.rates(_random_states(uniform))
    rates = rates[np.isfinite(rates).all(axis=1)]
    if len(rates) < species_count:
        return np.zeros((0, species_count))

    # The weights span the null space of the rates, once the states and species are on one scale.
    rates = rates / largest_magnitude(rates, axis=1)
    scales = largest_magnitude(rates, axis=0)
    _, singular_values, vectors = np.linalg.svd(rates / scales, full_matrices=False)
    weights = vectors[singular_values <= 1e-13 * singular_values[0]]
    # A steady species stores nothing of what it is given.
    weights[:, [species.steady for species in uniform.model.species.values()]] = 0
    weights = np.where(abs(weights) < 1e-10, 0, weights) / scales
    return weights[weights.any(axis=1)]


def species_that_stay_absent(uniform: Uniform) -> np.ndarray:
    """For each species, whether its reaction vanishes wherever it does, as the tumour's does."""
    states = _random_states(uniform)
    # (absent species, states, species)
    with_one_absent = states * (1 - np.eye(states.shape[1]))[:, None]
    rates_of_absent = np.einsum("isi->is", uniform.rates(with_one_absent))
    return (rates_of_absent == 0).all(axis=1)


def typical_sizes(uniform: Uniform) -> np.ndarray:
    """The order of magnitude of each species, in the model's units."""
    return np.array([uniform.model.size_of(name) for name in uniform.model.species])


def largest_magnitude(array: np.ndarray, axis: int) -> np.ndarray:
    """A divisor that scales the array along an axis: the largest magnitude, or 1 if all are 0."""
    largest = abs(array).max(axis=axis, keepdims=True)
    return np.where(largest > 0, largest, 1)


def _random_states(uniform: Uniform) -> np.ndarray:
    """(states, species), within three decades of the typical sizes."""
    sizes = typical_sizes(uniform)
    shape = (20 + 4 * len(sizes), len(sizes))
    return sizes * 10 ** np.random.default_rng(1).uniform(-3, 3, shape)
