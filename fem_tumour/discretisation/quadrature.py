"""The mean of a coefficient over the values between two cells, for a flux that depends on its own species.

With D(n), the flux is the difference of the integral of D over n (Kirchhoff's transformation): the mean of D from the
left value to the right one, times their difference. D at the middle value would stop a front where D = g n^g.
"""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.polynomial.legendre import Legendre

from fem_tumour.model.expression import Expression
from fem_tumour.model.singularities import typical_value
from fem_tumour.model.system import Model

type Rule = tuple[tuple[float, float], ...]
"""Pairs of a share of the way from the left value to the right one, and its weight."""

MIDDLE: Rule = ((0.5, 1.0),)
# The end points lie this far inside, so that a coefficient may be infinite at a value on the boundary.
_INSET = 1e-6


def most_points(coefficients: Iterable[Expression], model: Model) -> int:
    """Enough points for the highest power in these formulas, to within 0.2 % in the speed of a front."""
    powers = [
        node.arguments for formula in coefficients for node in formula.walk() if node.kind == "**"
    ]
    species = model.species.keys()
    exponents = [
        exponent
        for base, exponent in powers
        if base.names & species and not exponent.names & species
    ]
    highest = max((typical_value(exponent, model) for exponent in exponents), default=0)
    # Each count compiles code of its own, so there are few.
    return 8 if highest <= 50 else 16 if highest <= 200 else 32


def rule_for(coefficient: Expression, own: str, most: int) -> Rule:
    """A rule of at most so many points, exact for a polynomial if it can be. `own` names the species carried."""
    if own not in coefficient.names or (degree := _degree(coefficient)) <= 1:
        return MIDDLE
    if degree <= 2 * most - 3:
        return _lobatto(math.ceil((degree + 3) / 2))
    return tuple((min(max(share, _INSET), 1 - _INSET), weight) for share, weight in _lobatto(most))


@cache
def _lobatto(points: int) -> Rule:
    """Gauss-Lobatto. It holds both ends, so however steep a coefficient is, the flux never misses it."""
    legendre = Legendre.basis(points - 1)
    nodes = np.array([-1, *np.sort(legendre.deriv().roots().real), 1])
    # Symmetric to the last bit, so that a flux does not depend on which cell is the left one.
    nodes = (nodes - nodes[::-1]) / 2
    weights = 1 / (points * (points - 1) * legendre(np.abs(nodes)) ** 2)
    return tuple(zip(((1 + nodes) / 2).tolist(), weights.tolist()))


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
    if node.kind == "**" and node.arguments[1].kind == "number" and node.arguments[1].value > 0:
        return degrees[0] * node.arguments[1].value
    return math.inf
