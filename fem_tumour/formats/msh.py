"""gmsh's MSH 1, 2, 4.0 and 4.1, text and binary.

gmsh itself runs a file that it does not recognise as a script, and meshio loses overlapping groups and rejects
files in which only some entities have one.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import KINDS, Block, Elements, Group, damaged, unsupported
from fem_tumour.formats.msh_sections import Encoding, Numbers, read_encoding, sections
from fem_tumour.formats.tags import Names, groups_by_tag, places_of

_NODE_COUNTS = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55},
}
_TYPES = {
    code: (kind, count) for kind, counts in _NODE_COUNTS.items() for code, count in counts.items()
}

type _Physicals = dict[tuple[int, int], np.ndarray]


@dataclass(frozen=True)
class _Run:
    """Consecutive elements of one type."""

    kind: str
    numbers: np.ndarray
    nodes: np.ndarray
    physicals: np.ndarray
    """(elements, groups of an element), where 0 stands for no group."""


def is_msh(path: Path) -> bool:
    with path.open("rb") as file:
        return (
            file.read(256)
            .lstrip(b"\xef\xbb\xbf \t\r\n")
            .startswith((b"$MeshFormat", b"$NOD", b"$Comments"))
        )


def read_msh(path: Path) -> Elements:
    parts = list(sections(path.read_bytes()))
    bodies = {{"NOD": "Nodes", "ELM": "Elements"}.get(name, name): body for name, body in parts}
    encoding = read_encoding(bodies["MeshFormat"]) if "MeshFormat" in bodies else Encoding()
    if not (encoding.version < 3 or 4 <= encoding.version < 4.2):
        raise InputError(
            f"MSH version {encoding.version:g} is not supported. Save it from gmsh as version 2 or 4.1."
        )
    if "Nodes" not in bodies or "Elements" not in bodies:
        raise InputError(
            "the file has no nodes or no elements: it is cut short, or was saved before meshing."
        )
    names = _names(bodies.get("PhysicalNames", b""))
    if encoding.version < 4:
        node_numbers, points = _listed_nodes(bodies["Nodes"], encoding)
        runs = list(_listed_elements(bodies["Elements"], encoding))
    else:
        physicals: _Physicals = {}
        for name in ("Entities", "PartitionedEntities"):
            if name in bodies:
                physicals |= _entities(
                    Numbers(bodies[name], encoding), encoding, name != "Entities", names
                )
        node_numbers, points = _entity_nodes(Numbers(bodies["Nodes"], encoding), encoding)
        runs = list(_entity_elements(Numbers(bodies["Elements"], encoding), encoding, physicals))
        _warn_of_unsaved_cells(physicals, runs)
    blocks, groups = _gathered(runs, node_numbers, names)
    numbers = np.concatenate([np.zeros(0, int), *(run.numbers for run in runs)])
    arrays = [
        _element_data(body, encoding, numbers) for name, body in parts if name == "ElementData"
    ]
    return Elements(points, blocks, groups, dict(array for array in reversed(arrays) if array))


def _warn_of_unsaved_cells(physicals: _Physicals, runs: list[_Run]) -> None:
    saved = max((KINDS[run.kind][0] for run in runs), default=3)
    if (
        any(map(len, physicals.values()))
        and (modelled := max(dimension for dimension, _ in physicals)) > saved
    ):
        logging.getLogger("fem_tumour").warning(
            "The geometry is %dD, but the file holds only %dD cells, which are taken as the tissue. gmsh saves only "
            "what is in a physical group: is the tissue's group missing?",
            modelled,
            saved,
        )


def _names(body: bytes) -> Names:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    return {
        (int(dim), int(tag)): name
        for dim, tag, name in re.findall(r'(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', text)
    }


def _type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise unsupported(f"{code} (gmsh's number)")
    return _TYPES[code]


def _listed_nodes(body: bytes, encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    count, _, rest = body.lstrip().partition(b"\n")
    numbers, points = Numbers(rest, encoding).table(int(count), ("int", 1), ("real", 3))
    return numbers.ravel(), points


def _listed_elements(body: bytes, encoding: Encoding) -> Iterator[_Run]:
    """Versions 1 and 2, where each element has its own header."""
    count, _, rest = body.lstrip().partition(b"\n")
    values, left = Numbers(rest, encoding).remaining_ints(), int(count)
    while left > 0:
        if len(values) < 4:
            raise damaged("$Elements holds fewer elements than it declares")
        if encoding.binary:
            code, following, tags = map(int, values[:3])
            number, physical, first_node, fixed = 3, 4, 4 + tags, [0, 1, 2]
        elif encoding.version < 2:
            code, following, tags = int(values[1]), 1, 2
            number, physical, first_node, fixed = 0, 2, 5, [1]
        else:
            code, following, tags = int(values[1]), 1, int(values[2])
            number, physical, first_node, fixed = 0, 3, 3 + tags, [1, 2]
        kind, node_count = _type(code)
        if following < 1 or tags < 0:
            raise damaged("an element has a negative count")
        if following == 1:
            records = _alike(values, first_node + node_count, fixed, left)
            values, records = values[records.size :], records[:, number:]
        else:
            size = following * (first_node + node_count - number)
            values, records = (
                values[3 + size :],
                values[3 : 3 + size].reshape(following, size // following),
            )
        groups = records[:, physical - number : physical - number + min(tags, 1)]
        yield _Run(kind, records[:, 0], records[:, first_node - number :], groups)
        left -= len(records)


def _alike(values: np.ndarray, width: int, fixed: list[int], most: int) -> np.ndarray:
    """The leading records of `width` that agree in the `fixed` columns. The window grows, for short runs' sake."""
    records = values[: max(1, min(most, len(values) // width)) * width].reshape(-1, width)
    window = 16
    while True:
        differs = (records[:window, fixed] != records[0, fixed]).any(axis=1)
        if differs.any():
            return records[: differs.argmax()]
        if window >= len(records):
            return records
        window *= 8


def _entities(stream: Numbers, encoding: Encoding, partitioned: bool, names: Names) -> _Physicals:
    if partitioned:
        stream.one("size")
        stream.take("int", 2 * stream.one("size"))
    physicals = {}
    for dimension, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            entity, parent_dimension = stream.one("int"), dimension
            if partitioned:
                parent_dimension = int(stream.take("int", 2)[0])
                stream.take("int", stream.one("size"))
            stream.take("real", 3 if dimension == 0 and encoding.version > 4 else 6)
            # A minus sign marks an entity that its group holds reversed.
            tags = [
                tag if (dimension, tag) in names else abs(tag)
                for tag in stream.take("int", stream.one("size"))
            ]
            physicals[dimension, entity] = np.array(
                tags if parent_dimension == dimension else [], dtype=np.int64
            )
            if dimension > 0:
                stream.take("int", stream.one("size"))
    return physicals


def _entity_headers(stream: Numbers, encoding: Encoding) -> Iterator[tuple[int, int, int, int]]:
    """The dimension, entity, type and length of each block of version 4."""
    for _ in range(stream.take("size", 4 if encoding.version > 4 else 2)[0]):
        first, second, code = map(int, stream.take("int", 3))
        dimension, entity = (first, second) if encoding.version > 4 else (second, first)
        yield dimension, entity, code, stream.one("size")


def _entity_nodes(stream: Numbers, encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    numbers, points = [np.zeros(0, int)], [np.zeros((0, 3))]
    for dimension, _, parametric, count in _entity_headers(stream, encoding):
        place = ("real", 3 + dimension * bool(parametric))
        if encoding.version > 4:
            tags, (coordinates,) = stream.take("size", count), stream.table(count, place)
        else:
            tags, coordinates = stream.table(count, ("int", 1), place)
        numbers.append(tags.ravel())
        points.append(coordinates[:, :3])
    return np.concatenate(numbers), np.concatenate(points)


def _entity_elements(stream: Numbers, encoding: Encoding, physicals: _Physicals) -> Iterator[_Run]:
    for dimension, entity, code, count in _entity_headers(stream, encoding):
        kind, node_count = _type(code)
        (records,) = stream.table(
            count, ("size" if encoding.version > 4 else "int", 1 + node_count)
        )
        tags = physicals.get((dimension, entity), np.zeros(0, int))
        yield _Run(kind, records[:, 0], records[:, 1:], np.broadcast_to(tags, (count, len(tags))))


def _gathered(
    runs: list[_Run], node_numbers: np.ndarray, names: Names
) -> tuple[list[Block], list[Group]]:
    by_type, start = defaultdict(list), 0
    memberships: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
    for run in runs:
        rows = start + np.arange(len(run.nodes))
        by_type[run.kind, run.nodes.shape[1]].append((run.nodes, rows))
        memberships[KINDS[run.kind][0]] += [
            (tags[tags != 0], rows[tags != 0]) for tags in run.physicals.T
        ]
        start += len(rows)
    blocks = []
    for (kind, _), parts in by_type.items():
        nodes, rows = map(np.concatenate, zip(*parts))
        blocks.append(Block(kind, places_of(nodes, node_numbers), rows))
    groups = []
    for dimension, parts in memberships.items():
        if parts:
            tags, rows = map(np.concatenate, zip(*parts))
            groups += groups_by_tag(tags, rows, dimension, names)
    return blocks, groups


def _element_data(
    body: bytes, encoding: Encoding, numbers: np.ndarray
) -> tuple[str, np.ndarray] | None:
    """The name and values of a scalar $ElementData, whose header is three counted lists of lines."""
    lists = []
    for _ in range(3):
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", int(count))
        lists.append(lines)
    components, length = int(lists[2][1]), int(lists[2][2])
    if components != 1 or not lists[0]:
        return None
    wide = encoding.binary and len(body) >= 16 * length
    tags, values = Numbers(body, replace(encoding, size_bytes=8 if wide else 4)).table(
        length, ("size", 1), ("real", 1)
    )
    return lists[0][0].decode(errors="replace").strip().strip('"'), np.append(values, np.nan)[
        places_of(numbers, tags[:, 0])
    ]
