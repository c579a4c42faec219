"""What a parameter or an initial value can be: a formula, a table by region, or a measurement."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import parse


@dataclass(frozen=True)
class ByRegion:
    """A formula for each named region of the mesh. The entry `default` serves the rest."""

    formulas: Mapping[str, Expression]


@dataclass(frozen=True)
class FromImage:
    """An image, sampled at cell centroids. `pixel_size` is for 2D formats that state none."""

    path: Path
    pixel_size: float | None = None


@dataclass(frozen=True)
class FromArray:
    """A cell array of the mesh file."""

    name: str


@dataclass(frozen=True, eq=False)
class PerCell:
    """One number for each cell, in the order of the original mesh."""

    numbers: np.ndarray


type Value = Expression | ByRegion | FromImage | FromArray | PerCell


def read_value(source: Any, place: str, read: Callable[[Any, str], Expression] = parse) -> Value:
    """Accept a number, a formula, `{region = ...}`, `{image = PATH}`, `{array = NAME}` or a NumPy array."""
    if isinstance(source, ByRegion | FromImage | FromArray | PerCell):
        return source
    is_array = isinstance(source, np.ndarray) and source.ndim == 1 and source.dtype.kind in "fiub"
    if is_array or (
        isinstance(source, list) and source and all(type(entry) in (int, float) for entry in source)
    ):
        if not (
            np.isfinite(source).all() if is_array else all(abs(entry) < 1e308 for entry in source)
        ):
            raise InputError(
                f"{place} holds a value that is not a finite number. NaN and infinity are refused."
            )
        return PerCell(np.array(source, float))
    if not isinstance(source, Mapping):
        return read(source, place)
    fixed = {str(key).lower(): entry for key, entry in source.items()}
    if isinstance(fixed.get("image"), str | os.PathLike):
        refuse_unknown(fixed, ("image", "pixel_size"), place)
        size = (
            positive_number(fixed["pixel_size"], f"{place}.pixel_size")
            if "pixel_size" in fixed
            else None
        )
        return FromImage(Path(fixed["image"]).expanduser().absolute(), size)
    if isinstance(fixed.get("array"), str):
        refuse_unknown(fixed, ("array",), place)
        return FromArray(fixed["array"])
    if not source:
        raise InputError(f"{place} is an empty table. Give a value for each region, or `default`.")
    regions = {
        "default" if str(key).lower() == "default" else str(key): entry
        for key, entry in source.items()
    }
    return ByRegion({region: read(entry, f"{place}.{region}") for region, entry in regions.items()})


def write_value(value: Value) -> Any:
    """The inverse of read_value."""
    match value:
        case Expression():
            return value.value if value.kind == "number" else str(value)
        case ByRegion():
            return {region: write_value(formula) for region, formula in value.formulas.items()}
        case FromImage():
            return {"image": str(value.path)} | (
                {"pixel_size": value.pixel_size} if value.pixel_size else {}
            )
        case FromArray():
            return {"array": value.name}
    return value.numbers


def formulas_of(value: Value) -> list[Expression]:
    if isinstance(value, ByRegion):
        return list(value.formulas.values())
    return [value] if isinstance(value, Expression) else []


def names_in(value: Value) -> frozenset[str]:
    return frozenset().union(*(formula.names for formula in formulas_of(value)))


def substituted(value: Value, formulas: Mapping[str, Expression]) -> Value:
    if isinstance(value, ByRegion):
        return ByRegion(
            {region: formula.substitute(formulas) for region, formula in value.formulas.items()}
        )
    return value.substitute(formulas) if isinstance(value, Expression) else value


def refuse_unknown(table: Iterable[str], known: Iterable[str], place: str) -> None:
    names = list(known)
    for key in table:
        if key not in names:
            raise InputError(
                f"{f'{place}.' if place else ''}{key} is not a known key. {suggestion(key, names)}"
            )


def plain_number(source: object, place: str) -> float:
    """A number, or text that works out to one, such as "1e-3" or "2*pi"."""
    formula = parse(source, place)
    if formula.names:
        raise InputError(
            f"{place} = {source!r} must be a number, and {min(formula.names)} is none."
        )
    return float(formula.evaluate({}))


def positive_number(source: object, place: str) -> float:
    value = plain_number(source, place)
    if value <= 0:
        raise InputError(f"{place} = {value:g} must be positive.")
    return value


def whole_number(source: object, place: str, lowest: int) -> int:
    value = plain_number(source, place)
    if not value.is_integer() or value < lowest:
        raise InputError(f"{place} = {value:g} must be a whole number, {lowest} or more.")
    return source if isinstance(source, int) else int(value)
