"""gmsh's MSH 1, 2, 4.0 and 4.1, text and binary, as "MSH file format" in gmsh's manual gives them.

gmsh itself runs a file that it does not recognise as a script, and meshio loses overlapping groups
and rejects files in which only some entities have one.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats import msh_version_2, msh_version_4
from fem_tumour.formats.elements import KINDS, Block, Elements, Group, Names
from fem_tumour.formats.msh_sections import Batch, Encoding, NumberStream, read_encoding, sections
from fem_tumour.formats.msh_version_4 import EntityTags
from fem_tumour.formats.tags import groups_by_tag, places_of

_log = logging.getLogger("fem_tumour")

_VERSION_1_SECTIONS = {"NOD": "Nodes", "ELM": "Elements"}


def is_msh(path: Path) -> bool:
    """Whether the file is gmsh's, by its content: ANSYS uses the suffix too."""
    with path.open("rb") as file:
        start = file.read(256).lstrip(b"\xef\xbb\xbf \t\r\n")
    return start.startswith((b"$MeshFormat", b"$NOD", b"$Comments"))


def read_msh(path: Path) -> Elements:
    all_sections = list(sections(path.read_bytes()))
    bodies = {_VERSION_1_SECTIONS.get(name, name): body for name, body in all_sections}
    encoding = _supported_encoding(bodies)
    if "Nodes" not in bodies or "Elements" not in bodies:
        raise InputError(
            "the file has no nodes or no elements: it is cut short, or was saved before meshing."
        )

    names = _physical_names(bodies.get("PhysicalNames", b""))
    if encoding.version < 4:
        node_numbers, points = msh_version_2.read_nodes(bodies["Nodes"], encoding)
        batches = list(msh_version_2.read_batches(bodies["Elements"], encoding))
    else:
        entity_tags = _entity_tags(bodies, encoding, names)
        node_numbers, points = msh_version_4.read_nodes(NumberStream(bodies["Nodes"], encoding))
        element_stream = NumberStream(bodies["Elements"], encoding)
        batches = list(msh_version_4.read_batches(element_stream, entity_tags))
        _warn_of_unsaved_cells(entity_tags, batches)

    data_bodies = [body for name, body in all_sections if name == "ElementData"]
    return Elements(
        points,
        blocks=_blocks(batches, node_numbers),
        groups=_groups(batches, names),
        arrays=_cell_arrays(data_bodies, encoding, batches),
    )


def _supported_encoding(bodies: Mapping[str, bytes]) -> Encoding:
    encoding = read_encoding(bodies["MeshFormat"]) if "MeshFormat" in bodies else Encoding()
    if not (encoding.version < 3 or 4 <= encoding.version < 4.2):
        raise InputError(
            f"MSH version {encoding.version:g} is not supported. "
            "Save it from gmsh as version 2 or 4.1."
        )
    return encoding


def _physical_names(body: bytes) -> Names:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    entries = re.findall(r'(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', text)
    return {(int(dimension), int(tag)): name for dimension, tag, name in entries}


def _entity_tags(bodies: Mapping[str, bytes], encoding: Encoding, names: Names) -> EntityTags:
    entity_tags: EntityTags = {}
    for section, partitioned in (("Entities", False), ("PartitionedEntities", True)):
        if section in bodies:
            stream = NumberStream(bodies[section], encoding)
            entity_tags |= msh_version_4.read_entities(stream, names, partitioned=partitioned)
    return entity_tags


def _warn_of_unsaved_cells(entity_tags: EntityTags, batches: list[Batch]) -> None:
    has_groups = any(len(tags) > 0 for tags in entity_tags.values())
    if not has_groups:
        return

    geometry_dimension = max(dimension for dimension, _ in entity_tags)
    saved_dimension = max((KINDS[batch.kind].dimension for batch in batches), default=3)
    if geometry_dimension > saved_dimension:
        _log.warning(
            "The geometry is %dD, but the file holds only %dD cells, which are taken as the "
            "tissue. gmsh saves only what is in a physical group: is the tissue's group missing?",
            geometry_dimension,
            saved_dimension,
        )


def _rows_of(batches: list[Batch]) -> list[np.ndarray]:
    """For each batch, the places of its elements among all those of the file."""
    starts = np.cumsum([0, *(len(batch.nodes) for batch in batches)])
    return [np.arange(start, end) for start, end in zip(starts, starts[1:])]


def _blocks(batches: list[Batch], node_numbers: np.ndarray) -> list[Block]:
    """One block for each type of element."""
    by_type = defaultdict(list)
    for batch, rows in zip(batches, _rows_of(batches)):
        node_count = batch.nodes.shape[1]
        by_type[batch.kind, node_count].append((batch.nodes, rows))

    blocks = []
    for (kind, _), parts in by_type.items():
        nodes, rows = map(np.concatenate, zip(*parts))
        blocks.append(Block(kind, places_of(nodes, node_numbers), rows))
    return blocks


def _groups(batches: list[Batch], names: Names) -> list[Group]:
    """The physical groups. Each dimension has tags of its own."""
    by_dimension: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
    for batch, rows in zip(batches, _rows_of(batches)):
        parts = by_dimension.setdefault(KINDS[batch.kind].dimension, [])
        for tags in batch.physical_tags.T:
            in_group = tags != 0
            parts.append((tags[in_group], rows[in_group]))

    groups = []
    for dimension, parts in by_dimension.items():
        if parts:
            tags, rows = map(np.concatenate, zip(*parts))
            groups += groups_by_tag(tags, rows, dimension, names)
    return groups


def _cell_arrays(
    bodies: list[bytes], encoding: Encoding, batches: list[Batch]
) -> dict[str, np.ndarray]:
    """The scalar $ElementData sections. Of several with one name, as in time, the first counts."""
    element_numbers = np.concatenate([np.zeros(0, int), *(batch.numbers for batch in batches)])
    arrays = {}
    for body in reversed(bodies):
        string_tags, body = _counted_lines(body)
        _real_tags, body = _counted_lines(body)
        integer_tags, body = _counted_lines(body)
        components = int(integer_tags[1])
        length = int(integer_tags[2])
        if components != 1 or not string_tags:
            continue

        # Writers differ on whether an element's number takes 4 bytes or 8. The length tells.
        has_wide_numbers = encoding.binary and len(body) >= 16 * length
        stream = NumberStream(body, replace(encoding, size_bytes=8 if has_wide_numbers else 4))
        listed_numbers, values = stream.table(length, ("size", 1), ("real", 1))

        name = string_tags[0].decode(errors="replace").strip().strip('"')
        # An element that is not listed has the place -1, and so gets the NaN.
        arrays[name] = np.append(values, np.nan)[places_of(element_numbers, listed_numbers[:, 0])]
    return arrays


def _counted_lines(body: bytes) -> tuple[list[bytes], bytes]:
    """As many lines as the first one says, and what follows them."""
    count, body = body.split(b"\n", 1)
    *lines, rest = body.split(b"\n", int(count))
    return lines, rest
