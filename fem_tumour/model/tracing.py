"""Reads a Python function of place as a formula, by calling it with symbols in place of arrays.

Unlike a function, a formula can be written to case.toml, and be evaluated on any finer mesh.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fem_tumour.model.algebra import SMOOTH_FUNCTIONS
from fem_tumour.model.expression import COORDINATES, Expression, call, number, symbol
from fem_tumour.model.parser import check_size, parse

# NumPy's names, and the kind of node that each gives.
_OPERATIONS = {
    **{name: name for name in SMOOTH_FUNCTIONS},
    "multiply": "*",
    "divide": "/",
    "power": "**",
    "negative": "neg",
    "absolute": "abs",
    "minimum": "min",
    "maximum": "max",
}
_COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
# Of conditions, NumPy's sum is `or`, and its product is `and`.
_AND = ("bitwise_and", "logical_and", "multiply", "minimum")
_OR = ("bitwise_or", "logical_or", "add", "maximum")
_NOT = ("invert", "logical_not")
# A lone argument, where it has no index.
_WHOLE = symbol("position")


def formula_of(function: Callable[..., object], axes: Sequence[str]) -> Expression | None:
    """The formula that the function computes, or None if no formula can say it.

    Args:
        function: Takes coordinates.
        axes: The coordinate that each of its arguments is.
    """

    def trace() -> Expression:
        symbols = [_Symbol(symbol(axis)) for axis in axes]
        formula = _formula(function(*([_Position(_WHOLE)] if list(axes) == ["x"] else symbols)))
        check_size(formula)
        if _WHOLE.names < formula.names:
            raise TypeError("in x - x[0], the index counts cells")
        formula = formula.substitute({_WHOLE.value: symbol("x")})
        # As case.toml will give it back.
        return parse(str(formula), "a function")

    try:
        first, second = trace(), trace()
    # The user's code may do anything with a symbol. Its own faults show when it is given numbers.
    except Exception:
        return None
    # A function that draws a random number must draw one for each cell.
    return first if first == second else None


class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array over the cells. What a formula cannot say raises a TypeError."""

    def __init__(self, formula: Expression, is_condition: bool = False) -> None:
        self.formula = formula
        self.is_condition = is_condition

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `a += b` comes with the option `out`.
        (target,) = options.pop("out", [None])
        if method != "__call__" or options or not isinstance(target, _Symbol | None):
            return NotImplemented

        result = _applied(ufunc.__name__, inputs)
        if target is None:
            return result
        target.formula = result.formula
        target.is_condition &= result.is_condition
        return target

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        if options or len(arguments) != 3:
            return NotImplemented
        if function is np.clip:
            values, lowest, highest = arguments
            return np.minimum(np.maximum(values, lowest), highest)
        if function is np.where and _is_condition(arguments[0]):
            condition, inside, outside = arguments
            if not (_is_condition(inside) and _is_condition(outside)):
                share = condition.astype(float)
                return share * inside + (1 - share) * outside
        return NotImplemented

    def astype(self, kind: object) -> _Symbol:
        if kind not in (float, np.float64):
            raise TypeError(kind)
        return _Symbol(self.formula)

    def __bool__(self) -> NoReturn:
        raise TypeError("a symbol has no value")

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a symbol has no value")


class _Position(_Symbol):
    """A function's only argument. It is x, unless it is indexed as in DOLFINx: x[0], x[1], x[2]."""

    def __getitem__(self, axis: int) -> _Symbol:
        if self.formula != _WHOLE:
            raise TypeError("it has been changed in place")
        return _Symbol(symbol(COORDINATES[axis]))

    def __iter__(self) -> NoReturn:
        raise TypeError("it may be meant as cells, or as axes")


def _applied(name: str, inputs: Sequence[Any]) -> _Symbol:
    """The outcome of NumPy's function of this name."""
    formulas = [_formula(each) for each in inputs]
    if all(map(_is_condition, inputs)):
        if name in _AND:
            return _Symbol(call("*", *formulas), is_condition=True)
        if name in _OR:
            return _Symbol(call("max", *formulas), is_condition=True)
        if name in _NOT:
            return _Symbol(_sum(number(1), call("neg", *formulas)), is_condition=True)
    if name in _COMPARISONS:
        return _Symbol(call(_COMPARISONS[name], *formulas), is_condition=True)
    if name in _OPERATIONS:
        return _Symbol(call(_OPERATIONS[name], *formulas))

    match name, inputs:
        case "add", _:
            return _Symbol(_sum(*formulas))
        case "subtract", _:
            return _Symbol(_sum(formulas[0], call("neg", formulas[1])))
        case "square", [a]:
            return a**2
        case "hypot", [a, b]:
            return np.sqrt(a**2 + b**2)
        case "cosh", [a]:
            return (np.exp(a) + np.exp(-a)) / 2
    raise TypeError(name)


def _sum(left: Expression, right: Expression) -> Expression:
    """One node for all terms, so that a sum in a loop does not get too deep."""
    return call("+", *(left.arguments if left.kind == "+" else [left]), right)


def _is_condition(operand: object) -> bool:
    if isinstance(operand, _Symbol):
        return operand.is_condition
    return isinstance(operand, bool | np.bool_)


def _formula(operand: object) -> Expression:
    if isinstance(operand, _Symbol):
        return operand.formula
    if isinstance(operand, numbers.Real | np.bool_):
        return number(float(operand))
    raise TypeError(type(operand))
