"""Tables in text, with any separator and encoding. Of a large one, only some columns are kept."""

import codecs
import csv
import gzip
import io
import itertools
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.regular_rows import read_regular_rows
from fem_tumour.formats.table_layout import header_index, refuse_summary_row, table_library

# A comma may also be a decimal mark, so it loses a tie.
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLED_LINES = 300
_CHARACTERS_AT_ONCE = 4_000_000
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
        with self._open_text() as file:
            first_lines = list(map(_blanked, itertools.islice(file, _SAMPLED_LINES)))
        self.separator = _find_separator(first_lines)

        rows = _split(first_lines, self.separator)
        self._header_index = header_index(rows)
        self.header = rows[self._header_index]
        self.sample = rows[self._header_index + 1 :]
        while not self.header[-1].strip():
            self.header.pop()

    def read(
        self, is_numeric: Mapping[int, bool], decimal_mark: str
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers of the rows that are not empty, and the columns that `is_numeric` lists.

        A column holds texts. One that is numeric may hold floats in their place.
        """
        numbers = [np.empty(0, int)]
        parts = [[np.empty(0)] * len(is_numeric)]
        last: list[str] = []
        with self._open_text() as file:
            above = csv.reader(map(_blanked, file), delimiter=self.separator, skipinitialspace=True)
            list(itertools.islice(above, self._header_index + 1))
            line = above.line_num

            while text := file.read(_CHARACTERS_AT_ONCE):
                text = (text + file.readline()).removesuffix("\n") + "\n"
                layout = (self.separator, len(self.header), is_numeric, decimal_mark)
                if regular := read_regular_rows(text, *layout):
                    count, columns = regular
                    numbers.append(line + 1 + np.arange(count))
                    (last,) = _split([text[text.rfind("\n", 0, -1) + 1 :]], self.separator)
                else:
                    count, rows = self._any_rows(text, file, line)
                    numbers.append(np.array(list(rows), int))
                    columns = [_shared([row[i] for row in rows.values()]) for i in is_numeric]
                    last = next(reversed(rows.values()), last)
                parts.append(columns)
                line += count

        row_numbers = np.concatenate(numbers)
        if last:
            refuse_summary_row(last, row_numbers[-1], [row for row in self.sample if row != last])
        return row_numbers, [np.concatenate(column) for column in zip(*parts)]

    def _any_rows(self, text: str, rest: IO[str], above: int) -> tuple[int, dict[int, list[str]]]:
        """How many lines were read, and the rows by number. The last may run on into the rest."""
        count = text.count("\n")
        lines = map(_blanked, itertools.chain(io.StringIO(text), rest))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        rows = {}
        while reader.line_num < count:
            number = above + reader.line_num + 1
            try:
                row = next(reader)
            except csv.Error:
                raise InputError(
                    f"row {number} has a quotation mark that does not end with its entry. "
                    "Remove it, or export the table again."
                ) from None
            if "".join(row).strip():
                if len(row) != len(self.header):
                    self._check_length(row, number)
                rows[number] = row
        return reader.line_num, rows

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

    def _open_text(self) -> AbstractContextManager[IO[str]]:
        return self._open("rt", encoding=self._encoding, errors="replace")

    @contextmanager
    def _open(self, mode: str, **options: Any) -> Iterator[IO[Any]]:
        opener: Any = gzip.open if self._path.suffix.lower() == ".gz" else open
        try:
            with opener(self._path, mode, **options) as file:
                yield file
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise InputError("the archive is damaged or cut short. Copy it again.") from None


def _blanked(line: str) -> str:
    """Excel's line "sep=;" and the fences of Markdown count as empty rows."""
    return "\n" if line.startswith(("sep=", "```")) else line


def _shared(texts: list[str]) -> np.ndarray:
    """With equal texts in the same memory."""
    codes, distinct = table_library("pandas").factorize(np.array(texts, object))
    return distinct[codes]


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
