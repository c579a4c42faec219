"""Medit's text format. meshio rejects second-order cells, and the keywords that Mmg and TetGen add."""

import logging
import re
from pathlib import Path

import numpy as np

from fem_tumour.formats.elements import KINDS, Block, Elements, damaged
from fem_tumour.formats.tags import groups_in_arrays

_KINDS = {
    b"edges": "line",
    b"triangles": "triangle",
    b"quadrilaterals": "quad",
    b"tetrahedra": "tetra",
}
_KINDS |= {
    b"pyramids": "pyramid",
    b"prisms": "wedge",
    b"hexahedra": "hexahedron",
    b"hexaedra": "hexahedron",
}


def read_medit(path: Path) -> Elements:
    _, *parts = re.split(rb"([a-z]{3}\w*)", re.sub(rb"#.*", b"", path.read_bytes().lower()))
    sections = list(zip(parts[::2], parts[1::2]))
    bodies = dict(sections)
    if b"dimension" not in bodies or b"vertices" not in bodies:
        raise damaged("it lacks Medit's Dimension or Vertices")
    if b"end" not in bodies:
        logging.getLogger("fem_tumour").warning(
            "%s does not close with End, so it may be cut short.", path.name
        )
    points = _table(b"vertices", bodies[b"vertices"], float, int(bodies[b"dimension"]) + 1)[:, :-1]
    blocks, references, count = [], [np.zeros(0)], 0
    for keyword, body in sections:
        name, order = re.split(rb"(?=[pq]\d$|$)", keyword)[:2]
        if kind := _KINDS.get(name):
            table = _table(keyword, body, np.int64, None if order else (KINDS[kind][1] or 0) + 1)
            blocks.append(Block(kind, table[:, :-1] - 1, count + np.arange(len(table))))
            references.append(table[:, -1])
            count += len(table)
    arrays = {"medit:ref": np.concatenate(references)}
    return Elements(points, blocks, groups_in_arrays(blocks, arrays, list(arrays), {}), arrays)


def _table(keyword: bytes, body: bytes, kind: type, width: int | None) -> np.ndarray:
    """A count, and then that many rows, each of which ends in a reference number."""
    numbers: np.ndarray = np.fromstring(body, dtype=kind, sep=" ")
    count = int(numbers[0])
    width = width or max(2, (len(numbers) - 1) // max(count, 1))
    if len(numbers) - 1 != count * width:
        raise damaged(
            f"{keyword.decode().title()} does not hold the {count:,} rows that it declares"
        )
    return numbers[1:].reshape(count, width)
