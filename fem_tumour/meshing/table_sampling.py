"""The rows of a table at t = 0, as a function of place."""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.tables import Table, read_table
from fem_tumour.model.table_values import FromTable, unit_in_header
from fem_tumour.model.units import Units

_log = logging.getLogger("fem_tumour")


@dataclass(frozen=True, eq=False)
class Profile:
    """Values at distinct points: linear between them, and the nearest one's beyond them."""

    axes: list[int]
    """Those along which the points differ. There is none if the table gives one number."""
    points: np.ndarray
    """(points, axes), in lexical order."""
    values: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray | float:
        """At (n, 3) points."""
        if not self.axes:
            return float(self.values[0])
        wanted = points[:, self.axes]
        if self._grid:
            from scipy.interpolate import interpn

            within = np.clip(wanted, self.points.min(axis=0), self.points.max(axis=0))
            return interpn(self._grid, self.values.reshape(list(map(len, self._grid))), within)

        linear, nearest = self._scattered
        values = linear(wanted)
        is_beyond = np.isnan(values)
        values[is_beyond] = nearest(wanted[is_beyond])
        return values

    def is_far(self, points: np.ndarray) -> np.ndarray:
        """Which (n, 3) points lie further beyond the table's box than its points lie apart."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        step = (high - low) / max(len(self.points) ** (1 / max(len(self.axes), 1)) - 1, 1)
        wanted = points[:, self.axes]
        return ((wanted < low - step) | (wanted > high + step)).any(axis=1)

    @cached_property
    def _grid(self) -> list[np.ndarray] | None:
        lines = [np.unique(coordinates) for coordinates in self.points.T]
        return lines if np.prod([float(len(line)) for line in lines]) == len(self.points) else None

    @cached_property
    def _scattered(self) -> tuple[Any, Any]:
        from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator
        from scipy.spatial import QhullError

        try:
            linear = LinearNDInterpolator(self.points, self.values)
        except QhullError:
            raise InputError(
                "the table's points lie on a slanted line or plane, so nothing lies between them. "
                "Remove a coordinate's column, or add points."
            ) from None
        return linear, NearestNDInterpolator(self.points, self.values)


def read_profile(source: FromTable, species: Collection[str], units: Units | None) -> Profile:
    """Replicates are averaged. A column named as one of the `species` is never the time.

    With the `units` of a physical case, those in the headers are converted.
    """
    table = read_table(source.path).select(dict(source.where) or None, "where")
    renamed = dict(source.columns)

    def column_of(key: str) -> str | None:
        found = table.find(key)
        is_another = found != key and found in {*species, source.quantity, *"txyz"}
        return renamed.get(key) or (None if is_another else found)

    column = column_of(source.quantity)
    if column is None:
        raise InputError(
            f"{table.path} has no column {source.quantity}, only {', '.join(table.columns[:30])}. "
            f'Say which it is, as in columns = {{ {source.quantity} = "{table.columns[-1]}" }}.'
        )
    coordinates = {axis: name for axis, key in enumerate("xyz") if (name := column_of(key))}
    time = column_of("t")
    if time:
        table = _at_start(table, time)

    headers = {"xyz"[axis]: name for axis, name in coordinates.items()} | {source.quantity: column}
    rows = np.column_stack(
        [table.numbers(name) * unit_in_header(key, name, units) for key, name in headers.items()]
    )
    rows = rows[_are_whole(rows, table, column)]
    varies = np.ptp(rows[:, :-1], axis=0) > 0
    points, point_of_row = np.unique(rows[:, :-1][:, varies], axis=0, return_inverse=True)
    if len(points) < len(rows):
        _warn_of_unread_columns(table, column, has_time=bool(time), has_place=bool(coordinates))
    means = np.bincount(point_of_row.ravel(), rows[:, -1]) / np.bincount(point_of_row.ravel())
    return Profile([axis for axis, does in zip(coordinates, varies) if does], points, means)


def _at_start(table: Table, column: str) -> Table:
    times = table.numbers(column)
    if np.isnan(times).any():
        row = table.row_numbers[np.isnan(times).argmax()]
        raise InputError(f"{table.path}: row {row} has no {column}. Complete or remove it.")
    if not (times == 0).any():
        raise InputError(
            f"{table.path} has no rows at {column} = 0: they begin at {times.min():g}. "
            "Count the time from the first measurement."
        )
    return table.take(times == 0)


def _are_whole(rows: np.ndarray, table: Table, column: str) -> np.ndarray:
    is_whole = np.isfinite(rows).all(axis=1)
    if not is_whole.any():
        raise InputError(f"{table.path} has no whole row with a value of {column} at t = 0.")
    if not is_whole.all():
        _log.warning(
            "%s: rows that lack a place or a value of %s are left out of the start: %d in all, "
            "from row %d.",
            *(table.path.name, column, np.sum(~is_whole), table.row_numbers[is_whole.argmin()]),
        )
    return is_whole


def _warn_of_unread_columns(table: Table, column: str, has_time: bool, has_place: bool) -> None:
    """Rows look like replicates when their time or their place has another name."""
    lacking = [name for name, has in (("t", has_time), ("x", has_place)) if not has]
    others = [name for name in table.columns if len(table.counts(name)) > 1]
    if lacking and (others := [name for name in others if name != table.find(column)]):
        _log.warning(
            "%s has no column %s, so rows are averaged that differ in %s. If one of those is the "
            "time or the place, name it with `columns`.",
            *(table.path.name, " or ".join(lacking), ", ".join(others[:10])),
        )
