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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
INDEX, TABLE, PLOT = "sweep.json", "sweep.csv", "sweep.png"
_LAST = ("folder", "message")
_SIMULATED = ("wavelength", "period", "foci_count", "tumour_burden", "hot_share")
_PREDICTED = ("growth", "onset", "wavelength", "period")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`sweep["wavelength"]` is a column of the table as an array, with an axis for each varied key."""

    folder: Path
    values: Mapping[str, list[Any]]
    """The values of each varied key."""
    rows: Sequence[Mapping[str, Any]]
    """One for each point. The last key varies fastest."""
    stability: bool
    units: Mapping[str, str]
    """Of the columns that have one."""

    def __repr__(self) -> str:
        return f"<Sweep over {', '.join(self.values)}: {len(self.rows) - len(self.failures)} of {len(self.rows)} points>"

    @cached_property
    def columns(self) -> list[str]:
        return [
            *dict.fromkeys(name for row in self.rows for name in row if name not in _LAST),
            *_LAST,
        ]

    @property
    def failures(self) -> list[Mapping[str, Any]]:
        """The rows of the points that did not finish."""
        return [row for row in self.rows if row["status"] != "finished"]

    def __getitem__(self, column: str) -> np.ndarray:
        """Numbers with NaN where there is none, or else text."""
        if column not in self.columns:
            raise KeyError(f"{column} is not a column. {suggestion(str(column), self.columns)}")
        cells = [row.get(column) for row in self.rows]
        is_numeric = all(isinstance(cell, int | float | None) for cell in cells)
        array = np.array(cells, float) if is_numeric else np.array([_cell(cell) for cell in cells])
        return array.reshape([len(values) for values in self.values.values()])

    def result(self, *index: int) -> Result:
        """The run of one point, by its place among the values of each key."""
        if self.stability:
            raise InputError(
                "a sweep of the stability has no runs. Each point's folder holds its stability.json."
            )
        if len(index) != len(self.values):
            raise InputError(f"give one index for each varied key: {', '.join(self.values)}.")
        if not (name := self["folder"][index]):
            raise InputError(f"this point did not run: {self['message'][index]}")
        return load_result(self.folder / name)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, measures: Sequence[str] | None = None
    ) -> Figure:
        """A panel for each measure: lines over one key, or a map over two that both have many values."""
        from fem_tumour.plotting.sweeps import plot_sweep

        numeric = [name for name in self.columns if self[name].dtype == float]
        chosen = (
            [measures]
            if isinstance(measures, str)
            else list(measures or self._usual_measures(numeric))
        )
        for name in chosen:
            if name not in numeric:
                raise InputError(
                    f"{name} is not a column of numbers. {suggestion(str(name), numeric)}"
                )
        axes = {
            self._titled(key): [_tick(value) for value in values]
            for key, values in self.values.items()
        }
        panels = {self._titled(name): self[name] for name in chosen}
        return plot_sweep(axes, panels, self["status"] != "finished", path)

    def _titled(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if name in self.units else name

    def _usual_measures(self, numeric: list[str]) -> list[str]:
        def ending(suffix: str) -> list[str]:
            return [name for name in numeric if name.endswith(suffix) and name not in self.values][
                :3
            ]

        if self.stability:
            usual = [*_PREDICTED, *ending("_eq")[:2]]
        elif "tumour_burden" in numeric:
            usual = [ending("_amplitude")[1], *_SIMULATED]
        else:
            usual = [*ending("_amplitude"), *ending("_mass"), *_SIMULATED]
        found = [name for name in usual if name in numeric and np.isfinite(self[name]).any()]
        return found[:9] or [name for name in ("states",) if name in numeric]

    def write(self) -> None:
        write_json(
            self.folder / INDEX,
            {"format": FORMAT, "stability": self.stability, "units": dict(self.units)},
        )
        text = io.StringIO()
        lines = [
            self.columns,
            *([_cell(row.get(name)) for name in self.columns] for row in self.rows),
        ]
        csv.writer(text, lineterminator="\n").writerows(lines)
        replace_file(self.folder / TABLE, text.getvalue().encode(errors="backslashreplace"))
        if len(self.failures) < len(self.rows):
            self.plot(self.folder / PLOT)
        else:
            (self.folder / PLOT).unlink(missing_ok=True)


def check_folder(folder: Path) -> None:
    """Refuse to replace files that no sweep wrote."""
    if (folder / INDEX).exists():
        read_json(folder / INDEX, FORMAT)
    elif present := [name for name in (TABLE, PLOT) if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / present[0]} is not a sweep's, and would be lost. Choose another output folder."
        )


def _cell(value: Any) -> str:
    return "" if value is None else value_text(value)


def _tick(value: Any) -> float | str:
    return value if type(value) in (int, float) and abs(value) < 1e308 else value_text(value)
