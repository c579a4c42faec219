"""The [fit] table: the parameters to estimate, their bounds, and the files of measurements.

No file is opened here, so a case that is only run does not need its data.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.key_tables import as_table, fixed_keys, named_keys
from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.model.plain_entries import (
    plain_number,
    positive_number,
    refuse_unknown,
    whole_number,
)
from fem_tumour.model.system import Model

_KEYS = ("parameters", "data", "starts", "seed")
_TABLE_KEYS = ("file", "columns", "where", "units", "sigma", "noise")
_SNAPSHOT_KEYS = ("t", "sigma", "noise")
_NOISES = ("absolute", "relative")
_MOST_STARTS = 10_000
PATH_KEYS = ("file", "image", "cells")


@dataclass(frozen=True)
class Noise:
    """The keys `sigma` and `noise` of one entry of the data."""

    sigma: float | Mapping[str, float] | None
    """The standard deviation: one, or one for each quantity. Where there is none, it is fitted."""
    is_relative: bool

    def sigma_of(self, quantity: str) -> float | None:
        return self.sigma.get(quantity) if isinstance(self.sigma, Mapping) else self.sigma

    def as_table(self) -> dict[str, object]:
        return {"sigma": self.sigma, "noise": "relative" if self.is_relative else None}


@dataclass(frozen=True)
class TableData:
    """A table with a time, perhaps a place, and measured values in each row."""

    file: Path
    columns: Mapping[str, str]
    """The file's header for a name of the case, where the two differ."""
    where: Mapping[str, object]
    units: Mapping[str, str]
    """Of columns that are not in the units of a physical case."""
    noise: Noise

    def as_table(self) -> dict[str, object]:
        table = {"columns": self.columns, "where": self.where, "units": self.units}
        return _given({"file": str(self.file), **table, **self.noise.as_table()})


@dataclass(frozen=True)
class SnapshotData:
    """Images or cell tables that were taken at one time."""

    t: float
    fields: Mapping[str, Mapping[str, Any]]
    """For each species or derived field, a table such as `{image = PATH}` or `{cells = PATH}`."""
    noise: Noise

    def as_table(self) -> dict[str, object]:
        return _given({"t": self.t, **self.noise.as_table()}) | dict(self.fields)


@dataclass(frozen=True)
class FitSettings:
    """The whole table, with numbers in the model's own units."""

    bounds: Mapping[str, tuple[float, float]]
    data: tuple[TableData | SnapshotData, ...]
    starts: int
    seed: int

    def as_table(self) -> dict[str, object]:
        return {
            "parameters": dict(self.bounds),
            "starts": self.starts,
            "seed": self.seed,
            "data": [entry.as_table() for entry in self.data],
        }


def read_fit(source: object, model: Model) -> FitSettings | None:
    if source is None or isinstance(source, FitSettings):
        return source

    table = fixed_keys(source, _KEYS, "fit")
    bounds = _read_bounds(table.get("parameters", {}), model)
    entries = table.get("data")
    if isinstance(entries, Mapping):
        entries = [entries]
    if not entries or not isinstance(entries, list | tuple):
        raise InputError('fit.data must list the measurements: [[fit.data]] with file = "a.csv".')

    starts = whole_number(table.get("starts", max(4, 2 * len(bounds))), "fit.starts", 1)
    if starts > _MOST_STARTS:
        raise InputError(f"fit.starts = {starts} must be at most {_MOST_STARTS:,}.")
    return FitSettings(
        bounds=bounds,
        data=tuple(_read_entry(each, f"fit.data[{i}]", model) for i, each in enumerate(entries)),
        starts=starts,
        seed=whole_number(table.get("seed", 0), "fit.seed", 0),
    )


def dimension_of(parameter: str, model: Model) -> str | None:
    """Only the paper's parameters in a physical case have one."""
    return DIMENSIONS.get(parameter) if model.units else None


def _read_bounds(source: object, model: Model) -> dict[str, tuple[float, float]]:
    example = "{ D = [10, 10000] }"
    table = named_keys(source, "fit.parameters", example)
    if not table:
        raise InputError(f"fit.parameters must name what to estimate, with bounds: {example}.")

    bounds = {}
    for name, ends in table.items():
        place = f"fit.parameters.{name}"
        if name not in model.parameters:
            raise InputError(f"{place} is not a parameter. {suggestion(name, model.parameters)}")
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(f"{place} = {ends!r} must be two bounds, as in [0.1, 10].")

        low, high = (_number(end, dimension_of(name, model), place, model) for end in ends)
        if not low < high:
            raise InputError(f"{place} = [{low:g}, {high:g}] must have its lower bound first.")
        bounds[name] = (low, high)
    return bounds


def _number(source: object, dimension: str | None, place: str, model: Model) -> float:
    if model.units and dimension:
        return model.units.magnitude(source, dimension, place)
    return plain_number(source, place)


def _read_entry(source: object, place: str, model: Model) -> TableData | SnapshotData:
    entry = named_keys(source, place, '{ file = "a.csv" }')
    fields = {key: value for key, value in entry.items() if _is_field(key, value)}
    rest = {key: value for key, value in entry.items() if key not in fields}
    if fields:
        return _read_snapshot(fields, rest, place, model)

    table = fixed_keys(rest, ("t", *_TABLE_KEYS), place)
    if "t" in table or not isinstance(table.get("file"), str | os.PathLike):
        raise InputError(
            f'{place} must be a table with a column of times, as in file = "a.csv", '
            'or a time with a scan, as in t = 30 and u = { image = "scan.nii.gz" }.'
        )
    if "units" in table and not model.units:
        raise InputError(f"{place}.units does nothing without [physical]. Remove it.")
    return TableData(
        file=_absolute(table["file"]),
        columns=_texts(table.get("columns", {}), f"{place}.columns", '{ t = "Day" }'),
        where=dict(as_table(table.get("where", {}), f"{place}.where", '{ Line = "A" }')),
        units=_texts(table.get("units", {}), f"{place}.units", '{ t = "hour" }'),
        noise=_read_noise(table, place, model, ()),
    )


def _is_field(key: str, value: object) -> bool:
    if key.lower() in ("columns", "where", "units") or not isinstance(value, Mapping):
        return False
    return any(
        str(inner).lower() in ("image", "cells") and isinstance(path, str | os.PathLike)
        for inner, path in value.items()
    )


def _read_snapshot(
    fields: Mapping[str, Mapping[str, Any]], rest: Mapping[str, Any], place: str, model: Model
) -> SnapshotData:
    table = fixed_keys(rest, _SNAPSHOT_KEYS, place)
    for name in fields:
        if name not in model.field_names:
            raise InputError(
                f"{place}.{name} is no species or derived field. "
                f"{suggestion(name, model.field_names)}"
            )
    if "t" not in table:
        raise InputError(f"{place}.t is missing. Say when it was taken, as in t = 30.")
    t = _number(table["t"], "time", f"{place}.t", model)
    if t < 0:
        raise InputError(f"{place}.t = {t:g}, but a run starts at t = 0.")

    found = {
        name: {
            key.lower(): str(_absolute(entry)) if key.lower() in PATH_KEYS else entry
            for key, entry in field.items()
        }
        for name, field in fields.items()
    }
    return SnapshotData(t, found, _read_noise(table, place, model, list(fields)))


def _read_noise(table: Mapping[str, Any], place: str, model: Model, names: Sequence[str]) -> Noise:
    """`names` are the quantities of the entry, where they are known without opening a file."""
    kind = str(table.get("noise", "absolute")).strip().lower()
    if kind not in _NOISES:
        raise InputError(f"{place}.noise = {kind!r} is unknown. {suggestion(kind, _NOISES)}")
    is_relative = kind == "relative"

    def read(source: object, quantity: str | None, key: str) -> float:
        if model.units and not is_relative and quantity in ("T", "E", "A"):
            source = model.units.magnitude(source, quantity, key)
        return positive_number(source, key)

    sigma = table.get("sigma")
    if isinstance(sigma, Mapping):
        sigmas = named_keys(sigma, f"{place}.sigma", "")
        refuse_unknown(sigmas, names or sigmas, f"{place}.sigma")
        sigma = {name: read(each, name, f"{place}.sigma.{name}") for name, each in sigmas.items()}
    elif sigma is not None:
        sigma = read(sigma, names[0] if len(names) == 1 else None, f"{place}.sigma")
    return Noise(sigma, is_relative)


def _texts(source: object, place: str, example: str) -> dict[str, str]:
    table = named_keys(source, place, example)
    for name, text in table.items():
        if not isinstance(text, str):
            raise InputError(f"{place}.{name} = {text!r} must be a text, as in {example}.")
    return table


def _absolute(path: str | os.PathLike[str]) -> Path:
    return Path(path).expanduser().absolute()


def _given(table: Mapping[str, object]) -> dict[str, object]:
    return {key: entry for key, entry in table.items() if entry not in (None, {})}
