"""Abaqus's types of element: the shape behind a name such as C3D10, and the faces of each shape."""

import re
from collections.abc import Mapping

from fem_tumour.formats.elements import axisymmetric, unsupported

# The corners of the faces S1, S2, ... Those of a line are END1 and END2.
FACES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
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
KIND_OF_FACE = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
"""By its number of corners."""

# Most names are a family and then the number of nodes. These are the numbers of each kind.
_LINES = {"line": (2, 3)}
_SHEETS = {"triangle": (3, 6), "quad": (4, 8, 9)}
_SOLIDS = {"tetra": (4, 10), "pyramid": (5, 13), "wedge": (6, 15, 18), "hexahedron": (8, 20, 27)}
_FAMILIES: dict[str, Mapping[str, tuple[int, ...]]] = {
    r"T[23]D|DC+1D|R2D|RB[23]D": _LINES,
    r"CPS|CPEG?|(?:DC+|AC|COH)2D|STRI|D?S|(?:M|R|SFM)3D": _SHEETS,
    r"(?:D?C+|AC|Q|COH|EC|EMC)3D|SC": _SOLIDS,
}
# Names whose digits mean something else: the beams, and one shell.
_IRREGULAR_NAMES = {
    r"B[23][13]H?": ("line", 2),
    r"B[23]2H?": ("line", 3),
    r"STRI65": ("triangle", 6),
}
_NOT_TISSUE = ("MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP", "HEATCAP")


def is_structural(name: str) -> bool:
    """Whether it is a shell, a membrane, a beam or the like, whose surface is its own two sides."""
    return bool(re.match(r"T[23]D|R[23]D|RB|B[23]|STRI|D?S\d|(M|SFM)3D", name.upper()))


def element_type(name: str) -> tuple[str, int] | None:
    """The kind and the number of nodes, or None for a spring, a point mass or the like."""
    name = name.upper()
    if name.startswith(_NOT_TISSUE):
        return None

    if "AX" in name:
        raise axisymmetric(name)

    for pattern, kind_and_node_count in _IRREGULAR_NAMES.items():
        if re.fullmatch(pattern, name):
            return kind_and_node_count

    for family, kinds in _FAMILIES.items():
        if match := re.match(rf"(?:{family})(\d+)", name):
            node_count = int(match[1])
            for kind, node_counts in kinds.items():
                if node_count in node_counts:
                    return kind, node_count
    raise unsupported(name)
