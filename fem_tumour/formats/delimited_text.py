"""Tables in text, with any separator and encoding. Of a large one, only some columns are kept.

The rows are split by `csv`. When pandas reads only some columns, it lets rows of the wrong length
pass, whose values then stand in the wrong columns.
"""

import codecs
import csv
import gzip
import itertools
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.table_layout import header_index, refuse_summary_row, table_library

# A comma may also be a decimal mark, so it loses a tie.
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLED_LINES = 300
_ENTRIES_AT_ONCE = 100_000
# UTF-32's mark begins with that of UTF-16.
_ENCODING_OF_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class DelimitedText:
    """Making one reads the header and a `sample` of the rows below it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._encoding = self._find_encoding()
        with self._lines() as lines:
            first_lines = list(itertools.islice(lines, _SAMPLED_LINES))
        self.separator = _find_separator(first_lines)

        rows = _split(first_lines, self.separator)
        self._header_index = header_index(rows)
        self.header = rows[self._header_index]
        self.sample = rows[self._header_index + 1 :]
        while not self.header[-1].strip():
            self.header.pop()

    def read(self, columns: Sequence[int]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers of the rows that are not empty, and their texts in these columns."""
        pandas = table_library("pandas")
        numbers: list[int] = []
        parts: list[list[np.ndarray]] = [[] for _ in columns]
        rows = self._rows(numbers)
        while block := list(itertools.islice(rows, 1 + _ENTRIES_AT_ONCE // len(self.header))):
            for part, column in zip(parts, columns):
                # Equal texts then share their memory.
                codes, texts = pandas.factorize(np.array([row[column] for row in block], object))
                part.append(texts[codes])
        empty = np.empty(0, object)
        return np.array(numbers, int), [np.concatenate([empty, *part]) for part in parts]

    def _rows(self, numbers: list[int]) -> Iterator[list[str]]:
        """Each whole row below the header. Its number joins `numbers`."""
        width = len(self.header)
        last: list[str] = []
        with self._lines() as lines:
            above = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
            list(itertools.islice(above, self._header_index + 1))
            reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
            number = above.line_num
            try:
                for row in reader:
                    number = above.line_num + reader.line_num
                    if not (row and row[0].strip() or "".join(row).strip()):
                        continue
                    if len(row) != width:
                        self._check_length(row, number)
                    numbers.append(number)
                    last = row
                    yield row
            except csv.Error:
                raise InputError(
                    f"row {number + 1} has a quotation mark that does not end with its entry. "
                    "Remove it, or export the table again."
                ) from None
        if last:
            refuse_summary_row(last, numbers[-1], [row for row in self.sample if row != last])

    def _check_length(self, row: list[str], number: int) -> None:
        width = len(self.header)
        if len(row) > width and not "".join(row[width:]).strip():
            return
        remedy = "Complete or remove it; the file may have been cut short."
        if len(row) > width:
            remedy = f"Name every column, and quote any entry that holds {self.separator!r}."
        raise InputError(
            f"row {number} has {len(row)} entries, and the header names {width}: "
            f"{self.separator.join(row)[:60]!r}. {remedy}"
        )

    def _find_encoding(self) -> str:
        with self._open("rb") as file:
            start = file.read(4096)
            for mark, encoding in _ENCODING_OF_MARK.items():
                if start.startswith(mark):
                    return encoding
            if start.count(0) > len(start) / 4:
                return "utf-16-le" if start[0] else "utf-16-be"

            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                decoder.decode(start)
                while block := file.read(1 << 20):
                    decoder.decode(block)
            except UnicodeDecodeError:
                if 0 in start:
                    raise InputError("this is not text. Save it as CSV or xlsx.") from None
                return "cp1252"
        return "utf-8-sig"

    @contextmanager
    def _lines(self) -> Iterator[Iterator[str]]:
        with self._open("rt", encoding=self._encoding, errors="replace") as file:
            # Excel's line "sep=;" and the fences of Markdown count as empty rows.
            yield ("\n" if line.startswith(("sep=", "```")) else line for line in file)

    @contextmanager
    def _open(self, mode: str, **options: Any) -> Iterator[IO[Any]]:
        opener: Any = gzip.open if self._path.suffix.lower() == ".gz" else open
        try:
            with opener(self._path, mode, **options) as file:
                yield file
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("the archive is damaged or cut short. Copy it again.") from None


def _split(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError(
            "an entry is too long for a table: a quotation mark may be left open."
        ) from None


def _find_separator(lines: list[str]) -> str:
    """The one that gives the most rows of one length."""

    def even_rows(separator: str) -> int:
        rows = [row for row in _split(lines, separator) if "".join(row).strip()]
        lengths = Counter(len(row) for row in rows if len(row) > 1)
        return max(lengths.values(), default=0)

    best = max(_SEPARATORS, key=even_rows)
    # Spaces also stand within names, so they serve only where nothing else does.
    return " " if even_rows(" ") > 2 * even_rows(best) else best
