"""Three species: the characteristic cubic of a mode, and what follows from it in closed form."""

import numpy as np

type Cubic = tuple[np.ndarray, np.ndarray, np.ndarray]


def routh_hurwitz(matrix: np.ndarray) -> Cubic:
    """a1, a2, a3 in s^3 + a1 s^2 + a2 s + a3, for (..., 3, 3). A mode decays if a1, a3 and a1 a2 - a3 are positive."""
    a1 = -(matrix[..., 0, 0] + matrix[..., 1, 1] + matrix[..., 2, 2])
    a2 = _cofactor(matrix, 0, 0) + _cofactor(matrix, 1, 1) + _cofactor(matrix, 2, 2)
    a3 = -sum(matrix[..., 0, j] * _cofactor(matrix, 0, j) for j in range(3))
    return a1, a2, np.asarray(a3)


def thresholds(
    matrix: np.ndarray, row: int, column: int, slope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least s >= 0 at which a pair of rates, and at which a real rate, reaches the imaginary axis; or infinity.

    One entry off the diagonal rises by `slope` times s, which leaves a1 alone and is affine in a2 and a3.
    """
    a1, a2, a3 = routh_hurwitz(matrix)
    fall2, fall3 = slope * matrix[..., column, row], slope * _cofactor(matrix, row, column)
    return _zero(a1 * a2 - a3, a1 * fall2 - fall3), _zero(a3, fall3)


def largest_real_part(a1: np.ndarray, a2: np.ndarray, a3: np.ndarray) -> np.ndarray:
    """Of the cubic's roots. One real root comes from Cardano's or Viete's formula, and the others from a quadratic."""
    with np.errstate(all="ignore"):
        shift = a1 / 3
        p, q = shift * shift - a2 / 3, shift * (shift * shift - a2 / 2) + a3 / 2
        excess = q * q - p * p * p
        outer = np.cbrt(abs(q) + np.sqrt(abs(excess)))
        # Of three real roots, this is the one furthest from the others, which the formula gives best.
        spread = 2 * np.sqrt(abs(p)) * np.cos(np.arctan2(np.sqrt(abs(excess)), abs(q)) / 3)
        root = -np.copysign(np.where(excess > 0, outer + p / outer, spread), q) - shift
        slope = (3 * root + 2 * a1) * root + a2
        root = root - np.where(slope != 0, (((root + a1) * root + a2) * root + a3) / slope, 0)
        # The others have this sum and product. Division keeps the digits where the first root is the largest.
        large = abs(root * root * root) > abs(a3)
        product = np.where(large, -a3 / root, a2 + root * (a1 + root))
        mean = np.where(large, (a2 - product) / root, -a1 - root) / 2
        gap = mean * mean - product
        half = np.sqrt(np.maximum(gap, 0))
        return np.maximum(
            root, np.where((gap > 0) & (mean < 0), product / (mean - half), mean + half)
        )


def _cofactor(matrix: np.ndarray, row: int, column: int) -> np.ndarray:
    i, j, k, m = (row + 1) % 3, (column + 1) % 3, (row + 2) % 3, (column + 2) % 3
    return matrix[..., i, j] * matrix[..., k, m] - matrix[..., i, m] * matrix[..., k, j]


def _zero(value: np.ndarray, fall: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(value <= 0, 0, np.where(fall > 0, value / fall, np.inf))
