"""Quadrature for the mean of a coefficient over the values between two cells.

With a diffusivity D(n), the flux is the difference of the integral of D over n (Kirchhoff's
transformation): the mean of D from the left value to the right one, times their difference. D at
the middle value would stop a front where D = g n^g.
"""

import math
from functools import cache

import numpy as np

from fem_tumour.model.expression import Expression

type Rule = tuple[tuple[float, float], ...]
"""Pairs of a share of the way from the left value to the right one, and its weight."""

MIDPOINT_RULE: Rule = ((0.5, 1),)

# The end points lie this far inside, so that a coefficient may be infinite at a boundary value.
_INSET = 1e-6


def rule_for(coefficient: Expression, species: str, most_points: int) -> Rule:
    """A rule for a coefficient in the flux of `species`, exact for a polynomial if it can be."""
    degree = _degree(coefficient)
    if species not in coefficient.names or degree <= 1:
        return MIDPOINT_RULE

    # With n points, Gauss-Lobatto is exact up to the degree 2 n - 3.
    if degree <= 2 * most_points - 3:
        return _lobatto(math.ceil((degree + 3) / 2))

    rule = _lobatto(most_points)
    return tuple((min(max(share, _INSET), 1 - _INSET), weight) for share, weight in rule)


@cache
def _lobatto(points: int) -> Rule:
    """Gauss-Lobatto. It holds both ends, so the flux never misses a coefficient, however steep."""
    legendre = np.polynomial.Legendre.basis(points - 1)
    nodes = np.array([-1, *np.sort(legendre.deriv().roots().real), 1])
    # Symmetric to the last bit, so that a flux does not depend on which cell is the left one.
    nodes = (nodes - nodes[::-1]) / 2
    weights = 1 / (points * (points - 1) * legendre(np.abs(nodes)) ** 2)
    shares = (1 + nodes) / 2
    return tuple(zip(shares.tolist(), weights.tolist()))


def _degree(node: Expression) -> float:
    """In the species c0, c1, ... together. It is infinite for anything but a polynomial."""
    if not any(name.startswith("c") for name in node.names):
        return 0
    if node.kind == "name":
        return 1

    degrees = [_degree(argument) for argument in node.arguments]
    if node.kind in ("+", "neg", "positive"):
        return max(degrees)
    if node.kind == "*" or (node.kind == "/" and degrees[1] == 0):
        return sum(degrees)
    if node.kind == "**":
        exponent = node.arguments[1]
        if exponent.kind == "number" and exponent.value > 0:
            return degrees[0] * exponent.value
    return math.inf
