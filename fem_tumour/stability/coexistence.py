"""Every uniform state of the paper's model, from its nondimensional parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_KINETIC = ("sigma0", "sigma1", "delta", "beta", "alpha", "gamma", "ell")
_EPS = np.finfo(float).eps


def boundary_states(groups: Mapping[str, Any]) -> list[np.ndarray]:
    """The tumour-free state, and the immune-free one where nothing supplies effector cells."""
    sigma0, sigma1, delta, _, alpha, _, ell = (groups[name] for name in _KINETIC)
    states = [np.array([0, sigma0 / delta, 0])]
    if sigma0 == 0 and sigma1 * alpha == 0:
        states.append(np.array([1, 0, alpha / ell]))
    return states


def coexistence_states(groups: Mapping[str, Any]) -> np.ndarray:
    """(..., 4, 3): the states (u, v, w) with 0 < u < 1, rising in u and then NaN. The groups may be arrays.

    With v = 1 - u and ell w = q = u (alpha + gamma v), the balance of effector cells times ell + q is the quartic
    (sigma0 - (delta + beta u) v) (ell + q) + sigma1 q.
    """
    arrays = np.broadcast_arrays(*(np.asarray(groups[name], float) for name in _KINETIC))
    sigma0, sigma1, delta, beta, alpha, gamma, ell = (array.ravel() for array in arrays)
    with np.errstate(all="ignore"):
        b0, b1, b2, q1, q2 = sigma0 - delta, delta - beta, beta, alpha + gamma, -gamma
        supply = b0 + sigma1
        quartic = [
            b0 * ell,
            b1 * ell + supply * q1,
            b2 * ell + b1 * q1 + supply * q2,
            b2 * q1 + b1 * q2,
            b2 * q2,
        ]
        u = _roots(np.array(quartic), at_one=sigma0 * (ell + alpha) + sigma1 * alpha)
        w = u * (alpha + gamma * (1 - u)) / ell
        # Where v is tiny, 1 - u has lost its digits.
        v = np.where(u < 0.999, 1 - u, (sigma0 + sigma1 * w / (1 + w)) / (delta + beta * u))
    states = np.stack([u.T, v.T, w.T], axis=-1)
    states[~(np.isfinite(states).all(axis=-1) & (v.T > 0))] = np.nan
    return states.reshape(*arrays[0].shape, 4, 3)


def _value(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _roots(coefficients: np.ndarray, at_one: np.ndarray | None = None) -> np.ndarray:
    """(degree, polynomials): the roots in (0, 1), rising and then NaN. Coefficients go from the constant upward.

    A polynomial is monotone between the roots of its derivative, so none is missed, however close to another it lies.
    """
    degree, count = len(coefficients) - 1, coefficients.shape[1]
    if degree == 1:
        root = -coefficients[:1] / coefficients[1:]
        return np.where((root > 0) & (root < 1), root, np.nan)
    derivative = coefficients[1:] * np.arange(1, degree + 1)[:, None]
    turns = _roots(derivative)
    edges = np.vstack([np.zeros(count), np.fmin(turns, 1), np.ones(count)])
    values = _value(coefficients, edges)
    touches = (
        (edges > 0) & (edges < 1) & (abs(values) <= 2 * _EPS * _value(abs(coefficients), edges))
    )
    signs = np.where(
        touches, 0, np.sign(values if at_one is None else np.where(edges == 1, at_one, values))
    )
    roots = np.where(touches, edges, np.nan)[:-1]
    piece, which = np.nonzero(signs[:-1] * signs[1:] < 0)
    rising = signs[piece + 1, which]
    roots[piece, which] = _rising_root(
        rising * coefficients[:, which],
        rising * derivative[:, which],
        edges[piece, which],
        edges[piece + 1, which],
    )
    return np.sort(roots, axis=0)


def _rising_root(
    coefficients: np.ndarray, derivative: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Newton's method, with bisection wherever it would leave the bracket."""
    x = (low + high) / 2
    for _ in range(200):
        value = _value(coefficients, x)
        done = abs(value) <= 4 * _EPS * _value(abs(coefficients), x)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        following = x - value / _value(derivative, x)
        x = np.where(
            (following >= low) & (following <= high), following, np.where(done, x, (low + high) / 2)
        )
        if done.all():
            break
    return x
