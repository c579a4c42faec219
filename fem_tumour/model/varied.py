"""Numbers that change with the fitted parameters, and the derivatives of formulas that hold them.

A fitted parameter is a number that knows its slopes. So a model that holds some is checked, reduced
and solved as any other is. Along a *direction*, the number gains a tiny imaginary part, and the
imaginary part of a formula is then its derivative. Nothing is subtracted, so this is exact to
rounding (Squire and Trapp, SIAM Review 40, 1998).
"""

from __future__ import annotations

import cmath
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.model.algebra import Algebra, Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.values import formulas_of

if TYPE_CHECKING:
    from fem_tumour.model.system import Model

DIRECTION = "the direction of change"
"""Among the values of a formula's names: the index of the slope to use. No user can type it."""

_STEP = 1e-150


@dataclass(frozen=True)
class Varied(Expression):
    """A number with its derivative along each direction. Along any further one that is 0."""

    slopes: tuple[float, ...] = ()

    def _evaluate(self, values: Mapping[str, Operand], algebra: Algebra) -> Operand:
        direction = values.get(DIRECTION, len(self.slopes))
        if direction >= len(self.slopes):
            return algebra.number(self.value)
        return changing(self.value, self.slopes[direction])


def varied(value: float, slopes: Iterable[float]) -> Varied:
    return Varied("number", value=float(value), slopes=tuple(map(float, slopes)))


def changing(value: Operand, change: Operand) -> Operand:
    """The operand that carries this derivative through a formula."""
    return value + np.complex128(1j * _STEP) * change


def change_in(operand: Operand) -> Operand:
    """The derivative that an operand carries.

    Where a step such as 1/(1 + exp(800)) overflows on its way, it is flat.
    """
    if isinstance(operand, complex) and cmath.isfinite(operand):
        return operand.imag / _STEP
    return np.where(np.isfinite(operand), np.imag(operand), 0) / _STEP


def holds_varied(formula: Expression) -> bool:
    """Whether such a number stands in the formula itself."""
    return any(isinstance(node, Varied) for node in formula.walk())


def is_varied(formula: Expression, model: Model) -> bool:
    """Whether such a number stands in the formula, or in any parameter behind it."""
    return any(map(holds_varied, with_those_behind(formula, model)))


def directions_of(formula: Expression, model: Model) -> set[int]:
    """Those along which the formula may change."""
    nodes = (node for each in with_those_behind(formula, model) for node in each.walk())
    slopes = (node.slopes for node in nodes if isinstance(node, Varied))
    return {k for each in slopes for k, slope in enumerate(each) if slope}


def with_those_behind(formula: Expression, model: Model) -> list[Expression]:
    """The formula, and those of all the parameters that it depends on."""
    behind = [model.parameters[name] for name in sorted(model.parameters_behind(formula.names))]
    return [formula, *(each for value in behind for each in formulas_of(value))]
