"""The table in a spreadsheet's workbook."""

import logging
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.table_layout import as_text, header_index, refuse_summary_row, table_library

_log = logging.getLogger("fem_tumour")


def read_workbook(path: Path) -> tuple[list[str], np.ndarray, list[np.ndarray]]:
    """The names, the row numbers and the columns of the largest sheet."""
    calamine = table_library("python_calamine")
    try:
        with path.open("rb") as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    except calamine.CalamineError as error:
        raise InputError(f"this workbook cannot be read ({error}). Save it again.") from None

    sheets = [sheet for sheet in sheets if sheet.height]
    sheets.sort(key=lambda sheet: -sheet.height * sheet.width)
    if len(sheets) > 1:
        others = ", ".join(sheet.name for sheet in sheets[1:])
        _log.warning(
            "%s: only the largest sheet, %s, is read, and not %s.",
            path.name,
            sheets[0].name,
            others,
        )
    rows = sheets[0].to_python(skip_empty_area=False) if sheets else [[]]

    header = header_index(rows)
    filled = [index for index in range(header + 1, len(rows)) if any(map(as_text, rows[index]))]
    body = [rows[index] for index in filled]
    if body:
        refuse_summary_row(body[-1], filled[-1] + 1, body[:-1])
    entries = np.array(body, object).reshape(len(body), len(rows[header]))
    return list(map(as_text, rows[header])), np.array(filled, int) + 1, list(entries.T)
