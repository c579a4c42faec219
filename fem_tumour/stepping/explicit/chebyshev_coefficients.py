"""The coefficients of the second-order Runge-Kutta-Chebyshev method.

The symbols are those of Sommeijer, Shampine and Verwer, "RKC: An explicit solver for parabolic
PDEs", J. Comput. Appl. Math. 88 (1997), section 2.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

# The damping, which keeps the region of stability from pinching the real axis.
_EPSILON = 2 / 13
# A step of s stages is stable while dt times the spectral radius is under (s^2 - 1) over this.
_STABILITY = 1.54
# Rounding grows with the square of the number of stages.
_MOST_STAGES = 200
LONGEST_REACH = (_MOST_STAGES**2 - 1) / _STABILITY


class Recurrence(NamedTuple):
    """A step of some number of stages.

    Attributes:
        first: The first stage's share of an Euler step.
        first_source: The weight of the sources at the start, in the supplied masses.
        error: A step falls short of the truth by about this times dt^3 y'''.
        shares: For each later stage, the share of the step at which it takes the rate.
        rows: For each later stage, the row that `Stages` needs.
    """

    first: float
    first_source: float
    error: float
    shares: np.ndarray
    rows: np.ndarray


def stages_needed(reach: float) -> int:
    """`reach` is dt times the spectral radius."""
    return max(2, math.ceil(math.sqrt(1 + _STABILITY * reach)))


@cache
def recurrence(s: int) -> Recurrence:
    """That of s stages."""
    w0 = 1 + _EPSILON / s**2
    T, dT, ddT = _chebyshev_polynomials(w0, s)
    w1 = dT[s] / ddT[s]
    b = np.empty(s + 1)
    b[2:] = ddT[2:] / dT[2:] ** 2
    b[:2] = b[2]

    # Row j of Butcher's tableau holds the weights of the rates of all earlier stages in stage j.
    tableau = np.zeros((s + 1, s))
    tableau[1, 0] = b[1] * w1
    rows = np.zeros((s + 1, 8))
    for j in range(2, s + 1):
        mu = 2 * b[j] / b[j - 1] * w0
        nu = -b[j] / b[j - 2]
        mu_tilde = 2 * b[j] / b[j - 1] * w1
        gamma_tilde = mu_tilde * (b[j - 1] * T[j - 1] - 1)
        rows[j, :4] = mu, nu, mu_tilde, gamma_tilde
        tableau[j] = mu * tableau[j - 1] + nu * tableau[j - 2]
        tableau[j, j - 1] += mu_tilde
        tableau[j, 0] += gamma_tilde

    weights = tableau[s]
    rows[2:, 4] = weights[1:]
    rows[:, 5] = 1
    c = tableau[:s].sum(axis=1)
    # What is missing from the condition of order 3 for linear equations.
    error = 1 / 6 - weights @ tableau[:s] @ c
    return Recurrence(float(tableau[1, 0]), float(weights[0]), float(error), c[1:], rows[2:])


def correction(error: float, dt: float, last: float, earlier: float) -> tuple[float, float, float]:
    """Weights that take a step's leading error off, with y''' from divided differences.

    Args:
        error: That of the `Recurrence`.
        dt: The length of this step.
        last: That of the step before.
        earlier: That of the one before it.

    Returns:
        The weights of the changes in these three steps, whose sum is this step's corrected change.
    """
    near = dt + last
    far = last + earlier
    span = dt + last + earlier
    gain = error * dt**3 / (1 / 6 - error * dt**2 / (near * span)) / span
    return 1 + gain / (near * dt), -gain * (1 / near + 1 / far) / last, gain / (far * earlier)


def _chebyshev_polynomials(x: float, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """T_j(x) for j up to the degree, with its first and second derivatives."""
    T, dT, ddT = np.zeros((3, degree + 1))
    T[:2] = 1, x
    dT[1] = 1
    for j in range(2, degree + 1):
        T[j] = 2 * x * T[j - 1] - T[j - 2]
        dT[j] = 2 * T[j - 1] + 2 * x * dT[j - 1] - dT[j - 2]
        ddT[j] = 4 * dT[j - 1] + 2 * x * ddT[j - 1] - ddT[j - 2]
    return T, dT, ddT
