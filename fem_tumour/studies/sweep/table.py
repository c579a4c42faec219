"""The result of a sweep: a row for each point, as arrays, as sweep.csv and as sweep.png."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.results.files import read_json, replace_file, write_json
from fem_tumour.results.result import Result, load_result
from fem_tumour.studies.sweep.grid import value_text
from fem_tumour.studies.sweep.settling import LATE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
INDEX = "sweep.json"
TABLE = "sweep.csv"
PLOT = "sweep.png"

_LAST_COLUMNS = ("folder", "message")
# What the plot shows unless the user chooses.
_SIMULATED_MEASURES = ("wavelength", "period", "foci_count", "tumour_burden", "hot_share")
_PREDICTED_MEASURES = ("growth", "onset", "wavelength", "period")
_MOST_PANELS = 9


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The table that `ft.sweep` returns, with a row for each point.

    `table["wavelength"]` is a column as an array, with an axis for each varied key. Under MPI each
    rank has the whole table, and no method is collective.

    Example:
        >>> import fem_tumour as ft
        >>> case = ft.Case(ft.TumourImmune(), ft.Interval(10))
        >>> vary = {"parameters.xi": [10, 15, 20], "parameters.d2": [0.1, 0.2]}
        >>> table = ft.sweep(case, vary, "theory", stability=True, jobs=1, quiet=True)
        >>> table["onset"].shape
        (3, 2)
    """

    folder: Path
    """Where the sweep is stored."""
    values: Mapping[str, list[Any]]
    """The values of each varied key. In a followed sweep, `leg` comes first: `up` and `down`."""
    rows: Sequence[Mapping[str, Any]]
    """One for each point, by column. The last key varies fastest."""
    stability: bool
    """Whether the points were analysed by linear theory, and not simulated."""
    units: Mapping[str, str]
    """The unit of each column that has one."""

    def __repr__(self) -> str:
        finished = len(self.rows) - len(self.failures)
        return f"<Sweep over {', '.join(self.values)}: {finished} of {len(self.rows)} points>"

    @cached_property
    def columns(self) -> list[str]:
        """The names of the columns, in the order of `sweep.csv`."""
        names = dict.fromkeys(name for row in self.rows for name in row)
        return [name for name in names if name not in _LAST_COLUMNS] + list(_LAST_COLUMNS)

    @property
    def failures(self) -> list[Mapping[str, Any]]:
        """The rows of the points that did not finish."""
        return [row for row in self.rows if row["status"] != "finished"]

    def __getitem__(self, column: str) -> np.ndarray:
        """One column, with an axis for each varied key.

        Args:
            column: One of `columns`.

        Returns:
            Numbers with NaN where there is none, or else text.

        Raises:
            KeyError: There is no such column.
        """
        if column not in self.columns:
            raise KeyError(f"{column} is not a column. {suggestion(str(column), self.columns)}")

        entries = [row.get(column) for row in self.rows]
        if all(isinstance(entry, int | float | None) for entry in entries):
            array = np.array(entries, float)
        else:
            array = np.array([_as_text(entry) for entry in entries])
        return array.reshape([len(values) for values in self.values.values()])

    def result(self, *index: int) -> Result:
        """Load the run of one point.

        Args:
            *index: The point's place among the values of each varied key, from 0.

        Returns:
            Its result.

        Raises:
            InputError: The point was not simulated, or there is not one index for each key.
        """
        if self.stability:
            raise InputError(
                "a sweep of the stability has no runs. "
                "Each point's folder holds its stability.json."
            )
        if len(index) != len(self.values):
            raise InputError(f"give one index for each varied key: {', '.join(self.values)}.")

        folder = self["folder"][index]
        if not folder:
            raise InputError(f"this point did not run: {self['message'][index]}")
        return load_result(self.folder / folder)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, measures: Sequence[str] | None = None
    ) -> Figure:
        """Draw a panel for each measure: lines over one key, or a map over two with many values.

        Args:
            path: A file to write the picture to.
            measures: The columns to draw. By default the main ones.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: A measure is not a column of numbers.
        """
        from fem_tumour.plotting.sweeps import plot_sweep

        numeric = [name for name in self.columns if self[name].dtype == float]
        if isinstance(measures, str):
            measures = [measures]
        chosen = list(measures or self._main_measures(numeric))
        for name in chosen:
            if name not in numeric:
                raise InputError(
                    f"{name} is not a column of numbers. {suggestion(str(name), numeric)}"
                )

        axes = {
            column_title(key, self.units): list(map(tick, values))
            for key, values in self.values.items()
        }
        panels = {column_title(name, self.units): self[name] for name in chosen}
        is_unfinished = self["status"] != "finished"
        return plot_sweep(axes, panels, is_unfinished, path)

    def write(self) -> None:
        """Write `sweep.json`, `sweep.csv` and `sweep.png` to `folder`, as `ft.sweep` has done."""
        index = {"format": FORMAT, "stability": self.stability, "units": dict(self.units)}
        write_json(self.folder / INDEX, index)

        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.columns)
        for row in self.rows:
            writer.writerow([_as_text(row.get(name)) for name in self.columns])
        replace_file(self.folder / TABLE, text.getvalue().encode(errors="backslashreplace"))

        if len(self.failures) < len(self.rows):
            self.plot(self.folder / PLOT)
        else:
            (self.folder / PLOT).unlink(missing_ok=True)

    def _main_measures(self, numeric: list[str]) -> list[str]:
        measured = [name for name in numeric if name not in self.values and not name.endswith(LATE)]

        def of_species(suffix: str, count: int) -> list[str]:
            return [name for name in measured if name.endswith(suffix)][:count]

        amplitudes = of_species("_amplitude", 3)
        if self.stability:
            wanted = [*_PREDICTED_MEASURES, *of_species("_eq", 2)]
        elif "tumour_burden" in numeric:
            # In the paper's model, the second species is the immune cells.
            wanted = [amplitudes[1], *_SIMULATED_MEASURES]
        else:
            wanted = [*amplitudes, *of_species("_mass", 3), *_SIMULATED_MEASURES]

        found = [name for name in wanted if name in numeric and np.isfinite(self[name]).any()]
        if not found and "states" in numeric:
            return ["states"]
        return found[:_MOST_PANELS]


def check_folder(folder: Path) -> None:
    """Refuse to replace files that no sweep wrote, or that have another format."""
    if (folder / INDEX).exists():
        read_json(folder / INDEX, FORMAT)
        return
    for name in (TABLE, PLOT):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is not a sweep's, and would be lost. "
                "Choose another output folder."
            )


def column_title(column: str, units: Mapping[str, str]) -> str:
    return f"{column} ({units[column]})" if column in units else column


def _as_text(entry: object) -> str:
    return "" if entry is None else value_text(entry)


def tick(value: object) -> float | str:
    """A number that an axis can place, or else text."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return value
    return value_text(value)
