"""Whether the residuals of one quantity look like its noise. If not, the model does not fit."""

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from fem_tumour.studies.fit.likelihood import NoiseGroup

# The chance that one test speaks against a right model.
_FALSE_ALARM = 0.002
_FEWEST_NEIGHBOURS = 8
# With very many measurements, a departure that matters to nobody is significant.
_LEAST_CORRELATION = 0.05
_LEAST_EXCESS = 1.1
# Residuals within so many times the least noise are the solver's.
_EXACT_FIT = 30


def signs_of_misfit(group: NoiseGroup, predicted: np.ndarray, where: np.ndarray) -> list[str]:
    """A clause for each test that fails. `where` has t, x, y and z of all measurements."""
    misses, _ = group.misses(predicted)
    if group.sigma is None and group.noise(misses) < _EXACT_FIT * group.least_noise:
        return []
    where = np.nan_to_num(where[group.rows])

    if group.kind == "counting":
        # Where few cells are expected, Pearson's residual has mean 0 and the deviance's has not.
        expected = np.maximum(predicted[group.rows], 0)
        is_filled = (expected > 1) | (group.measured > 4)
        misses = ((expected - group.measured) / np.sqrt(np.maximum(expected, 1)))[is_filled]
        where = where[is_filled]
    if not len(misses):
        return []

    places, place_of, repeats = np.unique(where, axis=0, return_inverse=True, return_counts=True)
    means = np.bincount(place_of, misses) / repeats
    signs = [
        _too_large(misses, group),
        _beyond_replicates(misses - means[place_of], means, repeats),
        _in_runs(means * np.sqrt(repeats), places),
    ]
    return [sign for sign in signs if sign]


def _too_large(misses: np.ndarray, group: NoiseGroup) -> str | None:
    """The chi-squared test."""
    if group.sigma is None:
        return None
    ratio = np.sqrt(np.mean(misses**2)) / group.sigma
    if ratio < _LEAST_EXCESS or chdtrc(len(misses), len(misses) * ratio**2) > _FALSE_ALARM:
        return None
    noise = "the noise of counting" if group.kind == "counting" else "sigma"
    return f"the residuals are {ratio:.2g} times {noise}"


def _beyond_replicates(scatter: np.ndarray, means: np.ndarray, repeats: np.ndarray) -> str | None:
    """The F test for lack of fit, where a measurement has been repeated."""
    freedom = len(scatter) - len(means)
    if freedom < 2 or scatter @ scatter <= 1e-20 * (means @ means):
        return None
    ratio = np.mean(repeats * means**2) / (scatter @ scatter / freedom)
    if ratio < _LEAST_EXCESS**2 or fdtrc(len(means), freedom, ratio) > _FALSE_ALARM:
        return None
    return f"it misses the means of replicates by {np.sqrt(ratio):.2g} times their standard error"


def _in_runs(misses: np.ndarray, places: np.ndarray) -> str | None:
    """Von Neumann's ratio of successive differences, along space and then along time."""
    count = len(misses)
    if count < _FEWEST_NEIGHBOURS or not misses.any():
        return None
    t, x, y, z = places.T
    for order in (np.lexsort((x, y, z, t)), np.lexsort((t, x, y, z))):
        correlation = 1 - np.sum(np.diff(misses[order]) ** 2) / (2 * misses @ misses)
        score = (correlation - 1 / count) * np.sqrt((count**2 - 1) / (count - 2))
        if correlation > _LEAST_CORRELATION and ndtr(-score) < _FALSE_ALARM:
            return f"neighbouring residuals are alike, with a correlation of {correlation:.2f}"
    return None
