"""Nodes and elements in MSH 4.0 and 4.1, where they come in one block for each entity.

An entity is a point, curve, surface or volume of the geometry. Physical groups list entities, and
an element is in the groups of its entity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.elements import Names
from fem_tumour.formats.msh_sections import Batch, NumberStream, NumberType, kind_and_node_count

type EntityTags = dict[tuple[int, int], np.ndarray]
"""The physical tags of each (dimension, entity)."""


class _BlockHeader(NamedTuple):
    dimension: int
    entity: int
    code: int
    """For elements their type, and for nodes whether they have parametric coordinates too."""
    length: int


def read_entities(stream: NumberStream, names: Names, *, partitioned: bool) -> EntityTags:
    """Read $Entities or $PartitionedEntities, and pass over all but the physical tags."""
    if partitioned:
        stream.one("size")  # The number of partitions.
        ghost_count = stream.one("size")
        stream.take("int", 2 * ghost_count)

    entity_tags = {}
    for dimension, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            entity = stream.one("int")
            parent_dimension = dimension
            if partitioned:
                parent_dimension, _parent = stream.take("int", 2)
                stream.counted_ints()  # The partitions that hold it.

            has_bounding_box = dimension > 0 or not _is_4_1(stream)
            stream.take("real", 6 if has_bounding_box else 3)

            # A minus sign marks an entity that its group holds reversed.
            tags = [tag if (dimension, tag) in names else abs(tag) for tag in stream.counted_ints()]
            # A cut between partitions has the tags of what it cuts, and is in no group itself.
            is_cut = parent_dimension != dimension
            entity_tags[dimension, entity] = np.array([] if is_cut else tags, dtype=np.int64)

            if dimension > 0:
                stream.counted_ints()  # The entities that bound it.
    return entity_tags


def read_nodes(stream: NumberStream) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the nodes, and their (nodes, 3) coordinates."""
    all_numbers = [np.zeros(0, int)]
    all_points = [np.zeros((0, 3))]
    for header in _block_headers(stream):
        is_parametric = bool(header.code)
        width = 3 + header.dimension if is_parametric else 3
        if _is_4_1(stream):
            numbers = stream.take("size", header.length)
            (coordinates,) = stream.table(header.length, ("real", width))
        else:
            numbers, coordinates = stream.table(header.length, ("int", 1), ("real", width))
        all_numbers.append(numbers.ravel())
        all_points.append(coordinates[:, :3])
    return np.concatenate(all_numbers), np.concatenate(all_points)


def read_batches(stream: NumberStream, entity_tags: EntityTags) -> Iterator[Batch]:
    """The elements of each entity."""
    number_type: NumberType = "size" if _is_4_1(stream) else "int"
    for header in _block_headers(stream):
        kind, node_count = kind_and_node_count(header.code)
        (records,) = stream.table(header.length, (number_type, 1 + node_count))
        tags = entity_tags.get((header.dimension, header.entity), np.zeros(0, int))
        yield Batch(
            kind,
            numbers=records[:, 0],
            nodes=records[:, 1:],
            physical_tags=np.broadcast_to(tags, (header.length, len(tags))),
        )


def _block_headers(stream: NumberStream) -> Iterator[_BlockHeader]:
    """The header of each block. The caller reads the block before it asks for the next."""
    block_count = stream.take("size", 4 if _is_4_1(stream) else 2)[0]
    for _ in range(block_count):
        if _is_4_1(stream):
            dimension, entity, code = stream.take("int", 3).tolist()
        else:
            entity, dimension, code = stream.take("int", 3).tolist()
        yield _BlockHeader(dimension, entity, code, length=stream.one("size"))


def _is_4_1(stream: NumberStream) -> bool:
    return stream.encoding.version > 4
