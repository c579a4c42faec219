"""All roots in (0, 1) of many polynomials at once.

Coefficients are arrays (degree + 1, polynomials), from the constant term upward.
"""

import numpy as np

_EPS = np.finfo(float).eps
_MOST_ITERATIONS = 200


def roots_in_unit_interval(
    coefficients: np.ndarray, value_at_one: np.ndarray | None = None
) -> np.ndarray:
    """(degree, polynomials): the roots, rising and then NaN.

    A polynomial is monotone between the roots of its derivative, so no root is missed, however
    close to another it lies. `value_at_one` replaces the sum of the coefficients, whose sign may be
    lost to rounding.
    """
    degree = len(coefficients) - 1
    if degree == 1:
        root = -coefficients[:1] / coefficients[1:]
        return np.where((root > 0) & (root < 1), root, np.nan)

    # The edges of the monotone intervals. A turning point that does not exist is put at 1.
    derivative = coefficients[1:] * np.arange(1, degree + 1)[:, None]
    turning_points = np.fmin(roots_in_unit_interval(derivative), 1)
    count = coefficients.shape[1]
    edges = np.vstack([np.zeros(count), turning_points, np.ones(count)])

    values = _horner(coefficients, edges)
    rounding = 2 * _EPS * _horner(abs(coefficients), edges)
    is_double_root = (edges > 0) & (edges < 1) & (abs(values) <= rounding)
    roots = np.where(is_double_root, edges, np.nan)[:-1]

    if value_at_one is not None:
        values = np.where(edges == 1, value_at_one, values)
    signs = np.where(is_double_root, 0, np.sign(values))
    interval, polynomial = np.nonzero(signs[:-1] * signs[1:] < 0)
    direction = signs[interval + 1, polynomial]
    roots[interval, polynomial] = _root_of_rising(
        direction * coefficients[:, polynomial],
        direction * derivative[:, polynomial],
        low=edges[interval, polynomial],
        high=edges[interval + 1, polynomial],
    )
    return np.sort(roots, axis=0)


def _root_of_rising(
    coefficients: np.ndarray, derivative: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Newton's method, with bisection wherever it would leave the bracket from `low` to `high`."""
    x = (low + high) / 2
    for _ in range(_MOST_ITERATIONS):
        value = _horner(coefficients, x)
        converged = abs(value) <= 4 * _EPS * _horner(abs(coefficients), x)
        low = np.where(value < 0, x, low)
        high = np.where(value > 0, x, high)

        newton = x - value / _horner(derivative, x)
        fallback = np.where(converged, x, (low + high) / 2)
        x = np.where((newton >= low) & (newton <= high), newton, fallback)
        if converged.all():
            break
    return x


def _horner(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
