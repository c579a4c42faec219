"""A formula as a checked tree, which NumPy, SymPy and UFL can each evaluate. It is never run as Python."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from fem_tumour.model.algebra import NUMPY, SMOOTH_FUNCTIONS, Algebra

COORDINATES = ("x", "y", "z")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# The fewest and the most arguments of each function.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys((*SMOOTH_FUNCTIONS, "abs"), (1, 1)),
    "min": (2, math.inf),
    "max": (2, math.inf),
    "pulse": (3, 3),
    "random": (0, 0),
}
RESERVED = frozenset({*COORDINATES, "t", "pi", *FUNCTIONS})
NOT_FINITE = ("nan", "inf", "infinity")

_BINARY = {"*": operator.mul, "/": operator.truediv, "**": operator.pow}
_BINDING = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "neg": 2, "*": 3, "/": 3, "**": 4}


@dataclass(frozen=True)
class Expression:
    """A node: `number` or `name` with a `value`, or an operator or function with `arguments`. `+` takes any number."""

    kind: str
    arguments: tuple[Expression, ...] = ()
    value: Any = None

    @cached_property
    def names(self) -> frozenset[str]:
        """The symbols in the formula. A call of random() counts as the name `random`."""
        if self.kind in ("name", "random"):
            return frozenset({self.value or "random"})
        return frozenset().union(*(argument.names for argument in self.arguments))

    @cached_property
    def size(self) -> int:
        return 1 + sum(argument.size for argument in self.arguments)

    @cached_property
    def depth(self) -> int:
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    def walk(self) -> Iterator[Expression]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def rewrite(self, rule: Callable[[Expression], Expression | None]) -> Expression:
        """Replace each outermost node for which `rule` gives a replacement."""
        replacement = rule(self)
        if replacement is not None:
            return replacement
        return (
            Expression(self.kind, tuple(a.rewrite(rule) for a in self.arguments))
            if self.arguments
            else self
        )

    def substitute(self, formulas: Mapping[str, Expression]) -> Expression:
        def rule(node: Expression) -> Expression | None:
            if not any(name in formulas for name in node.names):
                return node
            return formulas[node.value] if node.kind == "name" else None

        return self.rewrite(rule)

    def evaluate(self, values: Mapping[str, Any], algebra: Algebra = NUMPY) -> Any:
        """The formula's value. With NumPy, an invalid operation gives NaN or infinity for the caller to report.

        `values["random"]`, if needed, is a function that gives a new draw at each call.
        """
        with np.errstate(all="ignore"):
            return self._evaluate(values, algebra)

    def _evaluate(self, values: Mapping[str, Any], algebra: Algebra) -> Any:
        if self.kind == "number":
            return algebra.number(self.value)
        if self.kind == "name":
            value = values[self.value]
            return algebra.number(value) if isinstance(value, int | float) else value
        if self.kind == "random":
            return values["random"]()
        return _apply(
            self.kind, [argument._evaluate(values, algebra) for argument in self.arguments], algebra
        )

    def __str__(self) -> str:
        """Text that parses back to the same formula."""
        if self.kind == "name":
            return self.value
        if self.kind == "number":
            text = "pi" if self.value == math.pi else repr(self.value).removesuffix(".0")
            return f"({text})" if text.startswith("-") else text
        if self.kind == "positive":
            return f"max({self.arguments[0]}, 0)"
        if self.kind in FUNCTIONS:
            return f"{self.kind}({', '.join(map(str, self.arguments))})"
        binding = _BINDING[self.kind]
        first, *rest = (
            f"({a})" if _BINDING.get(a.kind, 9) <= binding else str(a) for a in self.arguments
        )
        if self.kind == "neg":
            return f"-{first}"
        if self.kind == "+":
            return first + "".join(
                f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in rest
            )
        if binding == 3 and _BINDING.get(self.arguments[0].kind) == 3:
            first = str(self.arguments[0])
        return (f" {self.kind} " if self.kind in COMPARISONS else self.kind).join([first, *rest])


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def symbol(name: str) -> Expression:
    return Expression("name", value=name)


def positive_part(formula: Expression) -> Expression:
    """max(formula, 0), as a node of its own that no user can write."""
    return Expression("positive", (formula,))


def _apply(kind: str, operands: list[Any], algebra: Algebra) -> Any:
    first = operands[0]
    if kind in _BINARY:
        return _BINARY[kind](*operands)
    if kind in SMOOTH_FUNCTIONS:
        return algebra.functions[kind](first)

    def at_least(a: Any, b: Any) -> Any:
        return algebra.switch(a - b, algebra.number(1), algebra.number(0))

    match kind:
        case "+":
            return _pairwise(operator.add, operands)
        case "neg":
            return -first
        case "positive":
            return algebra.positive_part(first)
        case "abs":
            return algebra.switch(first, first, -first)
        case "min":
            return _pairwise(algebra.smaller, operands)
        case "max":
            return _pairwise(algebra.larger, operands)
        case "pulse":
            return at_least(first, operands[1]) * (1 - at_least(first, operands[2]))
    above, below = at_least(first, operands[1]), at_least(operands[1], first)
    equal = above * below
    return {">=": above, "<=": below, "<": 1 - above, ">": 1 - below, "==": equal, "!=": 1 - equal}[
        kind
    ]


def _pairwise(combine: Callable[[Any, Any], Any], operands: list[Any]) -> Any:
    """Fold a long list as a balanced tree, which keeps UFL within Python's recursion limit."""
    if len(operands) <= 8:
        return reduce(combine, operands)
    half = len(operands) // 2
    return combine(_pairwise(combine, operands[:half]), _pairwise(combine, operands[half:]))
