"""`read_table`: any table of measurements, as people save it. No row is dropped or guessed at.

Every InputError from here begins with the file's path.
"""

from __future__ import annotations

import itertools
import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import isinf
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.formats.anndata import read_anndata
from fem_tumour.formats.delimited_text import DelimitedText
from fem_tumour.formats.suffixes import WORKBOOKS, check_readable, has_suffix
from fem_tumour.formats.table_layout import as_text, folded, table_library
from fem_tumour.formats.table_numbers import decimal_mark, read_numbers
from fem_tumour.formats.workbooks import read_workbook

_log = logging.getLogger("fem_tumour")

_MOST_BYTES_READ_WHOLE = 4_000_000
_MOST_VALUES_LISTED = 40
_SAMPLED_ROWS = 300


def read_table(path: str | os.PathLike[str]) -> Table:
    """Delimited text, a workbook's largest sheet, or AnnData's `obs`. It is not collective."""
    path = Path(path).absolute()
    check_readable(path)
    status = path.stat()
    with located(path):
        contents = _contents(path, status.st_size, status.st_mtime_ns)
    return Table(path, contents, slice(None))


@dataclass(frozen=True, eq=False)
class Table:
    """Some or all rows of a file. The name of a column is free of letter case and outer spaces."""

    path: Path
    _contents: _Contents
    _rows: np.ndarray | slice

    @property
    def columns(self) -> list[str]:
        return [name for name in self._contents.names if name]

    @property
    def row_numbers(self) -> np.ndarray:
        """As in the file, from 1."""
        self.load([])
        return self._contents.row_numbers[self._rows]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def find(self, name: str) -> str | None:
        """The column's own spelling. Where two differ in case alone, as t and T do, that counts."""
        matches = [column for column in self.columns if column == as_text(name)]
        matches = matches or [column for column in self.columns if folded(column) == folded(name)]
        if len(matches) > 1:
            raise InputError(f"{self.path}: several columns are named {name}. Rename all but one.")
        return matches[0] if matches else None

    def load(self, texts: Iterable[str], numbers: Iterable[str] = ()) -> None:
        """Read these columns in one pass. It only saves time, on a large file."""
        is_numeric = dict.fromkeys(map(self._index, numbers), True)
        is_numeric |= dict.fromkeys(map(self._index, texts), False)
        with located(self.path):
            self._contents.load(is_numeric)

    def numbers(self, column: str) -> np.ndarray:
        """Floats, with NaN for an empty entry, #N/A and the like. Other text is refused."""
        self.load([], [column])
        entries = self._entries(column)
        if entries.dtype != object and not np.isinf(entries).any():
            return entries.astype(float)

        # A workbook mixes numbers with texts.
        is_text = np.array(
            [type(entry) is not float or isinf(entry) for entry in entries.tolist()], bool
        )
        texts = list(map(str, entries[is_text]))
        rows = self.row_numbers[is_text]

        def name_entry(index: int) -> str:
            return f"row {rows[index]} has {texts[index][:40]!r} in the column {self.find(column)}"

        numbers = np.empty(len(entries))
        numbers[~is_text] = entries[~is_text]
        mark, is_sure = self._contents.decimal_mark, self._contents.is_plain
        with located(self.path):
            numbers[is_text] = read_numbers(texts, mark, name_entry, is_sure)
        return numbers

    def texts(self, column: str) -> np.ndarray:
        """An array of `str`, without outer spaces."""
        codes, texts = self._coded(column)
        return np.array(texts, object)[codes]

    def sample(self, column: str) -> list[str]:
        """The texts in the file's first rows, which cost no pass through it."""
        return list(map(as_text, self._contents.sample(self._index(column))))

    def counts(self, column: str) -> dict[str, int]:
        """How many rows have each text, the most frequent first."""
        codes, texts = self._coded(column)
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(codes).tolist()):
            counts[text] += count
        return dict(counts.most_common())

    def take(self, rows: np.ndarray) -> Table:
        """The rows of a mask, or of these indices."""
        self.load([])
        everything = np.arange(len(self._contents.row_numbers))
        return Table(self.path, self._contents, everything[self._rows][rows])

    def select(self, where: Mapping[str, object] | None, place: str) -> Table:
        """The rows that match in all columns: a value, one of a list, or a pattern with `*`.

        `place` is the key of `where` itself. A choice that matches nothing is refused.
        """
        if where is None:
            return self
        if not isinstance(where, Mapping):
            raise InputError(f'{place} must be a table, such as {{ Phenotype = "CD8+" }}.')
        with located(place):
            self.load(where)
            is_chosen = np.ones(len(self), bool)
            for column, wanted in where.items():
                is_chosen &= self._matches(column, wanted)
            if not is_chosen.any():
                raise InputError(f"{self.path}: no row matches in all of {', '.join(where)}.")
        return self.take(is_chosen)

    def _matches(self, column: str, wanted: object) -> np.ndarray:
        values: list[Any] = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
        if not values or not all(isinstance(value, str | int | float) for value in values):
            raise InputError(f"{column} = {wanted!r} must be a text, a number, or a list of them.")

        codes, texts = self._coded(column)
        is_wanted = np.zeros(len(texts), bool)
        for value in values:
            matches = _matching(texts, value, self._contents.decimal_mark)
            if not matches.any():
                raise InputError(
                    f"{self.path}: no row has {value!r} in the column {self.find(column)}. "
                    f"It holds {listed(self.counts(column))}."
                )
            spellings = sorted({text for text, match in zip(texts, matches) if match})
            if isinstance(value, str) and "*" not in value and len(spellings) > 1:
                _log.warning("%s: %r stands for all of %s.", self.path.name, value, spellings)
            is_wanted |= matches

        chosen = {folded(text) for text in itertools.compress(texts, is_wanted) if text}
        for text in itertools.compress(texts, ~is_wanted):
            if folded(text).strip(".,;:'\"") in chosen:
                _log.warning("%s: %r is not chosen, and may be a slip.", self.path.name, text)
        return is_wanted[codes]

    def _coded(self, column: str) -> tuple[np.ndarray, list[str]]:
        entries = self._entries(column)
        codes, distinct = table_library("pandas").factorize(entries)
        texts = list(map(as_text, distinct.tolist()))
        # NaN has the code -1.
        return (codes + 1, ["", *texts]) if (codes < 0).any() else (codes, texts)

    def _entries(self, column: str) -> np.ndarray:
        self.load([column])
        return self._contents.columns[self._index(column)][self._rows]

    def _index(self, column: str) -> int:
        name = self.find(column)
        if name is None:
            offer = suggestion(column, self.columns)
            raise InputError(f"{self.path}: there is no column {column}. {offer}")
        return self._contents.names.index(name)


def listed(counts: Mapping[str, int]) -> str:
    """The texts of a column with their counts, for a message."""
    entries = [f"{text!r} ({count})" for text, count in counts.items()]
    more = len(entries) - _MOST_VALUES_LISTED
    return ", ".join(entries[:_MOST_VALUES_LISTED]) + (f" and {more} more" if more > 0 else "")


def _matching(texts: list[str], value: str | float, mark: str | None) -> np.ndarray:
    if isinstance(value, str):
        pattern = re.compile(".*".join(map(re.escape, folded(value).split("*"))))
        return np.array([bool(pattern.fullmatch(folded(text))) for text in texts], bool)

    def as_number(text: str) -> float:
        if folded(text) in ("true", "false"):
            return folded(text) == "true"
        try:
            return read_numbers([text], mark or ".", str, is_sure=True)[0]
        except InputError:
            return np.nan

    return np.array([as_number(text) == value for text in texts], bool)


class _Contents:
    """What has been read of a file."""

    def __init__(self, path: Path, size: int) -> None:
        self._text: DelimitedText | None = None
        self.columns: dict[int, np.ndarray] = {}
        self.row_numbers = np.empty(0, int)
        if has_suffix(path, (".h5ad", *WORKBOOKS)):
            read = read_workbook if has_suffix(path, WORKBOOKS) else read_anndata
            names, self.row_numbers, columns = read(path)
            self.columns = dict(enumerate(columns))
        else:
            self._text = DelimitedText(path)
            names = self._text.header
        self.names = list(map(as_text, names))
        if size < _MOST_BYTES_READ_WHOLE:
            self.load(dict.fromkeys(range(len(names)), False))

    def load(self, is_numeric: Mapping[int, bool]) -> None:
        missing = sorted(is_numeric.keys() - self.columns.keys())
        if self._text and (missing or not len(self.row_numbers)):
            wanted = {index: is_numeric[index] and self._has_sure_mark(index) for index in missing}
            mark = self.decimal_mark if any(wanted.values()) else None
            self.row_numbers, columns = self._text.read(wanted, mark or ".")
            self.columns.update(zip(missing, columns))
        if not len(self.row_numbers):
            raise InputError("the table has no rows below its header. Export it again.")

    def sample(self, index: int) -> list[object]:
        if self._text:
            return [row[index] for row in self._text.sample if len(row) > index]
        return self.columns[index][:_SAMPLED_ROWS].tolist()

    @property
    def is_plain(self) -> bool:
        """Whether it is separated by commas or spaces, as files with decimal commas are not."""
        return self._text is not None and self._text.separator in ", "

    def _has_sure_mark(self, index: int) -> bool:
        own_mark = decimal_mark(list(map(str, self.sample(index))))
        return self.decimal_mark is not None and (self.is_plain or own_mark == self.decimal_mark)

    @cached_property
    def decimal_mark(self) -> str | None:
        """As the first rows of all columns show it. Between commas or spaces it is the point."""
        entries = [entry for index in range(len(self.names)) for entry in self.sample(index)]
        texts = [entry for entry in entries if isinstance(entry, str)]
        if mark := decimal_mark(texts):
            return mark
        has_commas = any(re.fullmatch(r"\W*\d+,\d+", text) for text in texts)
        return "." if self.is_plain and not has_commas else None


@lru_cache(maxsize=4)
def _contents(path: Path, size: int, modified: int) -> _Contents:
    """A case names one file several times. A changed file has another size or time."""
    return _Contents(path, size)
