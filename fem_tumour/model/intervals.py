"""Interval arithmetic: bounds on a formula's values over whole ranges of its names.

Such bounds are an *enclosure*. This is the natural interval extension of Moore, "Interval
Analysis" (1966), on NumPy arrays of intervals:

    enclosure = formula.evaluate({"t": Interval(starts, ends)}, INTERVALS)

Samples can fall on either side of a narrow peak, but an enclosure cannot miss it. It may be too
wide, by an amount that shrinks with the ranges. Bounds are not rounded outward, and they leave
out points at which the formula is undefined.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.model.algebra import Algebra

type Bound = np.ndarray | np.float64
"""One end of an interval, or of each of an array of intervals."""


@dataclass(frozen=True, eq=False)
class Interval:
    """All values from `low` to `high`."""

    low: Bound
    high: Bound

    @classmethod
    def exactly(cls, value: ArrayLike) -> Interval:
        """The interval that holds only this number, or one such for each entry of an array."""
        bound = np.asarray(value, float)[()]
        return cls(bound, bound)

    @property
    def is_number(self) -> bool:
        """Whether this is a single interval, which holds a single number."""
        return np.ndim(self.low) == np.ndim(self.high) == 0 and bool(self.low == self.high)

    @property
    def width(self) -> np.ndarray:
        """Infinite where nothing is known."""
        with np.errstate(all="ignore"):
            width = self.high - self.low
        return np.where(np.isnan(width), np.inf, width)

    def __abs__(self) -> Interval:
        least = np.maximum(np.maximum(self.low, -self.high), 0.0)
        return Interval(least, np.maximum(-self.low, self.high))

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __add__(self, other: Interval) -> Interval:
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: Interval) -> Interval:
        return Interval(self.low - other.high, self.high - other.low)

    def __rsub__(self, number: float) -> Interval:
        return Interval(number - self.high, number - self.low)

    def __mul__(self, other: Interval) -> Interval:
        # A plain number scales the ends, which takes half the products.
        for factor, rest in ((self, other), (other, self)):
            if factor.is_number and 0 < abs(float(factor.low)) < np.inf:
                ends = factor.low * rest.low, factor.low * rest.high
                return Interval(*ends) if factor.low > 0 else Interval(*ends[::-1])

        products = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        low = reduce(np.minimum, products)
        if np.isnan(low).any():
            # Zero times an unbounded factor is zero: a term that is switched off stays off.
            products = [np.where(np.isnan(product), 0.0, product) for product in products]
            low = reduce(np.minimum, products)
        return Interval(low, reduce(np.maximum, products))

    def __truediv__(self, other: Interval) -> Interval:
        return self * other.reciprocal()

    def reciprocal(self) -> Interval:
        has_pole = (self.low < 0) & (self.high > 0)
        low = np.where(has_pole | (self.high == 0), -np.inf, 1 / self.high)
        high = np.where(has_pole | (self.low == 0), np.inf, 1 / self.low)
        return Interval(low[()], high[()])

    def __pow__(self, exponent: Interval) -> Interval:
        if not exponent.is_number:
            return self._to_varying_power(exponent)
        power = float(exponent.low)
        if power < 0:
            return (self**-exponent).reciprocal()

        # Each power rises with the base that is chosen for it.
        if power % 2 == 0:
            base = abs(self)
        elif power % 2 == 1:
            base = self
        else:
            base = _not_negative(self)
        return Interval(base.low**power, base.high**power)

    def _to_varying_power(self, exponent: Interval) -> Interval:
        size = _exp(_log(abs(self)) * exponent)
        # A negative base has a power, of either sign, wherever the exponent is whole.
        return Interval(np.where(self.low < 0, -size.high, size.low), size.high)


class _IntervalAlgebra(Algebra):
    """A plain switch would forget that the value it picks is the larger, or the smaller."""

    def larger(self, a: Interval, b: Interval) -> Interval:
        return Interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high))

    def smaller(self, a: Interval, b: Interval) -> Interval:
        return Interval(np.minimum(a.low, b.low), np.minimum(a.high, b.high))


def either(sign: Interval, then: Interval, otherwise: Interval) -> Interval:
    """`then` where `sign` is surely >= 0, `otherwise` where it is surely negative, or else both."""
    is_surely_then = sign.low >= 0
    is_surely_otherwise = sign.high < 0

    def end(of_then: Bound, of_otherwise: Bound, outermost: np.ufunc) -> Bound:
        rest = np.where(is_surely_otherwise, of_otherwise, outermost(of_then, of_otherwise))
        return np.where(is_surely_then, of_then, rest)[()]

    low = end(then.low, otherwise.low, np.minimum)
    high = end(then.high, otherwise.high, np.maximum)
    return Interval(low, high)


def _switch(sign: Interval, then: Interval, otherwise: Interval) -> Interval:
    # abs(a) is written switch(a, a, -a), and positive_part(a) as switch(a, a, 0).
    if then is sign:
        return INTERVALS.larger(_not_negative(sign), otherwise)
    return either(sign, then, otherwise)


def _not_negative(a: Interval) -> Interval:
    return Interval(np.maximum(a.low, 0.0), np.maximum(a.high, 0.0))


def _exp(a: Interval) -> Interval:
    return Interval(np.exp(a.low), np.exp(a.high))


def _tanh(a: Interval) -> Interval:
    return Interval(np.tanh(a.low), np.tanh(a.high))


def _log(a: Interval) -> Interval:
    a = _not_negative(a)
    return Interval(np.log(a.low), np.log(a.high))


def _sqrt(a: Interval) -> Interval:
    a = _not_negative(a)
    return Interval(np.sqrt(a.low), np.sqrt(a.high))


def _holds(a: Interval, point: float, period: float) -> np.ndarray | np.bool:
    """Whether the interval holds `point` plus some whole number of periods."""
    return np.floor((a.high - point) / period) >= (a.low - point) / period


def _wave(function: np.ufunc, crest: float) -> Callable[[Interval], Interval]:
    """The enclosure of a sine or a cosine, which is 1 at `crest`."""

    def enclosure(a: Interval) -> Interval:
        ends = function(a.low), function(a.high)
        has_trough = _holds(a, crest + np.pi, 2 * np.pi)
        has_crest = _holds(a, crest, 2 * np.pi)
        low = np.where(has_trough, -1.0, np.minimum(*ends))
        high = np.where(has_crest, 1.0, np.maximum(*ends))
        return Interval(low[()], high[()])

    return enclosure


def _tan(a: Interval) -> Interval:
    has_pole = _holds(a, np.pi / 2, np.pi)
    low = np.where(has_pole, -np.inf, np.tan(a.low))
    high = np.where(has_pole, np.inf, np.tan(a.high))
    return Interval(low[()], high[()])


_FUNCTIONS = {
    "sin": _wave(np.sin, crest=np.pi / 2),
    "cos": _wave(np.cos, crest=0.0),
    "tan": _tan,
    "tanh": _tanh,
    "exp": _exp,
    "log": _log,
    "sqrt": _sqrt,
}
INTERVALS: Algebra = _IntervalAlgebra(Interval.exactly, _FUNCTIONS, _switch)
