"""What a parameter or an initial value can be: a formula, a table by region, or a measurement."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import parse
from fem_tumour.model.plain_entries import positive_number, refuse_unknown
from fem_tumour.model.space import Space, read_space
from fem_tumour.model.table_values import (
    FromCells,
    FromTable,
    names_table,
    read_cells_value,
    read_table_value,
    write_where,
)
from fem_tumour.model.units import Units

_LANDMARKS = 16


@dataclass(frozen=True)
class ByRegion:
    """A formula for each named region of the mesh. The entry `default` serves the rest."""

    formulas: Mapping[str, Expression]


@dataclass(frozen=True)
class FromImage:
    """An image, sampled at cell centroids."""

    path: Path
    pixel_size: float | None = None
    """For a picture that states none."""
    space: Space = Space()
    """The keys `axes` and `unit`, which take the place of what the file states."""


@dataclass(frozen=True)
class FromArray:
    """A cell array of the mesh file."""

    name: str


@dataclass(frozen=True, eq=False)
class PerCell:
    """One number for each cell, in the order of the original mesh."""

    numbers: np.ndarray
    landmarks: np.ndarray | None = None
    """If the numbers belong to a known mesh, the (cells, 3) centroids of its `landmark_cells`."""
    is_sampled: bool = False
    """Whether they are a function's values, and so are not meant to be constant on each cell."""
    warning: str = ""
    """What a run that starts from them must say."""

    def __str__(self) -> str:
        lowest, highest = self.numbers.min(initial=np.inf), self.numbers.max(initial=-np.inf)
        return f"{len(self.numbers)} values from {lowest:.4g} to {highest:.4g}"


def landmark_cells(count: int) -> np.ndarray:
    """A few of so many cells, whose places tell one mesh from another."""
    return np.linspace(0, count - 1, _LANDMARKS).astype(np.int64)


def landmarks_of(centroids: np.ndarray) -> np.ndarray:
    """The `landmarks` of the mesh that has these centroids."""
    return centroids[landmark_cells(len(centroids))]


type Value = Expression | ByRegion | FromImage | FromTable | FromCells | FromArray | PerCell
type Written = float | str | np.ndarray | Mapping[str, Written]
"""A value as a case file or a Python call states it."""


def read_value(
    source: object,
    place: str,
    read: Callable[[object, str], Expression] = parse,
    units: Units | None = None,
) -> Value:
    """Read a parameter or an initial value.

    Args:
        source: A number, a formula, `{REGION = ...}`, `{image = PATH}`, `{table = PATH}`,
            `{cells = PATH}`, `{array = NAME}`, or a list or array with a number for each cell.
        place: The key that names it in messages.
        read: Reads each number or formula, given its place.
        units: Those of a physical case, for the lengths in `{cells = PATH}`.
    """
    if isinstance(source, ByRegion | FromImage | FromTable | FromCells | FromArray | PerCell):
        return source
    if isinstance(source, Mapping):
        return _read_table(source, place, read, units)

    if isinstance(source, np.ndarray) and source.ndim == 1 and source.dtype.kind in "fiub":
        is_finite = bool(np.isfinite(source).all())
    elif isinstance(source, list) and source and {*map(type, source)} <= {int, float}:
        # An integer may be too large to convert to a float.
        is_finite = all(abs(entry) < 1e308 for entry in source)
    else:
        return read(source, place)

    if not is_finite:
        raise InputError(
            f"{place} holds a value that is not a finite number. NaN and infinity are refused."
        )
    return PerCell(np.array(source, float))


def read_placed_values(source: object, place: str) -> PerCell | None:
    """`{values = [...], landmarks = [...]}`, as `write_value` gives it. None for anything else."""
    if not isinstance(source, Mapping) or not isinstance(source.get("landmarks"), list):
        return None

    refuse_unknown(source, ("values", "landmarks"), place)
    cells = read_value(source.get("values"), f"{place}.values")
    coordinates = read_value(source["landmarks"], f"{place}.landmarks")
    is_whole = isinstance(coordinates, PerCell) and len(coordinates.numbers) == 3 * _LANDMARKS
    if not (isinstance(cells, PerCell) and isinstance(coordinates, PerCell) and is_whole):
        raise InputError(f"{place} is damaged. Give the list of its `values` alone.")
    return PerCell(cells.numbers, coordinates.numbers.reshape(-1, 3))


def _read_table(
    table: Mapping[object, object],
    place: str,
    read: Callable[[object, str], Expression],
    units: Units | None,
) -> Value:
    # Letter case is free in fixed keys, and matters in the names of regions.
    lower_case = {str(key).lower(): entry for key, entry in table.items()}

    image = lower_case.get("image")
    if isinstance(image, str | os.PathLike):
        refuse_unknown(lower_case, ("image", "pixel_size", "axes", "unit"), place)
        pixel_size = None
        if "pixel_size" in lower_case:
            pixel_size = positive_number(lower_case["pixel_size"], f"{place}.pixel_size")
        space = read_space(lower_case.get("axes"), lower_case.get("unit"), place)
        return FromImage(Path(image).expanduser().absolute(), pixel_size, space)

    if names_table("cells", lower_case.get("cells")):
        return read_cells_value(lower_case, place, units)
    if names_table("table", lower_case.get("table")):
        return read_table_value(lower_case, place)

    array = lower_case.get("array")
    if isinstance(array, str):
        refuse_unknown(lower_case, ("array",), place)
        return FromArray(array)

    if not table:
        raise InputError(f"{place} is an empty table. Give a value for each region, or `default`.")
    entries = {_region_name(str(key)): entry for key, entry in table.items()}
    return ByRegion({region: read(entry, f"{place}.{region}") for region, entry in entries.items()})


def _region_name(key: str) -> str:
    return "default" if key.lower() == "default" else key


def write_value(value: Value) -> Written:
    """The inverse of `read_value`."""
    match value:
        case Expression():
            return value.value if value.kind == "number" else str(value)
        case ByRegion():
            return {region: write_value(formula) for region, formula in value.formulas.items()}
        case FromImage():
            table = {"image": str(value.path), "pixel_size": value.pixel_size, **vars(value.space)}
            return {key: entry for key, entry in table.items() if entry is not None}
        case FromTable():
            keys = {"columns": dict(value.columns), "where": write_where(value.where)}
            return _given({"table": str(value.path), **keys})
        case FromCells():
            keys = vars(value) | {"where": write_where(value.where)}
            del keys["path"], keys["unit_factor"]
            return _given({"cells": str(value.path), **keys})
        case FromArray():
            return {"array": value.name}
    if value.landmarks is None:
        return value.numbers
    return {"values": value.numbers, "landmarks": value.landmarks.ravel()}


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: entry for key, entry in keys.items() if entry is not None and entry != {}}


def formulas_of(value: Value) -> list[Expression]:
    """The formulas in a value. A measurement has none."""
    if isinstance(value, ByRegion):
        return list(value.formulas.values())
    return [value] if isinstance(value, Expression) else []


def names_in(value: Value) -> frozenset[str]:
    """The symbols in all the formulas of a value."""
    return frozenset().union(*(formula.names for formula in formulas_of(value)))


def substituted(value: Value, formulas: Mapping[str, Expression]) -> Value:
    """The value with each of the formulas in the place of its name."""
    if isinstance(value, ByRegion):
        entries = value.formulas.items()
        return ByRegion({region: entry.substitute(formulas) for region, entry in entries})
    return value.substitute(formulas) if isinstance(value, Expression) else value
