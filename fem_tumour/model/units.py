"""The units of a physical case, and the conversion of values such as "0.2 / day" into them.

A value is read as a formula whose names are units. Pint gives each unit's dimension and size.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from fem_tumour.errors import InputError, located
from fem_tumour.model.expression import COMPARISONS, Expression, call, number, symbol
from fem_tumour.model.parser import parse

if TYPE_CHECKING:
    import pint
    from pint.util import UnitsContainer as Dimension

# The names in a value that are bare numbers, and no units.
_VARIABLES = ("x", "y", "z", "t", "random")
# The operations whose arguments must all have the same dimension.
_OF_LIKE_DIMENSIONS = ("+", "neg", "abs", "min", "max", *COMPARISONS)


@cache
def _registry() -> pint.UnitRegistry:
    import pint

    registry = pint.UnitRegistry()
    registry.define("cell = [cell] = cells")
    return registry


def _si_quantity(name: str) -> pint.Quantity:
    """One of the named unit, in SI.

    Pint sees single names only: its own parser would work out 9**9**9.
    """
    # The parser spells µm as mum, and Pint knows it as um.
    pint_name = re.sub("^mu(?=.)", "u", name)
    try:
        registry = _registry()
        return registry.Quantity(1.0, registry.Unit(pint_name)).to_base_units()
    except Exception:
        message = f"{name} is not a known unit."
        if name.endswith(("_c", "_eq")):
            message += " The predicted values here are T_eq, E_eq, A_eq and, in chi, chi_c."
        raise InputError(message) from None


def _dimension(formula: Expression, known: Mapping[str, Dimension]) -> Dimension:
    """The dimension of a formula whose names are units, bare variables, or `known` to have one."""
    if formula.kind == "name" and formula.value not in _VARIABLES:
        if formula.value in known:
            return known[formula.value]
        return _si_quantity(formula.value).dimensionality

    dimensionless = _registry().Quantity(1.0).dimensionality
    parts = [_dimension(argument, known) for argument in formula.arguments]
    if all(part == dimensionless for part in parts):
        return dimensionless
    if formula.kind == "*":
        return parts[0] * parts[1]
    if formula.kind == "/":
        return parts[0] / parts[1]
    if formula.kind == "**" and not formula.arguments[1].names:
        return parts[0] ** float(formula.arguments[1].evaluate({}))
    if formula.kind == "sqrt":
        return parts[0] ** 0.5
    if formula.kind in _OF_LIKE_DIMENSIONS and all(part == parts[0] for part in parts):
        return dimensionless if formula.kind in COMPARISONS else parts[0]
    raise InputError(
        f"the dimensions in {formula} do not fit together. "
        "x, y, z and t are bare numbers, in [units]."
    )


def _in_si(formula: Expression, keep: Collection[str] = ()) -> Expression:
    """The formula with each unit replaced by its size in SI. The names in `keep` are no units."""
    units = formula.names.difference(_VARIABLES, keep)
    return formula.substitute({name: number(_si_quantity(name).magnitude) for name in units})


def _with_constants_rounded(formula: Expression) -> Expression:
    """Fifteen digits drop the rounding of the detour through SI, so that "40 day" is 40 again."""

    def rule(node: Expression) -> Expression | None:
        return None if node.names else number(float(f"{node.evaluate({}):.15g}"))

    return formula.rewrite(rule)


def _without_numbers(node: Expression) -> Expression:
    """The names of a product, and their powers."""
    is_power_of_name = node.kind == "**" and node.arguments[0].kind == "name"
    if node.kind == "name" or is_power_of_name:
        return node
    if node.kind not in ("*", "/"):
        return number(1)

    left, right = map(_without_numbers, node.arguments)
    if not right.names:
        return left
    if node.kind == "*" and not left.names:
        return right
    return call(node.kind, left, right)


def _as_label(unit: Expression) -> str:
    return str(unit).replace("**", "^")


def unit_of(source: object, place: str) -> str | None:
    """The unit in a value such as "1e8 cells / cm^3", or None for a bare number."""
    unit = _without_numbers(parse(source, place, with_units=True))
    if not unit.names:
        return None
    return re.sub(r"\bmu(?=\w)", "u", _as_label(unit))


def length_ratio(unit: object, other: str, place: str = "unit") -> float:
    """One unit of length, such as "um", in another. `place` names the first in messages."""
    if unit == other:
        return 1.0
    if not isinstance(unit, str) or unit_of(unit, place) is None:
        raise InputError(f'{place} = {unit!r} must be a unit of length, such as "mm".')
    # Only the unit of length matters here.
    ratio = Units(other, "s", "1", "1", "1").magnitude(unit, "length", place)
    if not ratio > 0:
        raise InputError(f"{place} = {unit!r} must be positive.")
    return ratio


@dataclass(frozen=True)
class Units:
    """The units of a physical model. Bare numbers and all output are in these.

    A *dimension* is a formula in the names of the attributes, such as "length^2/time". Nothing
    here is collective.

    Attributes:
        length: The unit of length, such as "mm".
        time: The unit of time, such as "day".
        T: The unit of the density of tumour cells, such as "cells/cm^3".
        E: The unit of the density of immune effector cells.
        A: The unit of the chemokine's concentration.

    Raises:
        InputError: A text is no unit, or `length` or `time` has another dimension.
    """

    length: str
    time: str
    T: str
    E: str
    A: str

    def __post_init__(self) -> None:
        for key, text in vars(self).items():
            formula = parse(text, f"units.{key}", with_units=True)
            with located(f"units.{key} = {text!r}"):
                has_variables = not formula.names.isdisjoint(_VARIABLES)
                if has_variables or not _in_si(formula).evaluate({}) > 0:
                    raise InputError("this is not a unit.")
                if key in ("length", "time") and _dimension(formula, {}) != {f"[{key}]": 1}:
                    raise InputError(f"this needs the dimension [{key}].")

    def _unit(self, dimension: str) -> Expression:
        bases = {key: parse(text, key, with_units=True) for key, text in vars(self).items()}
        return parse(dimension, "").substitute(bases)

    def label(self, dimension: str) -> str:
        """The unit of a dimension, for people to read.

        Args:
            dimension: Such as "length^2/time".

        Returns:
            Such as "mm^2/day".
        """
        return _as_label(self._unit(dimension))

    def convert(
        self, source: object, dimension: str, place: str, symbols: Mapping[str, str] = {}
    ) -> Expression:
        """A formula in these units, from one that may carry others.

        Args:
            source: A number, or a formula with or without units.
            dimension: The dimension that it must have, unless it is a bare number.
            place: The key that names it in messages.
            symbols: The dimension of each other name that it may hold. Their values are in
                these units.

        Returns:
            The formula, with no unit left in it.

        Raises:
            InputError: A unit is unknown, or the dimension is wrong.
        """
        formula = parse(source, place, with_units=True)
        target = self._unit(dimension)
        with located(f"{place} = {source!r}"):
            needed = _dimension(target, {})
            used = {name: self._unit(symbols[name]) for name in formula.names if name in symbols}
            known = {name: _dimension(unit, {}) for name, unit in used.items()}
            given = _dimension(formula, known)

            names_no_unit = formula.names <= {*_VARIABLES, *used}
            is_bare_number = names_no_unit and not given
            if given != needed and not is_bare_number:
                raise InputError(
                    f"this has the dimension {given or 'of a bare number'}, and needs {needed}, "
                    f"as in {self.label(dimension)}."
                )
        if names_no_unit:
            return formula

        symbols_in_si = {name: call("*", symbol(name), _in_si(unit)) for name, unit in used.items()}
        in_si = _in_si(formula, keep=used).substitute(symbols_in_si)
        return _with_constants_rounded(call("/", in_si, _in_si(target)))

    def magnitude(self, source: object, dimension: str, place: str) -> float:
        """A constant, such as a length or a time, in these units.

        Args:
            source: A number, or a text such as "2 cm".
            dimension: The dimension that it must have, unless it is a bare number.
            place: The key that names it in messages.

        Returns:
            Its size.

        Raises:
            InputError: It is no constant, a unit is unknown, or the dimension is wrong.
        """
        formula = self.convert(source, dimension, place)
        if formula.names:
            raise InputError(f"{place} = {source!r} must be a number, with a unit if you wish.")
        return float(formula.evaluate({}))
