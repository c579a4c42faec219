"""Nodes and elements in MSH 4.0 and 4.1, where they come in one block for each entity.

An entity is a point, curve, surface or volume of the geometry. Physical groups list entities, and
an element is in the groups of its entity.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.elements import Names
from fem_tumour.formats.msh_sections import Batch, NumberStream, NumberType, kind_and_node_count


@dataclass
class Entities:
    """What a file says of its entities, each of which goes by (dimension, tag)."""

    physical_tags: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    partitions: dict[tuple[int, int], int] = field(default_factory=dict)
    """For the entities that lie in a single partition."""
    partition_count: int = 0
    ghosts: set[int] = field(default_factory=set)
    """The tags of those that hold copies of other partitions' cells."""


class _BlockHeader(NamedTuple):
    dimension: int
    entity: int
    code: int
    """For elements their type, and for nodes whether they have parametric coordinates too."""
    length: int


def read_entities(
    stream: NumberStream, names: Names, entities: Entities, *, partitioned: bool
) -> None:
    """Add $Entities or $PartitionedEntities to `entities`."""
    if partitioned:
        entities.partition_count = stream.one("size")
        ghosts_and_partitions = stream.take("int", 2 * stream.one("size"))
        entities.ghosts.update(ghosts_and_partitions[::2].tolist())

    for dimension, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            entity = stream.one("int")
            parent_dimension = dimension
            if partitioned:
                parent_dimension, _parent = stream.take("int", 2)
                partitions = stream.counted_ints()
                if len(partitions) == 1:
                    entities.partitions[dimension, entity] = int(partitions[0])

            has_bounding_box = dimension > 0 or not _is_4_1(stream)
            stream.take("real", 6 if has_bounding_box else 3)

            # A minus sign marks an entity that its group holds reversed.
            tags = [tag if (dimension, tag) in names else abs(tag) for tag in stream.counted_ints()]
            # A cut between partitions has the tags of what it cuts, and is in no group itself.
            is_cut = parent_dimension != dimension
            entities.physical_tags[dimension, entity] = np.array([] if is_cut else tags, np.int64)

            if dimension > 0:
                stream.counted_ints()  # The entities that bound it.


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


def read_batches(stream: NumberStream, entities: Entities) -> Iterator[Batch]:
    """The elements of each entity, without ghosts."""
    number_type: NumberType = "size" if _is_4_1(stream) else "int"
    for header in _block_headers(stream):
        kind, node_count = kind_and_node_count(header.code)
        (records,) = stream.table(header.length, (number_type, 1 + node_count))
        key = (header.dimension, header.entity)
        if header.entity in entities.ghosts and key not in entities.physical_tags:
            continue

        tags = entities.physical_tags.get(key, np.zeros(0, int))
        partitions = [entities.partitions[key]] if key in entities.partitions else []
        yield Batch(
            kind,
            numbers=records[:, 0],
            nodes=records[:, 1:],
            physical_tags=np.broadcast_to(tags, (header.length, len(tags))),
            partitions=np.broadcast_to(partitions, (header.length, len(partitions))),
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
