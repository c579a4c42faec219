"""Measurements from a table: values at points, and numbers for the whole tissue."""

import logging
from collections.abc import Mapping

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.fit_table import TableData
from fem_tumour.errors import InputError, suggestion
from fem_tumour.formats.tables import Table, read_table
from fem_tumour.model.plain_entries import refuse_unknown
from fem_tumour.model.system import Model
from fem_tumour.model.table_values import COLUMN_DIMENSIONS, FromTable, unit_in_header
from fem_tumour.model.tumour_immune import PaperModel
from fem_tumour.simulation.sensitivity import AtPoints, Observation, OfTissue
from fem_tumour.studies.fit.measurements import Extent, Series

_log = logging.getLogger("fem_tumour")

_PLACE = ("x", "y", "z")
_MOST_ROWS_NAMED = 5


def table_series(entry: TableData, case: Case, extent: Extent) -> list[Series]:
    """Collective. A series for each column that the model has a number for."""
    model = case.model
    table = read_table(entry.file).select(entry.where or None, "where")
    headers = _headers(table, entry, model)
    quantities = [name for name in headers if name not in ("t", *_PLACE)]
    _check_columns(table, headers, quantities, model, extent)
    refuse_unknown(entry.units, headers, "units")
    if isinstance(entry.noise.sigma, Mapping):
        refuse_unknown(entry.noise.sigma, quantities, "sigma")

    columns = {
        name: table.numbers(header) * _unit(name, header, entry, model)
        for name, header in headers.items()
    }
    where = np.column_stack([columns.get(name, np.zeros(len(table))) for name in ("t", *_PLACE)])
    last = np.inf if case.end is None else case.end
    _refuse_rows(table, where[:, 0] < 0, "a time before the start, which is t = 0")
    _refuse_rows(table, where[:, 0] > last * (1 + 1e-12), f"a time after time.end = {last:g}")
    where[:, 0] = np.minimum(where[:, 0], last)

    is_fitted = np.ones(len(table), bool)
    if _gives_the_start(entry, case):
        is_fitted = where[:, 0] != 0
        if unseen := sorted(entry.units.keys() - {"t"}):
            raise InputError(
                f"units.{unseen[0]} would not hold for the start, which is from the same file. "
                'State the unit in the header, as in "x (um)", and name it with `columns` in both.'
            )
    found = [
        _series(
            name, columns[name][is_fitted], where[is_fitted], table.take(is_fitted), entry, model
        )
        for name in quantities
    ]
    if any(series.kind == "points" for series in found):
        is_placed = is_fitted & np.isfinite(where).all(axis=1)
        is_outside = np.zeros(len(table), bool)
        is_outside[is_placed] = ~extent.inside(where[is_placed, 1:])
        spans = zip(_PLACE[: extent.axes], extent.lowest, extent.highest)
        box = ", ".join(f"{low:g} <= {axis} <= {high:g}" for axis, low, high in spans)
        _refuse_rows(table, is_outside, f"a place outside the tissue, which lies within {box}")
    return found


def _observable(model: Model) -> list[str]:
    columns = [f"{name}_{kind}" for name in model.shown_species for kind in ("mass", "max", "min")]
    if isinstance(model, PaperModel):
        columns.append("tumour_burden")
    return [*model.field_names, *model.compartments, *model.measures, *columns]


def _headers(table: Table, entry: TableData, model: Model) -> dict[str, str]:
    """The file's header for each name of the case that has a column."""
    names = ["t", *_PLACE, *_observable(model)]
    # Only the mesh knows its regions, so the run checks these names.
    regional = tuple(f"{name}_mass[" for name in model.shown_species)
    names += [name for name in (*entry.columns, *table.columns) if name.startswith(regional)]
    refuse_unknown(entry.columns, names, "columns")
    headers = {}
    for name, header in entry.columns.items():
        if (found := table.find(header)) is None:
            raise InputError(
                f"{table.path}: there is no column {header}. {suggestion(header, table.columns)}"
            )
        headers[name] = found

    # Exact spellings come first, since t is the time and T may be a species.
    free = {*table.columns} - {*headers.values()}
    headers = {name: name for name in names if name in free} | headers
    for name in names:
        if name not in headers and (found := table.find(name)) and found not in headers.values():
            headers[name] = found

    chosen = {*headers.values(), *(table.find(name) for name in entry.where)}
    if unused := [column for column in table.columns if column not in chosen]:
        _log.warning(f"{table.path.name}: these columns are not fitted: {', '.join(unused[:20])}.")
    return headers


def _check_columns(
    table: Table, headers: Mapping[str, str], quantities: list[str], model: Model, extent: Extent
) -> None:
    def refuse(lack: str, example: str) -> InputError:
        return InputError(
            f"{table.path} has no column {lack}. Its columns are {', '.join(table.columns[:30])}. "
            f'Name the right one, as in columns = {{ {example} = "HEADER" }}.'
        )

    if "t" not in headers and not model.is_steady:
        raise refuse("t for the time", "t")
    if not quantities:
        names = _observable(model)
        raise refuse(f"that the model has a number for, which are {', '.join(names)}", names[0])
    fields = [name for name in quantities if name in model.field_names]
    for axis in _PLACE[: extent.axes]:
        if fields and axis not in headers:
            raise refuse(f"{axis} for the place of {fields[0]}", axis)
    if not fields and (axes := [axis for axis in _PLACE if axis in headers]):
        _log.warning(
            f"{table.path.name}: the column {headers[axes[0]]} is not used, "
            f"since {quantities[0]} is one number for the whole tissue."
        )


def _unit(name: str, header: str, entry: TableData, model: Model) -> float:
    """A column's unit in the case's. A header such as "Time (h)" states it too."""
    if model.units is None or name not in entry.units:
        return unit_in_header(name, header, model.units)
    if name not in COLUMN_DIMENSIONS:
        raise InputError(f"units.{name} cannot be converted. Give {name} in the case's units.")
    return model.units.magnitude(entry.units[name], COLUMN_DIMENSIONS[name], f"units.{name}")


def _gives_the_start(entry: TableData, case: Case) -> bool:
    values = [*(case.initial or {}).values(), *case.model.parameters.values()]
    tables = [value for value in values if isinstance(value, FromTable)]
    return any(start.path.resolve() == entry.file.resolve() for start in tables)


def _series(
    name: str, measured: np.ndarray, where: np.ndarray, table: Table, entry: TableData, model: Model
) -> Series:
    is_local = name in model.field_names
    needed = np.column_stack([measured, where if is_local else where[:, 0]])
    _refuse_rows(table, np.isinf(needed).any(axis=1), "an infinite number")
    is_whole = np.isfinite(needed).all(axis=1)
    if not is_whole.any():
        raise InputError(
            f"{table.path} has no value of {name} to fit. Rows that give the start do not count."
        )
    if not is_whole.all():
        _log.warning(
            f"{table.path.name}: {name} is not fitted in {_rows(table, ~is_whole)}, "
            "where a number is missing."
        )
    if entry.noise.is_relative:
        _refuse_rows(table, measured <= 0, f'{name} <= 0, which noise = "relative" rules out')

    measured, where = measured[is_whole], where[is_whole]
    # Replicates share one number of the run.
    distinct, picks = np.unique(where if is_local else where[:, :1], axis=0, return_inverse=True)
    observations: list[Observation] = []
    for t in np.unique(distinct[:, 0]).tolist():
        points = distinct[distinct[:, 0] == t, 1:]
        observations.append(AtPoints(name, t, points) if is_local else OfTissue(name, t))
    if not is_local:
        where[:, 1:] = np.nan

    sigma = entry.noise.sigma_of(name)
    return Series(
        quantity=name,
        file=table.path.name,
        kind="points" if is_local else "tissue",
        where=where,
        measured=measured,
        noise="relative" if entry.noise.is_relative else "absolute",
        sigma=sigma,
        observations=tuple(observations),
        size=len(distinct),
        picks=picks,
    )


def _refuse_rows(table: Table, is_wrong: np.ndarray, fault: str) -> None:
    if is_wrong.any():
        raise InputError(
            f"{table.path} has {fault}, in {_rows(table, is_wrong)}. "
            "Change the case, or leave such rows out."
        )


def _rows(table: Table, mask: np.ndarray) -> str:
    numbers = table.row_numbers[mask]
    text = ", ".join(map(str, numbers[:_MOST_ROWS_NAMED]))
    if len(numbers) > _MOST_ROWS_NAMED:
        text += f" and {len(numbers) - _MOST_ROWS_NAMED} more"
    return f"row{'s' if len(numbers) > 1 else ''} {text}"
