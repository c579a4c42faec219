"""The keywords of an Abaqus file, each with its options and its data, and Abaqus's types of element."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import unsupported

# The corners of the faces S1, S2, ...
FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}
_SOLIDS = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    13: "pyramid",
    6: "wedge",
    15: "wedge",
    18: "wedge",
}
_SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
_FAMILIES = {
    r"T[23]D|DC+1D|R2D|RB[23]D": {2: "line", 3: "line"},
    r"CPS|CPEG?|CG?AX|DC+AX|ACAX|(?:DC+|AC|COH)2D|STRI|D?S|(?:M|R|SFM)3D": (
        dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quad")
    ),
    r"(?:D?C+|AC|Q|COH|EC|EMC)3D|SC": _SOLIDS,
}
_EXCEPTIONS = {"STRI65": ("triangle", 6)} | dict.fromkeys(
    ("B22", "B22H", "B32", "B32H"), ("line", 3)
)
_NOT_TISSUE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "HEATCAP")


@dataclass(frozen=True)
class Card:
    keyword: str
    """In lower case and without spaces, as the names of options are."""
    options: Mapping[str, str]
    data: str

    def numbers(self, kind: type) -> np.ndarray:
        text = self.data.replace(",", " ").strip()
        return np.fromstring(text, dtype=kind, sep=" ") if text else np.zeros(0, dtype=kind)


def read_cards(path: Path) -> Iterator[Card]:
    _, *parts = re.split(
        r"(?m)^\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]\w*[ \t]*=))*.*)", _text(path, path.parent)
    )
    for line, data in zip(parts[::2], parts[1::2]):
        keyword, options = _keyword_line(line)
        yield Card(
            keyword,
            options,
            _text(_beside(path.parent, options), path.parent) if "input" in options else data,
        )


def _keyword_line(line: str) -> tuple[str, dict[str, str]]:
    entries = [entry.partition("=") for entry in re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]]
    pairs = [("".join(key.lower().split()), value.strip().strip('"')) for key, _, value in entries]
    return pairs[0][0], dict(pairs[1:])


def _text(path: Path, folder: Path) -> str:
    """A file without its comments, and with the files that it includes."""
    text = re.sub(r"(?m)^\*\*.*\n?", "", path.read_text(encoding="utf-8-sig", errors="replace"))
    return re.sub(
        r"(?im)^\*(include\b.*)",
        lambda line: _text(_beside(folder, _keyword_line(line[1])[1]), folder),
        text,
    )


def _beside(folder: Path, options: Mapping[str, str]) -> Path:
    path = folder / options["input"].replace("\\", "/")
    if not path.is_file():
        raise InputError(
            f"it includes {options['input']}, which is missing. Copy that file into {folder} too."
        )
    return path


def element_type(name: str) -> tuple[str, int] | None:
    """The kind and the number of nodes, or None for a spring, a point mass or the like."""
    name = name.upper()
    if name.startswith(_NOT_TISSUE):
        return None
    if name in _EXCEPTIONS or re.fullmatch(r"B[23][13]H?", name):
        return _EXCEPTIONS.get(name, ("line", 2))
    for family, kinds in _FAMILIES.items():
        if (match := re.match(rf"(?:{family})(\d+)", name)) and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    raise unsupported(name)
