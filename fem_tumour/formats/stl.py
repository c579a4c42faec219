"""STL, text and binary. VTK rounds text to single precision, which deforms a body far from the origin."""

import re
from pathlib import Path

import numpy as np

from fem_tumour.formats.elements import Block, Elements, damaged

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(path: Path) -> Elements:
    content = path.read_bytes()
    # Binary files may begin with "solid" too, but their count of triangles holds a zero byte.
    corners = _binary(content) if b"\0" in content[:512] else _text(content.lower())
    points, triangles = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    triangles = triangles.reshape(-1, 3)
    return Elements(points.astype(float), [Block("triangle", triangles, np.arange(len(triangles)))])


def _binary(content: bytes) -> np.ndarray:
    declared, held = (
        int.from_bytes(content[80:84], "little"),
        (len(content) - 84) // _RECORD.itemsize,
    )
    if held < declared:
        raise damaged(f"it declares {declared:,} triangles and holds fewer")
    return np.frombuffer(content, _RECORD, declared or held, 84)["corners"]


def _text(content: bytes) -> np.ndarray:
    if content.rfind(b"endsolid") <= content.rfind(b"endloop"):
        raise damaged("it does not close with endsolid")
    return np.fromstring(b" ".join(re.findall(rb"\svertex[ \t]([^\r\n]*)", content)), sep=" ")
