"""TOML as people save it: in any common encoding, with Greek keys and typographic signs."""

import codecs
import itertools
import re
import tomllib
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError

_LARGEST = 16_000_000
_DEEPEST = 12
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Strings and comments, which are left alone, and then the code between them.
_PIECES = re.compile(
    r'''(?P<text>"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*')|(?P<comment>#.*)'''
    r"|(?P<curly>[“„”][^“„”\n]*[”“]|[‘’][^‘’\n]*’)|(?P<word>\w+)|(?P<sign>[^\x00-\x7f])"
)
# What Western European text has beyond ASCII outside comments. Other bytes suggest another code page.
_WESTERN = "µ²³×·°–“”‘’\xa0"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST + 1)
    except OSError as error:
        raise InputError(f"the case file cannot be read: {error.strerror}.") from None
    if len(raw) > _LARGEST:
        raise InputError(
            "this is too large to be a case file. Name a mesh in a case, as [domain] file = ..."
        )
    return parse_toml(_decoded(raw))


def parse_toml(text: str) -> dict[str, Any]:
    text = re.sub("\r\r?\n?", "\n", text).rstrip("\x1a\x00")
    mended = _PIECES.sub(_mended, text)
    _check_shape(mended, text.split("\n"))
    try:
        return tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text.split("\n"))) from None
    except ValueError:
        raise InputError("the file has a number too large to read.") from None


def _check_shape(text: str, lines: list[str]) -> None:
    """Refuse what TOML would take, and misread or choke on."""
    code = _PIECES.sub(
        lambda piece: piece["word"] or "k" * (not piece["comment"]) + "\n" * piece[0].count("\n"),
        text,
    )
    depths = itertools.accumulate(1 if sign in "[{" else -1 for sign in re.findall(r"[][{}]", code))
    if max(depths, default=0) > _DEEPEST or re.search(rf"(\.[\w -]++){{{_DEEPEST}}}", code):
        raise InputError(
            f"the file has a nest of tables or lists too large to read: over {_DEEPEST} levels."
        )
    # Other lists have a known length, which gives a decimal comma away.
    for times in re.finditer(r"\bat\s*=\s*\[([\d\s,]*)\]", code, re.IGNORECASE):
        if (tight := re.search(r"\d,\d", times[1])) and re.search(r", +\d", times[1]):
            number = code.count("\n", 0, times.start(1) + tight.start()) + 1
            raise InputError(
                f"line {number}: {lines[number - 1].strip()[:120]!r}: a comma here may be a decimal comma. "
                "Write decimals with a point, as in 2.5, and a space after each comma between times."
            )


def _decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"the file begins as {encoding} and does not go on so. Save it as UTF-8."
            ) from None
    text = raw.decode("cp1252", errors="replace")
    for number, line in enumerate(text.split("\n"), 1):
        code = _PIECES.sub(lambda piece: "" if piece["comment"] else piece[0], line)
        is_path = re.search(r"\b(file|image)\s*=", code, re.IGNORECASE)
        if not is_path and any(not sign.isascii() and sign not in _WESTERN for sign in code):
            # A Greek code page has ξ where the Western one has î, and nothing in the file says which it is.
            raise InputError(
                f"line {number} is in a Windows code page that it does not name. Save the file as UTF-8."
            )
    return text


def _mended(piece: re.Match[str]) -> str:
    text, before = piece[0], piece.string[max(0, piece.start() - 40) : piece.start()]
    if piece["curly"]:
        return f"'{text[1:-1]}'"
    if piece["word"] and not text.isascii():
        return f'"{text}"'
    if piece["word"] and text.lower() in ("true", "false") and before.rstrip().endswith("="):
        return text.lower()
    if piece["sign"]:
        return "-" if text in "−–‑" else " " if text.isspace() or text in "\u200b\ufeff" else text
    if text.startswith('"') and re.search(r"\b(file|image)\s*=\s*$", before, re.IGNORECASE):
        # In "C:\tissue\new.msh", TOML would find a tab and a line end.
        return re.sub(r'(\\\\|\\"|\\u00[0-9a-f]{2})|\\', lambda escape: escape[1] or "\\\\", text)
    return text


def _explained(complaint: str, lines: list[str]) -> str:
    found = re.search(r"line (\d+)", complaint)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:120]
    if re.search(r"=\s*[-+]?[\d.]+,\d", line):
        remedy = "A comma cannot be part of a number: write decimals with a point, as in 0.5, and no separators."
    elif re.search(r"=\s*[-+]?(\.\d|\d+\.(\s|$|[eE]))", line):
        remedy = "Write a digit on both sides of the point, as in 0.5 or 2.0."
    elif "overwrite" in complaint or "twice" in complaint:
        remedy = "This key or table is given twice. Remove one."
    else:
        remedy = f"{complaint.split(' (at')[0]}. A line reads key = value, with words and expressions in quotes."
    return f"line {number}: {line!r}: {remedy}"
