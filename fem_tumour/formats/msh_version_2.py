"""Nodes and elements in MSH 1 and 2, where each element carries its own type and tags.

The record of an element is one of these, and the first of its tags is the physical group:

    version 1           number, type, physical tag, entity, node count, nodes...
    version 2, text     number, type, tag count, tags..., nodes...
    version 2, binary   type, element count, tag count, and for each: number, tags..., nodes...
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.elements import damaged
from fem_tumour.formats.msh_sections import Batch, Encoding, NumberStream, kind_and_node_count

_BINARY_HEADER = 3


class _Layout(NamedTuple):
    """What the start of a record says. Columns count from the element's number."""

    type_code: int
    tag_count: int
    first_tag: int
    first_node: int
    type_columns: list[int]
    """The columns of the whole record that set its layout."""
    header_width: int = 0
    """How many ints come before the element's number."""
    element_count: int = 1
    """How many elements share that header."""


def read_nodes(body: bytes, encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the nodes, and their (nodes, 3) coordinates."""
    count, stream = _count_and_stream(body, encoding)
    numbers, points = stream.table(count, ("int", 1), ("real", 3))
    return numbers.ravel(), points


def read_parametric_nodes(body: bytes, encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """The same for $ParametricNodes.

    A node goes on with the dimension and tag of its entity, and then u on a curve, or u and v on a
    surface.
    """
    count, stream = _count_and_stream(body, encoding)
    integer, real = stream.length_of("int"), stream.length_of("real")
    starts = []
    position = 0
    for _ in range(count):
        starts.append(position)
        dimension = stream.int_at(position + integer + 3 * real)
        parameter_count = dimension if dimension in (1, 2) else 0
        position += 3 * integer + (3 + parameter_count) * real

    numbers = stream.gather("int", np.array(starts, dtype=np.int64), 1)
    points = stream.gather("real", np.array(starts, dtype=np.int64) + integer, 3)
    return numbers.ravel().astype(np.int64), points.astype(float)


def read_batches(body: bytes, encoding: Encoding) -> Iterator[Batch]:
    """The elements, in as few batches as their order allows: a loop over each would be slow."""
    remaining, stream = _count_and_stream(body, encoding)
    values = stream.all_ints()
    while remaining > 0:
        if len(values) < 4:
            raise damaged("$Elements holds fewer elements than it declares")
        layout = _layout_of_first(values, encoding)
        kind, node_count = kind_and_node_count(layout.type_code)
        if layout.element_count < 1 or layout.tag_count < 0:
            raise damaged("an element has a negative count")

        width = layout.first_node + node_count
        if layout.element_count == 1:
            alike = _leading_alike(
                values, layout.header_width + width, layout.type_columns, at_most=remaining
            )
            records = alike[:, layout.header_width :]
            values = values[alike.size :]
        else:
            end = layout.header_width + layout.element_count * width
            records = values[layout.header_width : end].reshape(layout.element_count, width)
            values = values[end:]

        tags = records[:, layout.first_tag : layout.first_tag + layout.tag_count]
        yield Batch(
            kind,
            numbers=records[:, 0],
            nodes=records[:, layout.first_node :],
            physical_tags=tags[:, :1],
            # The third tag counts the partitions that follow. In MSH 2.0 it is the partition.
            partitions=tags[:, 3:] if layout.tag_count > 3 else tags[:, 2:],
        )
        remaining -= len(records)


def _count_and_stream(body: bytes, encoding: Encoding) -> tuple[int, NumberStream]:
    """A section opens with a count on a line of text, even in a binary file."""
    count, _, rest = body.lstrip().partition(b"\n")
    stream = NumberStream(rest, encoding)
    return int(count), stream


def _layout_of_first(values: np.ndarray, encoding: Encoding) -> _Layout:
    if encoding.binary:
        type_code, element_count, tag_count = map(int, values[:_BINARY_HEADER])
        return _Layout(
            type_code,
            tag_count,
            first_tag=1,
            first_node=1 + tag_count,
            type_columns=[0, 1, 2],
            header_width=_BINARY_HEADER,
            element_count=element_count,
        )

    type_code = int(values[1])
    if encoding.version < 2:
        return _Layout(type_code, tag_count=2, first_tag=2, first_node=5, type_columns=[1])
    tag_count = int(values[2])
    return _Layout(type_code, tag_count, first_tag=3, first_node=3 + tag_count, type_columns=[1, 2])


def _leading_alike(values: np.ndarray, width: int, columns: list[int], at_most: int) -> np.ndarray:
    """The records of `width` at the start of `values` that agree with the first in `columns`."""
    count = max(1, min(at_most, len(values) // width))
    records = values[: count * width].reshape(-1, width)

    # The window grows, so that a short batch does not pay for a look at the whole file.
    window = 16
    while True:
        differs = (records[:window, columns] != records[0, columns]).any(axis=1)
        if differs.any():
            return records[: differs.argmax()]
        if window >= len(records):
            return records
        window *= 8
