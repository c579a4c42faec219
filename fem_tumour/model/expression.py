"""A formula as a checked tree, which NumPy, SymPy and UFL can each evaluate.

`parser.parse` makes the tree from a user's text. It is never run as Python.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from fem_tumour.model.algebra import NUMPY, SMOOTH_FUNCTIONS, Algebra, Operand


class Arity(NamedTuple):
    """How many arguments a function takes."""

    fewest: int
    most: float


COORDINATES = ("x", "y", "z")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS: dict[str, Arity] = {
    **dict.fromkeys(SMOOTH_FUNCTIONS, Arity(1, 1)),
    "abs": Arity(1, 1),
    "min": Arity(2, math.inf),
    "max": Arity(2, math.inf),
    "pulse": Arity(3, 3),
    "random": Arity(0, 0),
}
INTEGRALS = ("total", "mean")
"""Over the tissue. These words are functions only where they are called, and else free names."""
TISSUE = "the whole tissue"
"""The name that an integral counts as. No user can type it."""
RESERVED = frozenset({*COORDINATES, "t", "pi", *FUNCTIONS})
NOT_FINITE = ("nan", "inf", "infinity")

_BINARY = {"*": operator.mul, "/": operator.truediv, "**": operator.pow}
_PRECEDENCE = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "neg": 2, "*": 3, "/": 3, "**": 4}


@dataclass(frozen=True)
class Expression:
    """A node of a formula, and with its arguments the formula itself. `str` gives it as text.

    Attributes:
        kind: What the node is:

            - `number` or `name`, which have a `value` and no arguments;
            - `+` of any number of terms, or `neg` of one, so that `a - b` is `a + neg(b)`;
            - `*`, `/`, `**` or one of `COMPARISONS`, of two arguments;
            - one of `FUNCTIONS` or `INTEGRALS`, or `positive` for the positive part.
        arguments: The operands, from left to right.
        value: The float of a `number`, or the text of a `name`.
    """

    kind: str
    arguments: tuple[Expression, ...] = ()
    value: Any = None

    @cached_property
    def names(self) -> frozenset[str]:
        """The symbols in the formula. random() counts as `random`, and an integral as `TISSUE`."""
        if self.kind in INTEGRALS:
            return self.arguments[0].names | {TISSUE}
        if self.kind in ("name", "random"):
            return frozenset({self.value or "random"})
        return frozenset().union(*(argument.names for argument in self.arguments))

    @cached_property
    def size(self) -> int:
        """The number of nodes."""
        return 1 + sum(argument.size for argument in self.arguments)

    @cached_property
    def depth(self) -> int:
        """The number of levels."""
        return 1 + max((argument.depth for argument in self.arguments), default=0)

    def walk(self) -> Iterator[Expression]:
        """Every node, each before its arguments."""
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    def rewrite(self, rule: Callable[[Expression], Expression | None]) -> Expression:
        """Replace each outermost node for which `rule` gives a replacement, and not None."""
        replacement = rule(self)
        if replacement is not None:
            return replacement
        if not self.arguments:
            return self
        return Expression(self.kind, tuple(argument.rewrite(rule) for argument in self.arguments))

    def substitute(self, formulas: Mapping[str, Expression]) -> Expression:
        """Put each of the formulas in the place of its name."""

        def rule(node: Expression) -> Expression | None:
            if not any(name in formulas for name in node.names):
                return node
            return formulas[node.value] if node.kind == "name" else None

        return self.rewrite(rule)

    def evaluate(self, values: Mapping[str, Operand], algebra: Algebra = NUMPY) -> Operand:
        """The formula's value. It must hold no integral, which needs a mesh.

        With NumPy, an invalid operation gives NaN or infinity, for the caller to report.

        Args:
            values: An operand or a number for each name. `values["random"]`, if it is needed,
                is a function that gives a new draw at each call.
            algebra: That of the operands.
        """
        with np.errstate(all="ignore"):
            return self._evaluate(values, algebra)

    def _evaluate(self, values: Mapping[str, Operand], algebra: Algebra) -> Operand:
        if self.kind == "number":
            return algebra.number(self.value)
        if self.kind == "name":
            value = values[self.value]
            return algebra.number(value) if isinstance(value, int | float) else value
        if self.kind == "random":
            return values["random"]()

        operands = [argument._evaluate(values, algebra) for argument in self.arguments]
        return _apply(self.kind, operands, algebra)

    def __str__(self) -> str:
        """Text that parses back to the same formula."""
        if self.kind == "name":
            return self.value
        if self.kind == "number":
            return _number_as_text(self.value)
        if self.kind == "positive":
            return f"max({self.arguments[0]}, 0)"
        if self.kind in FUNCTIONS or self.kind in INTEGRALS:
            return f"{self.kind}({', '.join(map(str, self.arguments))})"
        return _operation_as_text(self.kind, self.arguments)


def number(value: float) -> Expression:
    return Expression("number", value=float(value))


def symbol(name: str) -> Expression:
    return Expression("name", value=name)


def call(kind: str, *arguments: Expression) -> Expression:
    """An operator or a function of these arguments, as in `call("max", a, b)`."""
    return Expression(kind, arguments)


def positive_part(formula: Expression) -> Expression:
    """max(formula, 0), as a node of its own that no user can write."""
    return call("positive", formula)


def _apply(kind: str, operands: list[Operand], algebra: Algebra) -> Operand:
    """The value of an operator or a function."""
    first = operands[0]
    if kind in _BINARY:
        return _BINARY[kind](*operands)
    if kind in SMOOTH_FUNCTIONS:
        return algebra.functions[kind](first)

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
            t, start, stop = operands
            return _at_least(t, start, algebra) * (1 - _at_least(t, stop, algebra))
    return _compare(kind, first, operands[1], algebra)


def _at_least(a: Operand, b: Operand, algebra: Algebra) -> Operand:
    """1 where a >= b, and 0 elsewhere."""
    return algebra.switch(a - b, algebra.number(1), algebra.number(0))


def _compare(relation: str, left: Operand, right: Operand, algebra: Algebra) -> Operand:
    """1 where the relation holds, and 0 elsewhere."""
    match relation:
        case ">=":
            return _at_least(left, right, algebra)
        case "<=":
            return _at_least(right, left, algebra)
        case "<":
            return 1 - _at_least(left, right, algebra)
        case ">":
            return 1 - _at_least(right, left, algebra)
    equal = _at_least(left, right, algebra) * _at_least(right, left, algebra)
    return equal if relation == "==" else 1 - equal


def _pairwise(combine: Callable[[Operand, Operand], Operand], operands: list[Operand]) -> Operand:
    """Fold a long list as a balanced tree, which keeps UFL within Python's recursion limit."""
    if len(operands) <= 8:
        return reduce(combine, operands)
    half = len(operands) // 2
    return combine(_pairwise(combine, operands[:half]), _pairwise(combine, operands[half:]))


def _number_as_text(value: float) -> str:
    text = "pi" if value == math.pi else repr(value).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def _operation_as_text(kind: str, arguments: tuple[Expression, ...]) -> str:
    texts = []
    for position, argument in enumerate(arguments):
        binds_tighter = _PRECEDENCE.get(argument.kind, math.inf) > _PRECEDENCE[kind]
        # Products are read from the left, so (a*b)/c needs no brackets.
        is_chained = position == 0 and kind in ("*", "/") and argument.kind in ("*", "/")
        texts.append(str(argument) if binds_tighter or is_chained else f"({argument})")

    if kind == "neg":
        return f"-{texts[0]}"
    if kind == "+":
        terms = [f" - {text[1:]}" if text.startswith("-") else f" + {text}" for text in texts[1:]]
        return texts[0] + "".join(terms)
    if kind in COMPARISONS:
        return f" {kind} ".join(texts)
    return kind.join(texts)
