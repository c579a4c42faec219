"""The units of a physical case, and the conversion of values such as "0.2 / day" into them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from fem_tumour.errors import InputError, located
from fem_tumour.model.expression import COMPARISONS, Expression, number
from fem_tumour.model.parser import parse

_VARIABLES = ("x", "y", "z", "t", "random")


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    registry.define("cell = [cell] = cells")
    return registry


def _unit(name: str) -> Any:
    """One of the named unit, in SI. Pint sees single names only: its own parser would work out 9**9**9."""
    try:
        return (
            _registry()
            .Quantity(1.0, _registry().Unit(re.sub("^mu(?=.)", "u", name)))
            .to_base_units()
        )
    except Exception:
        predicted = (
            " The predicted values here are T_eq, E_eq, A_eq and, in chi, chi_c."
            * name.endswith(("_c", "_eq"))
        )
        raise InputError(f"{name} is not a known unit.{predicted}") from None


def _dimension(formula: Expression, known: Mapping[str, Any]) -> Any:
    """The dimension of a formula whose names are units, bare variables, or `known` to have a dimension."""
    bare = _registry().Quantity(1.0).dimensionality
    if formula.kind == "name" and formula.value not in _VARIABLES:
        return (
            known[formula.value] if formula.value in known else _unit(formula.value).dimensionality
        )
    parts = [_dimension(argument, known) for argument in formula.arguments]
    if all(part == bare for part in parts):
        return bare
    if formula.kind in ("*", "/"):
        return parts[0] * parts[1] if formula.kind == "*" else parts[0] / parts[1]
    if formula.kind == "**" and not formula.arguments[1].names:
        return parts[0] ** float(formula.arguments[1].evaluate({}))
    if formula.kind == "sqrt":
        return parts[0] ** 0.5
    if formula.kind in ("+", "neg", "abs", "min", "max", *COMPARISONS) and all(
        part == parts[0] for part in parts
    ):
        return bare if formula.kind in COMPARISONS else parts[0]
    raise InputError(
        f"the dimensions in {formula} do not fit together. x, y, z and t are bare numbers, in [units]."
    )


def _in_si(formula: Expression, keep: Collection[str] = ()) -> Expression:
    units = formula.names.difference(_VARIABLES, keep)
    return formula.substitute({name: number(_unit(name).magnitude) for name in units})


def unit_of(source: object, place: str) -> str | None:
    """The unit in a value such as "1e8 cells / cm^3", or None for a bare number."""

    def drop_numbers(node: Expression) -> Expression:
        if node.kind == "name" or (node.kind == "**" and node.arguments[0].kind == "name"):
            return node
        if node.kind not in ("*", "/"):
            return number(1)
        left, right = map(drop_numbers, node.arguments)
        if not right.names:
            return left
        return (
            right if node.kind == "*" and not left.names else Expression(node.kind, (left, right))
        )

    unit = drop_numbers(parse(source, place, with_units=True))
    return re.sub(r"\bmu(?=\w)", "u", str(unit).replace("**", "^")) if unit.names else None


@dataclass(frozen=True)
class Units:
    """The unit of length, of time and of each species. Bare numbers and all output are in these."""

    length: str
    time: str
    T: str
    E: str
    A: str

    def __post_init__(self) -> None:
        for key, text in vars(self).items():
            formula = parse(text, f"units.{key}", with_units=True)
            with located(f"units.{key} = {text!r}"):
                if not formula.names.isdisjoint(_VARIABLES) or not _in_si(formula).evaluate({}) > 0:
                    raise InputError("this is not a unit.")
                if key in ("length", "time") and _dimension(formula, {}) != {f"[{key}]": 1}:
                    raise InputError(f"this needs the dimension [{key}].")

    def _unit(self, dimension: str) -> Expression:
        bases = {key: parse(text, key, with_units=True) for key, text in vars(self).items()}
        return parse(dimension, "").substitute(bases)

    def label(self, dimension: str) -> str:
        """The unit of a dimension such as "length^2/time", for people to read."""
        return str(self._unit(dimension)).replace("**", "^")

    def convert(
        self, source: object, dimension: str, place: str, symbols: Mapping[str, str] = {}
    ) -> Expression:
        """A formula in these units, from one that may carry others. `symbols` gives the dimension of other names."""
        formula, target = parse(source, place, with_units=True), self._unit(dimension)
        with located(f"{place} = {source!r}"):
            needed = _dimension(target, {})
            used = {name: self._unit(symbols[name]) for name in formula.names if name in symbols}
            given = _dimension(formula, {name: _dimension(unit, {}) for name, unit in used.items()})
            if not given and formula.names <= {*_VARIABLES, *used}:
                return formula
            if given != needed:
                raise InputError(
                    f"this has the dimension {given or 'of a bare number'}, and needs {needed}, "
                    f"as in {self.label(dimension)}."
                )
        if formula.names <= {*_VARIABLES, *used}:
            return formula
        to_si = {n: Expression("*", (parse(n, place), _in_si(unit))) for n, unit in used.items()}
        result = Expression("/", (_in_si(formula, used).substitute(to_si), _in_si(target)))
        # Fifteen digits drop the rounding of the detour through SI, so that "40 day" is 40 again.
        return result.rewrite(
            lambda node: None if node.names else number(float(f"{node.evaluate({}):.15g}"))
        )

    def magnitude(self, source: object, dimension: str, place: str) -> float:
        """A length or a time in these units."""
        formula = self.convert(source, dimension, place)
        if formula.names:
            raise InputError(f"{place} = {source!r} must be a number, with a unit if you wish.")
        return float(formula.evaluate({}))
