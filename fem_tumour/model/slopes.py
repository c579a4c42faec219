"""Enclosures of a formula together with its rate of change, by the chain rule on intervals.

Where terms cancel, as the ramps of a triangle do outside it, the enclosure of the values is far
too wide. That of the slope shows that nothing changes there.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.model.algebra import Algebra
from fem_tumour.model.intervals import INTERVALS, Interval, either

_ZERO, _HALF, _ONE, _TWO = map(Interval.exactly, (0, 0.5, 1, 2))
_OF = INTERVALS.functions


@dataclass(frozen=True, eq=False)
class Sloped:
    """Bounds on a value and on its derivative. The latter are infinite where the value may jump."""

    value: Interval
    slope: Interval = _ZERO

    @classmethod
    def constant(cls, value: Any) -> Sloped:
        """A number, or an array of them, that does not change with the variable."""
        return cls(Interval.exactly(value))

    @classmethod
    def variable(cls, low: Any, high: Any) -> Sloped:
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
        return self * Sloped(inverse, _chain(_across_poles(inverse, -(inverse**_TWO)), other.slope))

    def __pow__(self, exponent: Sloped) -> Sloped:
        base, power = self.value, exponent.value
        value = base**power
        slope = _chain(_across_poles(value, power * base ** (power - _ONE)), self.slope)
        if exponent.slope is not _ZERO:
            slope = slope + value * _OF["log"](base) * exponent.slope
        return Sloped(value, slope)


def _chain(outer: Interval, inner: Interval) -> Interval:
    return _ZERO if inner is _ZERO else outer * inner


def _across_poles(value: Interval, slope: Interval) -> Interval:
    """tan(t) rises everywhere, and yet falls across a pole."""
    return _where_continuous(value.low > -np.inf, slope)


def _where_continuous(is_continuous: Any, slope: Interval) -> Interval:
    """The slope where the value is continuous, and no bounds elsewhere."""
    return Interval(
        np.where(is_continuous, slope.low, -np.inf), np.where(is_continuous, slope.high, np.inf)
    )


def _sum(a: Interval, b: Interval) -> Interval:
    return b if a is _ZERO else a if b is _ZERO else a + b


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
    if then is sign or sign.slope is _ZERO:
        return Sloped(value, slope)
    is_decided = (sign.value.low >= 0) | (sign.value.high < 0)
    return Sloped(value, _where_continuous(is_decided, slope))


# Each derivative, from the enclosures of the function's argument and of its value.
_DERIVATIVES: dict[str, Callable[[Interval, Interval], Interval]] = {
    "sin": lambda argument, value: _OF["cos"](argument),
    "cos": lambda argument, value: -_OF["sin"](argument),
    "tan": lambda argument, value: _across_poles(value, _ONE + value**_TWO),
    "tanh": lambda argument, value: _ONE - value**_TWO,
    "exp": lambda argument, value: value,
    "log": lambda argument, value: argument.reciprocal(),
    "sqrt": lambda argument, value: _HALF / value,
}


def _function(name: str) -> Callable[[Sloped], Sloped]:
    def apply(argument: Sloped) -> Sloped:
        value = _OF[name](argument.value)
        return Sloped(value, _chain(_DERIVATIVES[name](argument.value, value), argument.slope))

    return apply


SLOPES: Algebra = _SlopeAlgebra(
    Sloped.constant, {name: _function(name) for name in _DERIVATIVES}, _switch
)
