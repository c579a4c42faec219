"""The operations that expressions and fluxes need beyond + - * /, for each kind of operand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

SMOOTH_FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")


@dataclass(frozen=True)
class Algebra:
    """NumPy arrays, SymPy symbols and UFL operands each have one, so that a formula is written once for all three."""

    number: Callable[[float], Any]
    functions: Mapping[str, Callable[[Any], Any]]
    switch: Callable[[Any, Any, Any], Any]
    """switch(s, a, b) is a where s >= 0 and b elsewhere. It is the only kink, so all derivatives take one side."""

    def larger(self, a: Any, b: Any) -> Any:
        return self.switch(a - b, a, b)

    def smaller(self, a: Any, b: Any) -> Any:
        return self.switch(b - a, a, b)

    def positive_part(self, a: Any) -> Any:
        return self.switch(a, a, self.number(0))


def _numpy_switch(sign: Any, then: Any, otherwise: Any) -> Any:
    # NaN must come through, or `max(0, log(-1))` would pass for a number.
    return np.where(np.isnan(sign), np.nan, np.where(np.real(sign) >= 0, then, otherwise))[()]


NUMPY = Algebra(np.float64, {name: getattr(np, name) for name in SMOOTH_FUNCTIONS}, _numpy_switch)


@cache
def sympy_algebra() -> Algebra:
    """SymPy takes longer to import than a small run takes to finish, so it is loaded on demand."""
    import sympy

    class Switch(sympy.Function):
        """Unlike Piecewise, this never tries to solve its condition, which takes minutes on a limited flux."""

        @classmethod
        def eval(cls, sign: Any, then: Any, otherwise: Any) -> Any:
            if then == otherwise:
                return then
            return (then if sign >= 0 else otherwise) if sign.is_Number else None

        def _eval_derivative(self, symbol: Any) -> Any:
            sign, then, otherwise = self.args
            return Switch(sign, then.diff(symbol), otherwise.diff(symbol))

        def _ccode(self, printer: Any) -> str:
            return "pick({}, {}, {})".format(*map(printer._print, self.args))

    def number(value: float) -> Any:
        return (
            sympy.Integer(int(value))
            if float(value).is_integer() and abs(value) < 1e3
            else sympy.Float(value, 17)
        )

    return Algebra(number, {name: getattr(sympy, name) for name in SMOOTH_FUNCTIONS}, Switch)
