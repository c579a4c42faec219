"""TOML as people save it: in any common encoding, with Greek keys and typographic signs.

The text is decoded, mended where its meaning is beyond doubt, and then parsed by `tomllib`. What
is in doubt, such as a decimal comma, is refused with its line and a remedy.
"""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError

_MOST_BYTES = 16_000_000
_DEEPEST_NESTING = 12

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# What Western European text has beyond ASCII, outside comments. Other bytes suggest another code
# page.
_WESTERN_SIGNS = "µ²³×·°–“”‘’\xa0"
_DASHES = "−–‑"
_ZERO_WIDTH_SPACES = "\u200b\ufeff"

# Strings and comments are matched whole, so that nothing inside them is taken for a word or a sign.
_TOKEN = re.compile(
    r"""
      (?P<string>
          "{3} (?s:.*?) "{3}
        | '{3} (?s:.*?) '{3}
        | " (?:[^"\\\n]++|\\.)*+ "?
        | ' [^'\n]* '
      )
    | (?P<comment> \#.* )
    | (?P<curly_string> [“„”][^“„”\n]*[”“] | [‘’][^‘’\n]*’ )
    | (?P<word> \w+ )
    | (?P<sign> [^\x00-\x7f] )
    """,
    re.VERBOSE,
)
_PATH_KEY = r"\b(file|image|cells|table)\s*="


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a case file."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"the case file cannot be read: {error.strerror}.") from None

    if len(content) > _MOST_BYTES:
        raise InputError(
            "this is too large to be a case file. Name a mesh in a case, as [domain] file = ..."
        )
    return parse_toml(_decoded(content))


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a text."""
    # Some editors end a file with Ctrl-Z, or pad it with zeros.
    text = re.sub("\r\r?\n?", "\n", text).rstrip("\x1a\x00")
    lines = text.split("\n")
    mended = _TOKEN.sub(_mended, text)

    # Refuse what TOML would take, and choke on or misread.
    skeleton = _TOKEN.sub(_blanked, mended)
    _check_nesting(skeleton)
    _check_event_times(skeleton, lines)

    try:
        return tomllib.loads(mended)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), lines)) from None
    except ValueError:
        raise InputError("the file has a number too large to read.") from None


def _decoded(content: bytes) -> str:
    encoding = _likely_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"the file begins as {encoding} and does not go on so. Save it as UTF-8."
            ) from None

    text = content.decode("cp1252", errors="replace")
    _check_western(text)
    return text


def _likely_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding

    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    if content.count(0) > len(content) / 4:
        zeros_come_second = content[1::2].count(0) > content[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"
    return "utf-8"


def _check_western(text: str) -> None:
    """A Greek code page has ξ where the Western one has î, and no file says which it is in."""
    for number, line in enumerate(text.split("\n"), 1):
        code = _TOKEN.sub(lambda token: "" if token["comment"] else token[0], line)
        if re.search(_PATH_KEY, code, re.IGNORECASE):
            continue
        if not all(sign.isascii() or sign in _WESTERN_SIGNS for sign in code):
            raise InputError(
                f"line {number} is in a Windows code page that it does not name. "
                "Save the file as UTF-8."
            )


def _mended(token: re.Match[str]) -> str:
    """A token as TOML wants it."""
    text = token[0]
    before = token.string[max(0, token.start() - 40) : token.start()]

    if token["curly_string"]:
        return f"'{text[1:-1]}'"

    if token["word"]:
        if not text.isascii():
            return f'"{text}"'
        is_boolean = text.lower() in ("true", "false") and before.rstrip().endswith("=")
        return text.lower() if is_boolean else text

    if token["sign"]:
        if text in _DASHES:
            return "-"
        return " " if text.isspace() or text in _ZERO_WIDTH_SPACES else text

    if text.startswith('"') and re.search(rf"{_PATH_KEY}\s*$", before, re.IGNORECASE):
        return _with_backslashes_escaped(text)
    return text


def _with_backslashes_escaped(path: str) -> str:
    r"""In "C:\tissue\new.msh", TOML would find a tab and a line end.

    The escapes that a TOML writer puts in a path are left as they are.
    """
    return re.sub(r'(\\\\|\\"|\\u00[0-9a-f]{2})|\\', lambda match: match[1] or "\\\\", path)


def _blanked(token: re.Match[str]) -> str:
    """A word as it is, nothing for a comment, and one letter for the rest. Line ends are kept."""
    if token["word"]:
        return token[0]
    if token["comment"]:
        return ""
    return "k" + "\n" * token[0].count("\n")


def _check_nesting(skeleton: str) -> None:
    depth = 0
    deepest = 0
    for bracket in re.findall(r"[][{}]", skeleton):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)

    long_dotted_key = rf"(\.[\w -]++){{{_DEEPEST_NESTING}}}"
    if deepest > _DEEPEST_NESTING or re.search(long_dotted_key, skeleton):
        raise InputError(
            "the file has a nest of tables or lists too large to read: "
            f"over {_DEEPEST_NESTING} levels."
        )


def _check_event_times(skeleton: str, lines: list[str]) -> None:
    """Refuse `at = [1, 2,5]`. Other lists have a known length, which gives a decimal comma away."""
    for times in re.finditer(r"\bat\s*=\s*\[([\d\s,]*)\]", skeleton, re.IGNORECASE):
        tight_comma = re.search(r"\d,\d", times[1])
        spaced_comma = re.search(r", +\d", times[1])
        if tight_comma and spaced_comma:
            number = skeleton.count("\n", 0, times.start(1) + tight_comma.start()) + 1
            raise InputError(
                f"line {number}: {_excerpt(lines, number)!r}: a comma here may be a decimal comma. "
                "Write decimals with a point, as in 2.5, and a space after each comma between "
                "times."
            )


def _explained(complaint: str, lines: list[str]) -> str:
    """tomllib's complaint, with the line that it is about and a remedy."""
    position = re.search(r"line (\d+)", complaint)
    number = min(int(position[1]), len(lines)) if position else len(lines)
    line = _excerpt(lines, number)

    has_decimal_comma = re.search(r"=\s*[-+]?[\d.]+,\d", line)
    has_bare_point = re.search(r"=\s*[-+]?(\.\d|\d+\.(\s|$|[eE]))", line)
    if has_decimal_comma:
        remedy = (
            "A comma cannot be part of a number: "
            "write decimals with a point, as in 0.5, and no separators."
        )
    elif has_bare_point:
        remedy = "Write a digit on both sides of the point, as in 0.5 or 2.0."
    elif "overwrite" in complaint or "twice" in complaint:
        remedy = "This key or table is given twice. Remove one."
    else:
        cause = complaint.split(" (at")[0]
        remedy = f"{cause}. A line reads key = value, with words and expressions in quotes."
    return f"line {number}: {line!r}: {remedy}"


def _excerpt(lines: list[str], number: int) -> str:
    return lines[number - 1].strip()[:120]
