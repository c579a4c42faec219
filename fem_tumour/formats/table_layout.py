"""Where a table lies among the rows of a sheet or a text: below any titles, above any totals."""

import importlib
import re
import unicodedata
from collections.abc import Sequence
from types import ModuleType

from fem_tumour.errors import InputError

type Row = Sequence[object]

_MOST_ROWS_ABOVE_HEADER = 100
_NUMBER_LIKE = re.compile(r"[-+−]?[\d.,\s]*\d[\d.,]*([eE][-+]?\d+)?")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?:?")


def table_library(name: str) -> ModuleType:
    """A module of the extra `tables`."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"reading this table needs {name.replace('_', '-')}. "
            "Run `pip install 'fem-tumour[tables]'`."
        ) from None


def as_text(entry: object) -> str:
    """An entry as people see it: without outer spaces, and a whole number without a point."""
    if isinstance(entry, float):
        return "" if entry != entry else f"{entry:.15g}"
    return unicodedata.normalize("NFC", str(entry)).replace("\0", "").strip()


def folded(text: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_word(text: str) -> bool:
    """Whether it is neither empty nor like a number."""
    return bool(text) and not _NUMBER_LIKE.fullmatch(text)


def header_index(rows: Sequence[Row]) -> int:
    """The header is the first row with the most words: titles and data have fewer."""
    words = [_words(row) for row in rows[:_MOST_ROWS_ABOVE_HEADER]]
    scores = [(len(row), len(set(row))) for row in words]
    if not any(as_text(entry) for row in rows for entry in row):
        raise InputError("the table is empty. Export or copy it again.")

    index = scores.index(max(scores))
    filled = [sum(bool(as_text(entry)) for entry in row) for row in rows[: index + 1]]
    has_data_above = any(
        filled[above] >= filled[index] and filled[above] > len(words[above])
        for above in range(index)
    )
    if has_data_above or not words[index]:
        raise InputError("the table starts with numbers. Put a row of column names above them.")
    return index


def refuse_summary_row(last: Row, number: int, earlier: Sequence[Row]) -> None:
    """A row of totals would pass for one more measurement."""
    for column, entry in enumerate(last):
        if not _SUMMARY.fullmatch(folded(as_text(entry))):
            continue
        if not any(len(row) > column and row[column] == entry for row in earlier):
            raise InputError(
                f"row {number} says {as_text(entry)!r}, so it sums up the others. Remove it."
            )


def _words(row: Row) -> list[str]:
    return list(filter(is_word, map(as_text, row)))
