"""What all versions of gmsh's MSH format share: sections, their numbers, and types of element.

A section reads as a stream of numbers, whether the file is text or binary.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fem_tumour.formats.elements import damaged, unsupported

_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")

# For each kind, gmsh's codes of its orders, and the number of nodes that each has.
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

type NumberType = Literal["int", "size", "real"]
"""The int, size_t and double of gmsh's manual."""


@dataclass(frozen=True)
class Encoding:
    """What $MeshFormat says. The defaults are those of version 1, which has no such section."""

    version: float = 1.0
    binary: bool = False
    byte_order: str = "<"
    size_bytes: int = 8


@dataclass(frozen=True)
class Batch:
    """Consecutive elements of one type, with the file's own numbers for them and their nodes."""

    kind: str
    numbers: np.ndarray
    """(elements,)"""
    nodes: np.ndarray
    """(elements, nodes of an element)"""
    physical_tags: np.ndarray
    """(elements, groups of an element), where 0 stands for no group."""
    partitions: np.ndarray
    """(elements, any number): each one's own partition, and then minus those that have it as a
    ghost. It has no columns in a mesh that is not partitioned."""


def kind_and_node_count(code: int) -> tuple[str, int]:
    """What gmsh's code for a type of element stands for."""
    for kind, node_counts in _NODE_COUNTS.items():
        if code in node_counts:
            return kind, node_counts[code]
    raise unsupported(f"{code} (gmsh's number)")


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the body of each section, from $Name to $EndName."""
    position = 0
    while opening := _OPENING.search(content, position):
        name = opening[1]
        is_version_1 = name in (b"NOD", b"ELM")
        closing = (b"$END" if is_version_1 else b"$End") + name
        end = content.find(closing, opening.end())
        if end < 0:
            raise damaged(f"${name.decode()} has no {closing.decode()}")

        yield name.decode(), content[opening.end() : end]
        position = end + len(closing)


def read_encoding(body: bytes) -> Encoding:
    """Read $MeshFormat. A binary file follows its line with the integer 1, in its byte order."""
    line, _, binary_one = body.partition(b"\n")
    version, file_type, size_bytes = line.split()
    return Encoding(
        version=float(version),
        binary=int(file_type) == 1,
        byte_order=">" if binary_one.startswith(b"\0\0\0\1") else "<",
        size_bytes=int(size_bytes),
    )


class NumberStream:
    """The numbers of one section, read from first to last."""

    def __init__(self, body: bytes, encoding: Encoding) -> None:
        self.encoding = encoding
        self._body = body
        self._text_numbers = np.zeros(0) if encoding.binary else np.fromstring(body, sep=" ")
        # In bytes for a binary file, and in numbers for text.
        self._position = 0

    def table(self, count: int, *columns: tuple[NumberType, int]) -> list[np.ndarray]:
        """The next `count` records, as a (count, width) array for each (type, width)."""
        read = self._binary_table if self.encoding.binary else self._text_table
        return [
            part.astype(float if number_type == "real" else np.int64)
            for part, (number_type, _) in zip(read(count, *columns), columns)
        ]

    def take(self, number_type: NumberType, count: int) -> np.ndarray:
        """The next `count` numbers."""
        (column,) = self.table(count, (number_type, 1))
        return column.ravel()

    def one(self, number_type: NumberType) -> int:
        """The next integer."""
        return int(self.take(number_type, 1)[0])

    def counted_ints(self) -> np.ndarray:
        """A list of ints that has its length in front."""
        return self.take("int", self.one("size"))

    def gather(self, number_type: NumberType, starts: np.ndarray, width: int) -> np.ndarray:
        """The `width` numbers from each of these positions, wherever the stream has got to."""
        places = starts[:, None] + np.arange(width * self.length_of(number_type))
        if not self.encoding.binary:
            return self._text_numbers[places]
        return np.frombuffer(self._body, np.uint8)[places].view(self._dtype(number_type))

    def length_of(self, number_type: NumberType) -> int:
        """How far one number moves the position."""
        return self._dtype(number_type).itemsize if self.encoding.binary else 1

    def int_at(self, position: int) -> int:
        if not self.encoding.binary:
            return int(self._text_numbers[position])
        return int(np.frombuffer(self._body, self._dtype("int"), 1, position)[0])

    def all_ints(self) -> np.ndarray:
        """The whole of a section that holds nothing but ints."""
        count = len(self._body) // 4 if self.encoding.binary else len(self._text_numbers)
        return self.take("int", count)

    def _dtype(self, number_type: NumberType) -> np.dtype:
        codes = {"int": "i4", "size": f"i{self.encoding.size_bytes}", "real": "f8"}
        return np.dtype(self.encoding.byte_order + codes[number_type])

    def _binary_table(self, count: int, *columns: tuple[NumberType, int]) -> list[np.ndarray]:
        fields = [
            (f"column{index}", self._dtype(number_type), (width,))
            for index, (number_type, width) in enumerate(columns)
        ]
        record = np.dtype(fields)
        start = self._advance(count * record.itemsize, end=len(self._body))
        records = np.frombuffer(self._body, record, count, start)
        return [records[name] for name, _, _ in fields]

    def _text_table(self, count: int, *columns: tuple[NumberType, int]) -> list[np.ndarray]:
        column_ends = np.cumsum([width for _, width in columns])
        record_width = int(column_ends[-1])
        start = self._advance(count * record_width, end=len(self._text_numbers))
        records = self._text_numbers[start : self._position].reshape(count, record_width)
        return np.split(records, column_ends[:-1], axis=1)

    def _advance(self, amount: int, end: int) -> int:
        """Move on, and return the position from before."""
        start = self._position
        self._position += amount
        if not start <= self._position <= end:
            raise damaged("a section holds fewer numbers than it declares")
        return start
