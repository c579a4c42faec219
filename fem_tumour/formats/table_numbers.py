"""Numbers as people write them: with a decimal point or comma, and with marks between thousands."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from fem_tumour.errors import InputError

_MISSING = re.compile(r"^(?:#?n/?a|nan|null|none|<na>|-|)$", re.I | re.M)
_SPACE_IN_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EXPONENT = r"(?:[eE][-+]?\d+)"
_OTHER_MARK = {".": ",", ",": "."}


def _proof(mark: str) -> re.Pattern[str]:
    """Finds a line that is a number only if this is the decimal mark."""
    point, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    plain = rf"(?![1-9]\d{{0,2}}{point}\d{{3}}$)\d*{point}\d+{_EXPONENT}?"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{point}\d+|{group}\d{{3}})"
    return re.compile(rf"^[-+]?(?:{plain}|{grouped})$", re.M)


def _non_number(mark: str) -> re.Pattern[str]:
    """Finds a line that is no number with this decimal mark."""
    point, group = re.escape(mark), re.escape(_OTHER_MARK[mark])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    number = rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+){_EXPONENT}?"
    return re.compile(rf"^(?!(?:{number}|nan)$)", re.M | re.A)


_PROOF = {mark: _proof(mark) for mark in _OTHER_MARK}
_NON_NUMBER = {mark: _non_number(mark) for mark in _OTHER_MARK}
_EITHER_WAY = re.compile(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$", re.M)
_TENS = re.compile(r"^[-+]?[1-9]\d\d?$", re.M)


def decimal_mark(texts: Sequence[str]) -> str | None:
    """The one that these texts prove, unless they prove both or neither."""
    lines = _as_lines(texts)
    marks = [mark for mark, proof in _PROOF.items() if proof.search(lines)]
    return marks[0] if len(marks) == 1 else None


def read_numbers(
    texts: Sequence[str], usual_mark: str | None, name_entry: Callable[[int], str], is_sure: bool
) -> np.ndarray:
    """NaN stands for a missing value.

    Args:
        texts: A column.
        usual_mark: The decimal mark of the rest of the file, if that is known.
        name_entry: Says where the text with this index stands, and what it is.
        is_sure: Whether the usual mark holds even for a column such as 25, 975, 1.025.
    """
    if not len(texts):
        return np.empty(0)
    lines = _MISSING.sub("nan", _as_lines(texts))

    def entry(found: re.Match[str]) -> str:
        return name_entry(lines.count("\n", 0, found.start()))

    proofs = {
        mark: found for mark in ".," if mark in lines and (found := _PROOF[mark].search(lines))
    }
    if len(proofs) == 2:
        raise InputError(
            f"{entry(proofs['.'])}, with a decimal point, but {entry(proofs[','])}, with a decimal "
            "comma. Use one of them."
        )
    mark = next(iter(proofs), usual_mark)
    if not proofs and (found := _EITHER_WAY.search(lines)):
        looks_grouped = not is_sure and mark and mark in found[0] and _TENS.search(lines)
        if mark is None or looks_grouped:
            raise InputError(
                f"{entry(found)}, and the file does not tell whether that mark is decimal or "
                "stands between thousands. Save the numbers with four decimals and no mark between "
                "thousands, or as xlsx."
            )
    mark = mark or "."

    if found := _NON_NUMBER[mark].search(lines):
        raise InputError(f"{entry(found)}, which is not a number. Correct it, or remove the row.")
    numbers = np.array(lines.replace(_OTHER_MARK[mark], "").replace(mark, ".").split("\n"), float)
    if np.isinf(numbers).any():
        raise InputError(f"{name_entry(int(np.isinf(numbers).argmax()))}, which is too large.")
    return numbers


def _as_lines(texts: Sequence[str]) -> str:
    """One text, so that a million entries are searched at the speed of C."""
    lines = "\n".join(map(str.strip, texts))
    if lines.count("\n") >= len(texts):
        lines = "\n".join(text.strip().replace("\n", "\\n") for text in texts)
    if not lines.isascii():
        # This form would also turn 10² into 102.
        lines = re.sub(r"[⁰¹²³⁴-⁹]", "^", lines)
        lines = unicodedata.normalize("NFKC", lines).replace("−", "-")
    if any(mark in lines for mark in " '’"):
        lines = _SPACE_IN_THOUSANDS.sub("", lines)
    return lines
