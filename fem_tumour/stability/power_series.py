"""Truncated power series in one small number, as operands of a model's own formulas.

Evaluating a formula on them gives its Taylor coefficients to rounding, with no symbolic work.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from fem_tumour.model.algebra import NUMPY, Algebra, Operand


class Series:
    """The sum of terms[n] epsilon^n. Each term is a field, and the first is uniform."""

    # NumPy's numbers then leave their products with a series to this class.
    __array_ufunc__ = None

    def __init__(self, terms: np.ndarray) -> None:
        self.terms = terms

    @property
    def constant(self) -> np.float64:
        return self.terms.flat[0]

    def composed(self, coefficient: Callable[[int], float]) -> Series:
        """f(self), where `coefficient(n)` is the nth Taylor coefficient of f at the constant."""
        departure = self - self.constant
        result = departure * 0
        for n in range(len(self.terms) - 1, 0, -1):
            result = (result + coefficient(n)) * departure
        return result + coefficient(0)

    def __add__(self, other: Operand) -> Series:
        if isinstance(other, Series):
            return Series(self.terms + other.terms)
        terms = self.terms.copy()
        terms[0] += other
        return Series(terms)

    def __mul__(self, other: Operand) -> Series:
        if not isinstance(other, Series):
            return Series(self.terms * other)
        product = self.terms[0] * other.terms
        for n in range(1, len(product)):
            product[n:] += self.terms[n] * other.terms[:-n]
        return Series(product)

    def __pow__(self, exponent: Operand) -> Series:
        if isinstance(exponent, Series):
            return _exp(exponent * _log(self))

        def coefficient(n: int) -> float:
            binomial = math.prod((exponent - k) / (k + 1) for k in range(n))
            return binomial and binomial * self.constant ** (exponent - n)

        return self.composed(coefficient)

    def __rpow__(self, base: Operand) -> Series:
        return _exp(self * np.log(base))

    def __neg__(self) -> Series:
        return Series(-self.terms)

    def __sub__(self, other: Operand) -> Series:
        return self + -other

    def __rsub__(self, other: Operand) -> Series:
        return -self + other

    def __truediv__(self, other: Operand) -> Series:
        return self * other**-1.0

    def __rtruediv__(self, other: Operand) -> Series:
        return self**-1.0 * other

    __radd__ = __add__
    __rmul__ = __mul__


def series_algebra(kinks: list[float]) -> Algebra:
    """The algebra of series and plain numbers.

    A series sees only one side of a `min`, an `abs` or a comparison. So each of those adds to
    `kinks` the epsilon at which, to first order, it switches.
    """

    def switch(sign: Operand, then: Operand, otherwise: Operand) -> Operand:
        if isinstance(sign, Series):
            if sign.terms[1:].any():
                kinks.append(abs(sign.constant) / abs(sign.terms[1]).max() if sign.constant else 0)
            sign = sign.constant
        if np.isnan(sign):
            return sign
        return then if sign >= 0 else otherwise

    def function(name: str) -> Callable[[Operand], Operand]:
        return lambda x: _FUNCTIONS[name](x) if isinstance(x, Series) else NUMPY.functions[name](x)

    return Algebra(np.float64, {name: function(name) for name in _FUNCTIONS}, switch)


def _with_derivatives(x: Series, cycle: Sequence[float]) -> Series:
    """A function whose derivatives repeat."""
    return x.composed(lambda n: cycle[n % len(cycle)] / math.factorial(n))


def _exp(x: Series) -> Series:
    return _with_derivatives(x, [np.exp(x.constant)])


def _log(x: Series) -> Series:
    return x.composed(lambda n: -((-1 / x.constant) ** n) / n if n else np.log(x.constant))


def _sin(x: Series) -> Series:
    sine, cosine = np.sin(x.constant), np.cos(x.constant)
    return _with_derivatives(x, [sine, cosine, -sine, -cosine])


def _cos(x: Series) -> Series:
    sine, cosine = np.sin(x.constant), np.cos(x.constant)
    return _with_derivatives(x, [cosine, -sine, -cosine, sine])


def _tanh(x: Series) -> Series:
    # The exponent is kept negative, so that a steep switch does not overflow.
    sign = math.copysign(1, x.constant)
    decay = _exp(-2 * sign * x)
    return sign * (1 - decay) / (1 + decay)


_FUNCTIONS: dict[str, Callable[[Series], Series]] = {
    "sin": _sin,
    "cos": _cos,
    "tan": lambda x: _sin(x) / _cos(x),
    "tanh": _tanh,
    "exp": _exp,
    "log": _log,
    "sqrt": lambda x: x**0.5,
}
