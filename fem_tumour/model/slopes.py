"""Enclosures of a formula together with its rate of change, by the chain rule on intervals.

This is forward-mode automatic differentiation, with an interval for the value and for the slope:

    bounds = formula.evaluate({"t": Sloped.variable(starts, ends)}, SLOPES)

Where terms cancel, as the ramps of a triangle do outside it, the enclosure of the values is far
too wide. That of the slope shows that nothing changes there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.model.algebra import Algebra
from fem_tumour.model.intervals import INTERVALS, Bound, Interval, either

# The slope of a constant is this very object, so that arithmetic on it can be skipped.
_ZERO = Interval.exactly(0)
_HALF = Interval.exactly(0.5)
_ONE = Interval.exactly(1)
_TWO = Interval.exactly(2)


@dataclass(frozen=True, eq=False)
class Sloped:
    """Bounds on a value and on its derivative. The latter are infinite where the value may jump."""

    value: Interval
    slope: Interval = _ZERO

    @classmethod
    def constant(cls, value: ArrayLike) -> Sloped:
        """A number, or an array of them, that does not change with the variable."""
        return cls(Interval.exactly(value))

    @classmethod
    def variable(cls, low: Bound, high: Bound) -> Sloped:
        """The variable that derivatives are taken by, from `low` to `high`."""
        return cls(Interval(low, high), _ONE)

    def __neg__(self) -> Sloped:
        return Sloped(-self.value, _chain(-_ONE, self.slope))

    def __add__(self, other: Sloped) -> Sloped:
        return Sloped(self.value + other.value, _sum(self.slope, other.slope))

    def __sub__(self, other: Sloped) -> Sloped:
        return self + -other

    def __rsub__(self, number: float) -> Sloped:
        return Sloped.constant(number) - self

    def __mul__(self, other: Sloped) -> Sloped:
        slope = _sum(_chain(other.value, self.slope), _chain(self.value, other.slope))
        return Sloped(self.value * other.value, slope)

    def __truediv__(self, other: Sloped) -> Sloped:
        inverse = other.value.reciprocal()
        derivative = _across_poles(inverse, -(inverse**_TWO))
        return self * Sloped(inverse, _chain(derivative, other.slope))

    def __pow__(self, exponent: Sloped) -> Sloped:
        base, power = self.value, exponent.value
        value = base**power
        derivative = _across_poles(value, power * base ** (power - _ONE))
        slope = _chain(derivative, self.slope)
        if exponent.slope is not _ZERO:
            slope = slope + value * INTERVALS.functions["log"](base) * exponent.slope
        return Sloped(value, slope)


def _chain(outer: Interval, inner: Interval) -> Interval:
    """The chain rule: the outer derivative times the inner slope."""
    return _ZERO if inner is _ZERO else outer * inner


def _across_poles(value: Interval, slope: Interval) -> Interval:
    """The slope, with no bounds at a pole: tan(t) rises everywhere, and yet falls across one."""
    return _where_continuous(value.low > -np.inf, slope)


def _where_continuous(is_continuous: ArrayLike, slope: Interval) -> Interval:
    """The slope where the value is continuous, and no bounds elsewhere."""
    low = np.where(is_continuous, slope.low, -np.inf)
    high = np.where(is_continuous, slope.high, np.inf)
    return Interval(low, high)


def _sum(a: Interval, b: Interval) -> Interval:
    if a is _ZERO:
        return b
    if b is _ZERO:
        return a
    return a + b


class _SlopeAlgebra(Algebra):
    """min() and max() have kinks, but unlike comparisons they do not jump."""

    def larger(self, a: Sloped, b: Sloped) -> Sloped:
        slope = either(a.value - b.value, a.slope, b.slope)
        return Sloped(INTERVALS.larger(a.value, b.value), slope)

    def smaller(self, a: Sloped, b: Sloped) -> Sloped:
        slope = either(b.value - a.value, a.slope, b.slope)
        return Sloped(INTERVALS.smaller(a.value, b.value), slope)


def _switch(sign: Sloped, then: Sloped, otherwise: Sloped) -> Sloped:
    value = INTERVALS.switch(sign.value, then.value, otherwise.value)
    slope = either(sign.value, then.slope, otherwise.slope)
    # abs() and the positive part are continuous, and a constant sign never switches.
    if then is sign or sign.slope is _ZERO:
        return Sloped(value, slope)

    is_decided = (sign.value.low >= 0) | (sign.value.high < 0)
    return Sloped(value, _where_continuous(is_decided, slope))


# Each derivative, from the enclosures of the function's argument and of its value.
_DERIVATIVES: dict[str, Callable[[Interval, Interval], Interval]] = {
    "sin": lambda argument, value: INTERVALS.functions["cos"](argument),
    "cos": lambda argument, value: -INTERVALS.functions["sin"](argument),
    "tan": lambda argument, value: _across_poles(value, _ONE + value**_TWO),
    "tanh": lambda argument, value: _ONE - value**_TWO,
    "exp": lambda argument, value: value,
    "log": lambda argument, value: argument.reciprocal(),
    "sqrt": lambda argument, value: _HALF / value,
}


def _function(name: str) -> Callable[[Sloped], Sloped]:
    def apply(argument: Sloped) -> Sloped:
        value = INTERVALS.functions[name](argument.value)
        derivative = _DERIVATIVES[name](argument.value, value)
        return Sloped(value, _chain(derivative, argument.slope))

    return apply


_FUNCTIONS = {name: _function(name) for name in _DERIVATIVES}
SLOPES: Algebra = _SlopeAlgebra(Sloped.constant, _FUNCTIONS, _switch)
