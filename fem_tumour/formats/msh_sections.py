"""The sections of a gmsh file, each a stream of numbers, whether it is text or binary."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_tumour.formats.elements import damaged

_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")


@dataclass(frozen=True)
class Encoding:
    version: float = 1.0
    binary: bool = False
    byte_order: str = "<"
    size_bytes: int = 8


def sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while opening := _OPENING.search(content, position):
        name = opening[1]
        closing = (b"$END" if name in (b"NOD", b"ELM") else b"$End") + name
        end = content.find(closing, opening.end())
        if end < 0:
            raise damaged(f"${name.decode()} has no {closing.decode()}")
        yield name.decode(), content[opening.end() : end]
        position = end + len(closing)


def read_encoding(body: bytes) -> Encoding:
    line, _, one = body.partition(b"\n")
    version, binary, size_bytes = line.split()
    return Encoding(
        float(version),
        int(binary) == 1,
        ">" if one.startswith(b"\0\0\0\1") else "<",
        int(size_bytes),
    )


class Numbers:
    """A cursor in a section. The kinds of number are `int`, `size` and `real`."""

    def __init__(self, body: bytes, encoding: Encoding) -> None:
        order = encoding.byte_order
        self._types = {
            "int": f"{order}i4",
            "size": f"{order}i{encoding.size_bytes}",
            "real": f"{order}f8",
        }
        self._binary = encoding.binary
        self._body = body
        self._text = np.zeros(0) if encoding.binary else np.fromstring(body, sep=" ")
        self._position = 0

    def table(self, count: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """`count` records, as a (count, width) array for each (kind, width)."""
        if self._binary:
            record = np.dtype(
                [(str(i), self._types[kind], (width,)) for i, (kind, width) in enumerate(columns)]
            )
            start = self._advance(count * record.itemsize, len(self._body))
            records = np.frombuffer(self._body, record, count, start)
            parts = [records[str(i)] for i in range(len(columns))]
        else:
            ends = np.cumsum([width for _, width in columns])
            start = self._advance(count * int(ends[-1]), len(self._text))
            parts = np.split(
                self._text[start : self._position].reshape(count, ends[-1]), ends[:-1], axis=1
            )
        return [
            part.astype(float if kind == "real" else np.int64)
            for part, (kind, _) in zip(parts, columns)
        ]

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.table(count, (kind, 1))[0].ravel()

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def remaining_ints(self) -> np.ndarray:
        return self.take(
            "int", len(self._body[self._position :]) // 4 if self._binary else len(self._text)
        )

    def _advance(self, amount: int, end: int) -> int:
        start, self._position = self._position, self._position + amount
        if not start <= self._position <= end:
            raise damaged("a section holds fewer numbers than it declares")
        return start
