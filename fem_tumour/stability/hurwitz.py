"""Three species: the characteristic cubic of a mode, and what follows from it in closed form.

This is the paper's Appendix B, written for any 3 x 3 matrix M_k. Its cubic is

    det(lambda I - M_k) = lambda^3 + a1 lambda^2 + a2 lambda + a3.
"""

import numpy as np

type Cubic = tuple[np.ndarray, np.ndarray, np.ndarray]


def routh_hurwitz(matrix: np.ndarray) -> Cubic:
    """The coefficients of a mode's characteristic cubic, (B.7) to (B.9) in the paper.

    By the Routh-Hurwitz criterion (6.4), the mode decays if a1, a3 and a1 a2 - a3 are all positive.
    The call is not collective.

    Args:
        matrix: The mode matrix M_k of three species, or an array (..., 3, 3) of such matrices.

    Returns:
        a1, a2 and a3 in lambda^3 + a1 lambda^2 + a2 lambda + a3, each of the shape (...).

    Example:
        >>> import fem_tumour as ft
        >>> matrix = ft.stability.dispersion(ft.TumourImmune(xi=20)).matrix(2.5)
        >>> a1, a2, a3 = ft.stability.routh_hurwitz(matrix)
        >>> print(a1 > 0, a3 > 0, a1 * a2 > a3)  # An oscillation grows.
        True True False
    """
    a1 = -(matrix[..., 0, 0] + matrix[..., 1, 1] + matrix[..., 2, 2])
    a2 = _cofactor(matrix, 0, 0) + _cofactor(matrix, 1, 1) + _cofactor(matrix, 2, 2)
    determinant = sum(matrix[..., 0, j] * _cofactor(matrix, 0, j) for j in range(3))
    return a1, a2, np.asarray(-determinant)


def thresholds(
    matrix: np.ndarray, entry: tuple[int, int], slope: np.ndarray
) -> dict[str, np.ndarray]:
    """How far xi must rise for each mode to turn `oscillatory`, and to turn `stationary`.

    One entry off the diagonal rises by `slope` for each unit of xi. In (6.1) that is the entry
    (v, w), and the slope is v* mu_k. Then a1 stays fixed, and a2 and a3 are affine in xi
    (Proposition 6.2 (i)). A threshold is 0 if it is passed already, and infinite if it never is.
    """
    row, column = entry
    a1, a2, a3 = routh_hurwitz(matrix)

    # In the notation of (B.4) and (B.5), these are v* mu_k t and v* mu_k (A_k t - p s).
    fall_of_a2 = slope * matrix[..., column, row]
    fall_of_a3 = slope * _cofactor(matrix, row, column)

    return {
        # Proposition 6.2 (iii b): a complex pair crosses where H_k = a1 a2 - a3 vanishes.
        "oscillatory": _distance_to_zero(a1 * a2 - a3, a1 * fall_of_a2 - fall_of_a3),
        # Proposition 6.2 (iii a) and (B.16): a real root crosses where a3 vanishes.
        "stationary": _distance_to_zero(a3, fall_of_a3),
    }


def largest_real_part(a1: np.ndarray, a2: np.ndarray, a3: np.ndarray) -> np.ndarray:
    """The growth rate omega_k (6.2), from the cubic. It is far faster than an eigensolver."""
    with np.errstate(all="ignore"):
        root = _real_root(a1, a2, a3)

        # The other two roots solve a quadratic. Its coefficients keep their digits by division
        # where the first root is the largest, and by multiplication elsewhere.
        is_largest = abs(root * root * root) > abs(a3)
        product = np.where(is_largest, -a3 / root, a2 + root * (a1 + root))
        mean = np.where(is_largest, (a2 - product) / root, -a1 - root) / 2

        discriminant = mean * mean - product
        half_gap = np.sqrt(np.maximum(discriminant, 0))
        sum_cancels = (discriminant > 0) & (mean < 0)
        larger = np.where(sum_cancels, product / (mean - half_gap), mean + half_gap)
        return np.maximum(root, larger)


def _real_root(a1: np.ndarray, a2: np.ndarray, a3: np.ndarray) -> np.ndarray:
    """One real root, by Cardano's formula if it is the only one, and otherwise by Viete's."""
    # With y = lambda + shift, the cubic is y^3 - 3 p y + 2 q.
    shift = a1 / 3
    p = shift * shift - a2 / 3
    q = shift * (shift * shift - a2 / 2) + a3 / 2
    discriminant = q * q - p * p * p
    radical = np.sqrt(abs(discriminant))

    cube_root = np.cbrt(abs(q) + radical)
    cardano = cube_root + p / cube_root
    # Of three real roots, this is the one furthest from the others, which the formula gives best.
    viete = 2 * np.sqrt(abs(p)) * np.cos(np.arctan2(radical, abs(q)) / 3)
    root = -np.copysign(np.where(discriminant > 0, cardano, viete), q) - shift

    # One Newton step restores the digits that the shift cancels.
    value = ((root + a1) * root + a2) * root + a3
    slope = (3 * root + 2 * a1) * root + a2
    return root - np.where(slope != 0, value / slope, 0)


def _cofactor(matrix: np.ndarray, row: int, column: int) -> np.ndarray:
    # Taking the other rows and columns in cyclic order gives the sign too.
    i, k = (row + 1) % 3, (row + 2) % 3
    j, m = (column + 1) % 3, (column + 2) % 3
    return matrix[..., i, j] * matrix[..., k, m] - matrix[..., i, m] * matrix[..., k, j]


def _distance_to_zero(value: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The least s >= 0 at which value - s * fall is no longer positive, or infinity."""
    with np.errstate(all="ignore"):
        distance = np.where(fall > 0, value / fall, np.inf)
        return np.where(value <= 0, 0, distance)
