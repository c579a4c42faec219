"""Many rows of text at once, by pandas, where each line is plainly one whole row.

When pandas reads only some columns it lets rows of the wrong length pass, whose values then stand
in the wrong columns. So the rows are checked first.
"""

import io
from collections.abc import Mapping

import numpy as np

from fem_tumour.formats.table_layout import table_library

_QUOTE, _LINE_END = b'"\n'


def read_regular_rows(
    text: str, separator: str, width: int, is_numeric: Mapping[int, bool], decimal_mark: str
) -> tuple[int, list[np.ndarray]] | None:
    """The number of rows, and the columns that `is_numeric` lists. None for any other text."""
    content = text.encode()
    if separator == " " or width < 2 or "\0" in text or not is_numeric:
        return None
    if not _is_regular(np.frombuffer(content, np.uint8), ord(separator), width):
        return None

    pandas = table_library("pandas")
    # A column of numbers may hold some text, such as #N/A.
    for kinds in ({column: float for column in is_numeric if is_numeric[column]}, {}):
        try:
            frame = pandas.read_csv(
                io.BytesIO(content),
                sep=separator,
                header=None,
                usecols=list(is_numeric),
                dtype=dict.fromkeys(is_numeric, object) | kinds,
                decimal=decimal_mark,
                na_filter=False,
                skipinitialspace=True,
            )
        except ValueError:
            continue
        return len(frame), [frame[column].to_numpy() for column in is_numeric]
    return None


def _is_regular(codes: np.ndarray, separator: int, width: int) -> bool:
    """Whether each line has `width` entries, not all of them empty, and closes its quotes."""
    ends = np.flatnonzero(codes == _LINE_END)
    is_separator = codes == separator
    is_quote = codes == _QUOTE
    if is_quote.any():
        is_quoted = np.logical_xor.accumulate(is_quote)
        quotes = np.flatnonzero(is_quote)
        if is_quoted[ends].any():
            return False
        beside = np.concatenate([codes[quotes[::2] - 1], codes[quotes[1::2] + 1]])
        if not np.isin(beside, (separator, _LINE_END, _QUOTE)).all():
            return False
        is_separator &= ~is_quoted

    separators = np.flatnonzero(is_separator)
    if len(separators) != len(ends) * (width - 1):
        return False
    by_line = separators.reshape(len(ends), width - 1)
    starts = np.append(0, ends[:-1] + 1)
    if (by_line[:, 0] < starts).any() or (by_line[:, -1] > ends).any():
        return False

    outermost = codes[np.clip([starts, starts + 1, ends - 2, ends - 1], starts, ends)]
    is_content = (outermost > _QUOTE) & (outermost < 127) & (outermost != separator)
    return bool(is_content.any(axis=0).all())
