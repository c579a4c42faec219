"""diagnostics.csv: a row for each saved time. A value that does not exist is an empty cell."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError

type Row = Mapping[str, float | None]

ERROR_COLUMN = "estimated_error"
"""The estimate of each frame's true error. Older results lack it."""


def regional_mass_column(species: str, region: str) -> str:
    return f"{species}_mass[{region}]"


def append_row(path: Path, row: Row) -> int:
    """Add a row whole or not at all, after the header if it is the first.

    Returns:
        The file's size in bytes.
    """
    line = _line(map(_cell, row.values()))
    with open(path, "ab", buffering=0) as file:
        size_before = file.tell()
        text = line if size_before else _line(row.keys()) + line
        unwritten = memoryview(text.encode())
        try:
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
        except OSError as error:
            file.truncate(size_before)
            raise OSError(error.errno, error.strerror, str(path)) from None
        return file.tell()


def read_rows(path: Path) -> list[Row]:
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            return [_parsed(cells) for cells in csv.DictReader(file)]
    except (ValueError, TypeError, csv.Error):
        raise InputError(
            f"{path} is damaged: it should hold a header and rows of numbers."
        ) from None


def columns(rows: Sequence[Row]) -> dict[str, np.ndarray]:
    """An array for each column, with NaN where a value does not exist."""

    def column(name: str) -> np.ndarray:
        return np.array([row[name] for row in rows], float)

    return {name: column(name) for name in rows[0]} if rows else {}


def _cell(value: float | None) -> float | str:
    return "" if value is None or not math.isfinite(value) else value


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"


def _parsed(cells: Mapping[str, str]) -> Row:
    return {name: float(cell) if cell else None for name, cell in cells.items()}
