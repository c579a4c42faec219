"""Medit's text format, `.mesh`.

A file is a series of keywords, each with a count and that many rows. Every row ends in a reference
number, which is its tag. meshio rejects second-order cells, and the keywords that Mmg and TetGen
add.
"""

import logging
import re
from pathlib import Path

import numpy as np

from fem_tumour.formats.elements import (
    KINDS,
    Block,
    Elements,
    TagsInArrays,
    damaged,
    warn_of_periodicity,
)

_log = logging.getLogger("fem_tumour")

_KIND_OF_KEYWORD = {
    b"edges": "line",
    b"triangles": "triangle",
    b"quadrilaterals": "quad",
    b"tetrahedra": "tetra",
    b"pyramids": "pyramid",
    b"prisms": "wedge",
    b"hexahedra": "hexahedron",
    b"hexaedra": "hexahedron",
}


def read_medit(path: Path) -> Elements:
    sections = _sections(path.read_bytes())
    bodies = dict(sections)
    if b"dimension" not in bodies or b"vertices" not in bodies:
        raise damaged("it lacks Medit's Dimension or Vertices")
    if b"end" not in bodies:
        _log.warning("%s does not close with End, so it may be cut short.", path.name)

    for keyword, body in sections:
        if keyword.startswith(b"periodic") and body.split()[:1] != [b"0"]:
            warn_of_periodicity(keyword.decode())
            break

    dimension = int(bodies[b"dimension"])
    points = _table(b"vertices", bodies[b"vertices"], float, width=dimension + 1)[:, :-1]

    blocks = []
    references = [np.zeros(0)]
    first_row = 0
    for keyword, body in sections:
        # The keyword of higher-order elements ends in the order, as in TetrahedraP2.
        name, order = re.split(rb"(?=[pq]\d$|$)", keyword)[:2]
        if name not in _KIND_OF_KEYWORD:
            continue

        kind = _KIND_OF_KEYWORD[name]
        node_count = None if order else KINDS[kind].corners
        table = _table(keyword, body, np.int64, width=node_count + 1 if node_count else None)
        blocks.append(Block(kind, nodes=table[:, :-1] - 1, rows=first_row + np.arange(len(table))))
        references.append(table[:, -1])
        first_row += len(table)

    arrays = {"medit:ref": np.concatenate(references)}
    return Elements(points, blocks, (), arrays, TagsInArrays(integers=list(arrays), names={}))


def _sections(content: bytes) -> list[tuple[bytes, bytes]]:
    """Each keyword, in lower case, with the numbers that follow it."""
    without_comments = re.sub(rb"#.*", b"", content.lower())
    # A keyword has three letters or more, unlike the e of an exponent.
    _, *parts = re.split(rb"([a-z]{3}\w*)", without_comments)
    return list(zip(parts[::2], parts[1::2]))


def _table(keyword: bytes, body: bytes, dtype: type, width: int | None) -> np.ndarray:
    """The rows of a section. Without a `width`, it follows from how many numbers there are."""
    numbers: np.ndarray = np.fromstring(body, dtype=dtype, sep=" ")
    count = int(numbers[0])
    entries = numbers[1:]
    width = width or max(2, len(entries) // max(count, 1))
    if len(entries) != count * width:
        title = keyword.decode().title()
        raise damaged(f"{title} does not hold the {count:,} rows that it declares")
    return entries.reshape(count, width)
