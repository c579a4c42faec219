"""The keys of `{ cells = PATH }` and `{ table = PATH }`, checked without opening the file."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.plain_entries import positive_number, refuse_unknown
from fem_tumour.model.space import read_space
from fem_tumour.model.units import Units, unit_of

_CELL_KEYS = ("cells", "where", "smoothing", "thickness", "columns", "pixel_size", "unit", "flip_y")
# No formula ends like this. So regions may still be named "cells" and "table".
_SUFFIX = re.compile(r"\.(?![eE]\d+$)[A-Za-z]\w*$")

COLUMN_DIMENSIONS = {"t": "time", **dict.fromkeys("xyz", "length"), "T": "T", "E": "E", "A": "A"}
"""The columns whose units a physical case can convert."""
_UNIT_IN_HEADER = re.compile(r"[(\[](.+)[)\]]$")

type Where = tuple[tuple[str, tuple[str | float, ...]], ...]
"""Columns of a table, each with the values or patterns that a chosen row may have there."""


@dataclass(frozen=True)
class FromTable:
    """The rows of a table at t = 0, interpolated linearly."""

    path: Path
    quantity: str
    """The species, compartment or parameter that it gives."""
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of t, x, y, z or the quantity, and the column that has another name."""
    where: Where = ()


@dataclass(frozen=True)
class FromCells:
    """The density of the chosen cells of a cell table. The attributes are the case file's keys."""

    path: Path
    where: Where = ()
    smoothing: float | None = None
    thickness: float | None = None
    """This and `smoothing` are in the case's unit of length."""
    columns: tuple[str, ...] | None = None
    pixel_size: float | None = None
    unit: str | None = None
    """That of the coordinates, after `pixel_size`."""
    flip_y: float | None = None
    """The height from which y counts down, in the table's own numbers. False keeps y as it is."""
    unit_factor: float = 1.0
    """One cell in the case's unit of area, or of volume, in the unit of the value. It is no key."""


def names_table(key: str, entry: object) -> bool:
    """Whether this entry of a value is the path of a table."""
    is_path = isinstance(entry, os.PathLike) or (isinstance(entry, str) and _SUFFIX.search(entry))
    return key.lower() in ("cells", "table") and bool(is_path)


def unit_in_header(name: str, header: str, units: Units | None) -> float:
    """The unit that a header such as "Time (h)" states, in the case's. Without one it is 1."""
    stated = _UNIT_IN_HEADER.search(header)
    if units is None or stated is None or name not in COLUMN_DIMENSIONS:
        return 1.0
    return units.magnitude(stated[1], COLUMN_DIMENSIONS[name], f"the column {header}")


def read_table_value(keys: Mapping[str, object], place: str) -> FromTable:
    """The column that it reads is named as the last part of `place`, unless `columns` says."""
    refuse_unknown(keys, ("table", "columns", "where"), place)
    columns = keys.get("columns", {})
    if not isinstance(columns, Mapping) or not all(isinstance(c, str) for c in columns.values()):
        raise InputError(
            f'{place}.columns must name columns, as {{ t = "Day", x = "Depth" }} does.'
        )

    quantity = place.rpartition(".")[2]
    refuse_unknown(columns, (quantity, "t", "x", "y", "z"), f"{place}.columns")
    where = read_where(keys.get("where"), f"{place}.where")
    return FromTable(_path(keys["table"]), quantity, tuple(columns.items()), where)


def read_cells_value(keys: Mapping[str, object], place: str, units: Units | None) -> FromCells:
    """Lengths may carry units if the case has some."""
    refuse_unknown(keys, _CELL_KEYS, place)

    def length(key: str) -> float | None:
        if key not in keys:
            return None
        name = f"{place}.{key}"
        size = units.magnitude(keys[key], "length", name) if units else keys[key]
        return positive_number(size, name)

    unit = read_space(None, keys.get("unit"), place).unit
    if units and "pixel_size" in keys and unit_of(keys["pixel_size"], f"{place}.pixel_size"):
        unit = units.length

    flip_y = keys.get("flip_y")
    if flip_y is True:
        raise InputError(f"{place}.flip_y must be false, or the picture's height, such as 1024.")
    return FromCells(
        path=_path(keys["cells"]),
        where=read_where(keys.get("where"), f"{place}.where"),
        smoothing=length("smoothing"),
        thickness=length("thickness"),
        columns=read_coordinate_columns(keys.get("columns"), f"{place}.columns"),
        pixel_size=length("pixel_size"),
        unit=unit,
        flip_y=flip_y
        if isinstance(flip_y, bool | None)
        else positive_number(flip_y, f"{place}.flip_y"),
    )


def in_units(value: FromCells, units: Units, dimension: str, place: str) -> FromCells:
    """The value of something with this dimension, which must be a density of cells."""
    for power in (2, 3):
        for count in ("cells", "1"):
            try:
                factor = units.magnitude(f"{count} / ({units.length})^{power}", dimension, place)
            except InputError:
                continue
            if power == 3 and value.thickness is None:
                raise InputError(
                    f"{place} is in {units.label(dimension)}, and a table gives cells by area. "
                    'Add the section\'s thickness, as in thickness = "5 um".'
                )
            if power == 2 and value.thickness is not None:
                raise InputError(
                    f"{place}.thickness does nothing, since {units.label(dimension)} is by area. "
                    "Remove it."
                )
            return replace(value, unit_factor=factor)
    raise InputError(
        f"{place} is in {units.label(dimension)}, which is no density of cells. Give the table to "
        "a parameter of your own, and use that in a formula here."
    )


def write_where(where: Where) -> dict[str, Any]:
    return {column: values[0] if len(values) == 1 else list(values) for column, values in where}


def read_where(source: object, place: str) -> Where:
    if source is None:
        return ()
    if isinstance(source, tuple) and all(isinstance(c, tuple) and len(c) == 2 for c in source):
        # As `dataclasses.replace` hands it back.
        source = dict(source)
    if not isinstance(source, Mapping):
        raise InputError(f'{place} must be a table, such as {{ Phenotype = "CD8+" }}.')

    choices = []
    for column, wanted in source.items():
        given = wanted if isinstance(wanted, list | tuple | np.ndarray) else [wanted]
        values = tuple(each.item() if isinstance(each, np.generic) else each for each in given)
        if not values or not all(isinstance(value, str | int | float) for value in values):
            raise InputError(
                f"{place}.{column} = {wanted!r} must be a text, a number, or a list of them. "
                "Put a column's name in quotes if it holds a dot."
            )
        choices.append((str(column), values))
    return tuple(choices)


def read_coordinate_columns(source: object, place: str) -> tuple[str, ...] | None:
    if source is None:
        return None
    names = tuple(source) if isinstance(source, list | tuple) else ()
    if len(names) != 2 or not all(isinstance(name, str) for name in names) or names[0] == names[1]:
        raise InputError(f'{place} = {source!r} must name two columns, as ["X", "Y"] does.')
    return names


def _path(source: object) -> Path:
    return Path(str(source)).expanduser().absolute()
