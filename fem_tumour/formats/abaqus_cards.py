"""The syntax of an Abaqus input file: a series of cards, each a keyword line and its data lines.

** A comment
*Element, type=C3D4, elset=Core
1, 1, 2, 3, 4
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import not_supported

_KEYWORD_LINE = re.compile(
    r"""
    ^\*(
        (?: .*,[ \t]*\n (?=[ \t]*[A-Za-z]\w*[ \t]*=) )*  # It goes on after a comma, with an option.
        .*
    )
    """,
    re.MULTILINE | re.VERBOSE,
)
# Other keywords' files hold loads, tables and the like, and need not be there.
_MESH_KEYWORDS = ("node", "element", "elset", "surface")
_COMMENT_LINE = re.compile(r"^\*\*.*\n?", re.MULTILINE)
_INCLUDE_LINE = re.compile(r"^\*(include\b.*)", re.MULTILINE | re.IGNORECASE)
# Commas part the entries of a keyword line, except inside quotes.
_ENTRY = re.compile(r'(?:"[^"]*"|[^,])+')
_DATA_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')


@dataclass(frozen=True)
class Card:
    """A keyword, with its options and its data lines."""

    keyword: str
    """In lower case and without spaces, as the names of options are."""
    options: Mapping[str, str]
    data: str

    def lines(self) -> list[list[str]]:
        """The entries of each data line, blank ones too. A comma inside quotes parts nothing."""
        lines = filter(str.strip, self.data.splitlines())
        return [[entry.strip() for entry in _DATA_COMMA.split(line)] for line in lines]

    def integers(self) -> np.ndarray:
        """All the data, however they are broken into lines."""
        text = self.data.replace(",", " ").strip()
        if not text:
            return np.zeros(0, dtype=np.int64)
        return np.fromstring(text, dtype=np.int64, sep=" ")


def read_cards(path: Path) -> Iterator[Card]:
    """The cards of a file, and of the files that it includes."""
    folder = path.parent
    _, *parts = _KEYWORD_LINE.split(_expanded_text(path, folder))
    for line, data in zip(parts[::2], parts[1::2]):
        keyword, options = _keyword_and_options(line)
        if "input" in options and keyword in _MESH_KEYWORDS:
            data = _expanded_text(_input_file(options, folder), folder)
        yield Card(keyword, options, data)


def _keyword_and_options(line: str) -> tuple[str, dict[str, str]]:
    pairs = []
    for entry in _ENTRY.findall(line) or [""]:
        name, _, value = entry.partition("=")
        pairs.append(("".join(name.lower().split()), value.strip().strip('"')))

    (keyword, _), *options = pairs
    return keyword, dict(options)


def _expanded_text(path: Path, folder: Path) -> str:
    """A file without its comments, and with the files that it includes from `folder`."""

    def included_text(line: re.Match[str]) -> str:
        _, options = _keyword_and_options(line[1])
        return _expanded_text(_input_file(options, folder), folder)

    text = path.read_text(encoding="utf-8-sig", errors="replace")
    return _INCLUDE_LINE.sub(included_text, _COMMENT_LINE.sub("", text))


def _input_file(options: Mapping[str, str], folder: Path) -> Path:
    name = options["input"]
    if "password" in options:
        raise not_supported(f"the encrypted file {name}", "Export the mesh written out")
    path = folder / name.replace("\\", "/")
    if not path.is_file():
        raise InputError(f"it includes {name}, which is missing. Copy that file into {folder} too.")
    return path
