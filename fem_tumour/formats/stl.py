"""STL surfaces, text and binary.

VTK rounds text to single precision, which deforms a body far from the origin. meshio reads some
files that are cut short without a word.
"""

import re
from pathlib import Path

import numpy as np

from fem_tumour.formats.elements import Block, Elements, damaged

# A binary file is a title of 80 bytes, a count of 4 bytes, and a record for each triangle.
_TITLE_BYTES = 80
_HEADER_BYTES = 84
_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read_stl(path: Path) -> Elements:
    """Read the triangles. The file repeats a point for each of them, so equal points are merged."""
    content = path.read_bytes()
    # Binary files may begin with "solid" too, but their count of triangles holds a zero byte.
    is_binary = b"\0" in content[:512]
    corners = _binary_corners(content) if is_binary else _text_corners(content.lower())

    # Adding zero turns -0.0 into 0.0.
    points, indices = np.unique(corners.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    triangles = indices.reshape(-1, 3)
    return Elements(points.astype(float), [Block("triangle", triangles, np.arange(len(triangles)))])


def _binary_corners(content: bytes) -> np.ndarray:
    declared = int.from_bytes(content[_TITLE_BYTES:_HEADER_BYTES], "little")
    held = (len(content) - _HEADER_BYTES) // _RECORD.itemsize
    if held < declared:
        raise damaged(f"it declares {declared:,} triangles and holds fewer")
    # A count of zero is taken as not filled in.
    return np.frombuffer(content, _RECORD, count=declared or held, offset=_HEADER_BYTES)["corners"]


def _text_corners(content: bytes) -> np.ndarray:
    if content.rfind(b"endsolid") <= content.rfind(b"endloop"):
        raise damaged("it does not close with endsolid")
    coordinates = re.findall(rb"\svertex[ \t]([^\r\n]*)", content)
    return np.fromstring(b" ".join(coordinates), sep=" ")
