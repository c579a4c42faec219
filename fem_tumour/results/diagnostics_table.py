"""diagnostics.csv: a row for each saved time. A value that does not exist is an empty cell."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError

type Row = Mapping[str, float | None]


def _line(cells: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n") + "\n"


def append_row(path: Path, row: Row) -> int:
    """Add a row, after the header if it is the first. Returns the file's size in bytes."""
    text = _line("" if value is None or not math.isfinite(value) else value for value in row.values())
    with open(path, "ab", buffering=0) as file:
        size = file.tell()
        rest = memoryview((text if size else _line(row) + text).encode())
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            file.truncate(size)
            raise OSError(error.errno, error.strerror, str(path)) from None
        return file.tell()


def read_rows(path: Path) -> list[Row]:
    try:
        with open(path, newline="", encoding="utf-8-sig") as file:
            return [{key: float(cell) if cell else None for key, cell in row.items()} for row in csv.DictReader(file)]
    except (ValueError, TypeError, csv.Error):
        raise InputError(f"{path} is damaged: it should hold a header and rows of numbers.") from None


def columns(rows: Sequence[Row]) -> dict[str, np.ndarray]:
    """An array for each column, with NaN where a value does not exist."""
    return {key: np.array([row[key] for row in rows], float) for key in (rows[0] if rows else ())}
