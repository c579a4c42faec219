"""The operations that expressions and fluxes need beyond + - * /, for each kind of operand.

A formula is written once, against an `Algebra`. The same code then gives numbers with NumPy,
C source with SymPy, a weak form with UFL, and bounds with intervals.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from sympy.printing.c import C99CodePrinter

type Operand = Any
"""A NumPy array, a SymPy or UFL expression, or an interval. They have no base class in common."""

SMOOTH_FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")


@dataclass(frozen=True)
class Algebra:
    """How to make a number, apply a function and branch, for one kind of operand."""

    number: Callable[[float], Operand]
    functions: Mapping[str, Callable[[Operand], Operand]]
    """One for each name in `SMOOTH_FUNCTIONS`."""
    switch: Callable[[Operand, Operand, Operand], Operand]
    """switch(s, a, b) is a where s >= 0, and b elsewhere.

    It is the only kink, so all derivatives take the same side of it.
    """

    def larger(self, a: Operand, b: Operand) -> Operand:
        return self.switch(a - b, a, b)

    def smaller(self, a: Operand, b: Operand) -> Operand:
        return self.switch(b - a, a, b)

    def positive_part(self, a: Operand) -> Operand:
        return self.switch(a, a, self.number(0))


def _numpy_switch(sign: Operand, then: Operand, otherwise: Operand) -> Operand:
    chosen = np.where(np.real(sign) >= 0, then, otherwise)
    # NaN must come through, or `max(0, log(-1))` would pass for a number.
    return np.where(np.isnan(sign), np.nan, chosen)[()]


NUMPY = Algebra(
    number=np.float64,
    functions={name: getattr(np, name) for name in SMOOTH_FUNCTIONS},
    switch=_numpy_switch,
)


@cache
def sympy_algebra() -> Algebra:
    """The algebra of SymPy expressions, from which the C kernels are printed.

    SymPy takes longer to import than a small run takes to finish, so it is loaded on demand.
    """
    import sympy

    class Switch(sympy.Function):
        """A branch. `Piecewise` tries to solve its condition, which takes minutes on a limiter."""

        @classmethod
        def eval(
            cls, sign: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr
        ) -> sympy.Expr | None:
            if then == otherwise:
                return then
            if sign.is_Number:
                return then if sign >= 0 else otherwise
            return None

        def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
            sign, then, otherwise = self.args
            return Switch(sign, then.diff(symbol), otherwise.diff(symbol))

        def _ccode(self, printer: C99CodePrinter) -> str:
            sign, then, otherwise = map(printer._print, self.args)
            return f"pick({sign}, {then}, {otherwise})"

    class Larger(sympy.Function):
        """The `Switch` of `Algebra.larger`, which takes one instruction in C and not three."""

        def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
            a, b = self.args
            return Switch(a - b, a.diff(symbol), b.diff(symbol))

        def _ccode(self, printer: C99CodePrinter) -> str:
            return f"larger({', '.join(map(printer._print, self.args))})"

    class Smaller(sympy.Function):
        def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
            a, b = self.args
            return Switch(b - a, a.diff(symbol), b.diff(symbol))

        def _ccode(self, printer: C99CodePrinter) -> str:
            return f"smaller({', '.join(map(printer._print, self.args))})"

    class SympyAlgebra(Algebra):
        def larger(self, a: Operand, b: Operand) -> Operand:
            return super().larger(a, b) if sympy.sympify(a - b).is_Number else Larger(a, b)

        def smaller(self, a: Operand, b: Operand) -> Operand:
            return super().smaller(a, b) if sympy.sympify(a - b).is_Number else Smaller(a, b)

    def number(value: float) -> sympy.Expr:
        if float(value).is_integer() and abs(value) < 1e3:
            return sympy.Integer(int(value))
        return sympy.Float(value, 17)

    functions = {name: getattr(sympy, name) for name in SMOOTH_FUNCTIONS}
    return SympyAlgebra(number, functions, Switch)
