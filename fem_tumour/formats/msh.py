"""gmsh's MSH 1, 2, 4.0 and 4.1, text and binary, as "MSH file format" in gmsh's manual gives them.

gmsh itself runs a file that it does not recognise as a script, and meshio loses overlapping groups
and rejects files in which only some entities have one.
"""

import logging
import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats import msh_version_2, msh_version_4
from fem_tumour.formats.elements import (
    KINDS,
    Block,
    Elements,
    Group,
    Names,
    not_supported,
    warn_of_periodicity,
)
from fem_tumour.formats.msh_partitions import check_is_whole, in_whole_groups
from fem_tumour.formats.msh_sections import Batch, Encoding, NumberStream, read_encoding, sections
from fem_tumour.formats.msh_version_4 import Entities
from fem_tumour.formats.tags import groups_by_tag, places_of

_log = logging.getLogger("fem_tumour")

_VERSION_1_SECTIONS = {"NOD": "Nodes", "ELM": "Elements"}

type Bodies = defaultdict[str, list[bytes]]
"""Those of the sections of each name. Any section may be repeated."""


def is_msh(path: Path) -> bool:
    """Whether the file is gmsh's, by its content: ANSYS uses the suffix too."""
    with path.open("rb") as file:
        start = file.read(256).lstrip(b"\xef\xbb\xbf \t\r\n")
    return start.startswith((b"$MeshFormat", b"$NOD", b"$Comments"))


def read_msh(path: Path) -> Elements:
    bodies = _bodies(path.read_bytes())
    encoding = _supported_encoding(bodies)
    _require_mesh(bodies)

    names = _physical_names(b"".join(bodies["PhysicalNames"]))
    node_numbers, points = _nodes(bodies, encoding)
    entities = _entities(bodies, encoding, names)
    batches = in_whole_groups(_batches(bodies, encoding, entities), names)

    check_is_whole(path, batches, entities)
    _warn_of_unsaved_cells(entities, batches)
    # The section opens with its number of links, which may be 0.
    if any(body.strip(b"0\0 \t\r\n") for body in bodies["Periodic"]):
        warn_of_periodicity("$Periodic")

    return Elements(
        points,
        blocks=_blocks(batches, node_numbers),
        groups=_groups(batches, names),
        arrays=_cell_arrays(bodies["ElementData"], encoding, batches),
    )


def _bodies(content: bytes) -> Bodies:
    bodies: Bodies = defaultdict(list)
    for name, body in sections(content):
        same_name = bodies[_VERSION_1_SECTIONS.get(name, name)]
        if body not in same_name:
            same_name.append(body)
    return bodies


def _require_mesh(bodies: Bodies) -> None:
    if (bodies["Nodes"] or bodies["ParametricNodes"]) and bodies["Elements"]:
        return
    if bodies["NodeData"] or bodies["ElementData"] or bodies["ElementNodeData"]:
        raise InputError(
            "it holds a view's values without their mesh. Name the file that holds the mesh, or "
            "join the two, as with `cat mesh.msh view.msh > both.msh`."
        )
    raise InputError(
        "the file has no nodes or no elements: it is cut short, or was saved before meshing."
    )


def _nodes(bodies: Bodies, encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the nodes of all sections, and their coordinates."""
    if encoding.version < 4:
        parts = [msh_version_2.read_nodes(body, encoding) for body in bodies["Nodes"]]
        for body in bodies["ParametricNodes"]:
            parts.append(msh_version_2.read_parametric_nodes(body, encoding))
    else:
        parts = [msh_version_4.read_nodes(NumberStream(body, encoding)) for body in bodies["Nodes"]]
    if len(parts) == 1:
        return parts[0]

    # The parts of a mesh share the nodes along their cuts.
    numbers, points = map(np.concatenate, zip(*parts))
    distinct, first, which = np.unique(numbers, return_index=True, return_inverse=True)
    if not np.array_equal(points[first][which], points):
        raise not_supported(
            "one node number for several places, as a series of meshes does", "Save a single mesh"
        )
    return distinct, points[first]


def _batches(bodies: Bodies, encoding: Encoding, entities: Entities) -> list[Batch]:
    batches: list[Batch] = []
    for body in bodies["Elements"]:
        if encoding.version < 4:
            batches += msh_version_2.read_batches(body, encoding)
        else:
            batches += msh_version_4.read_batches(NumberStream(body, encoding), entities)
    return batches


def _supported_encoding(bodies: Bodies) -> Encoding:
    encoding, *others = [read_encoding(body) for body in bodies["MeshFormat"]] or [Encoding()]
    layout = (int(encoding.version), encoding.binary)
    if any((int(other.version), other.binary) != layout for other in others):
        raise not_supported("several versions of MSH at once", "Save it from gmsh as one mesh")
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
    # MSH 2.0 gives no dimension.
    for tag, name in re.findall(r'^[ \t]*(\d+)[ \t]+"(.*)"', text, re.MULTILINE):
        entries += [(dimension, tag, name) for dimension in range(4)]
    return {(int(dimension), int(tag)): name for dimension, tag, name in entries}


def _entities(bodies: Bodies, encoding: Encoding, names: Names) -> Entities:
    entities = Entities()
    for section, partitioned in (("Entities", False), ("PartitionedEntities", True)):
        for body in bodies[section] if encoding.version >= 4 else ():
            stream = NumberStream(body, encoding)
            msh_version_4.read_entities(stream, names, entities, partitioned=partitioned)
    return entities


def _warn_of_unsaved_cells(entities: Entities, batches: list[Batch]) -> None:
    has_groups = any(len(tags) > 0 for tags in entities.physical_tags.values())
    if not has_groups:
        return

    geometry_dimension = max(dimension for dimension, _ in entities.physical_tags)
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
    """The scalar $ElementData sections.

    An array may come in a section for each partition. Of a series in time, the first step counts.
    """
    element_numbers = np.concatenate([np.zeros(0, int), *(batch.numbers for batch in batches)])
    arrays: dict[str, np.ndarray] = {}
    first_moments: dict[str, tuple[float, ...]] = {}
    for body in bodies:
        string_tags, body = _counted_lines(body)
        real_tags, body = _counted_lines(body)
        integer_tags, body = _counted_lines(body)
        components = int(integer_tags[1])
        length = int(integer_tags[2])
        if components != 1 or not string_tags:
            continue

        name = string_tags[0].decode(errors="replace").strip().strip('"')
        step_and_time = (int(integer_tags[0]), *map(float, real_tags[:1]))
        if first_moments.setdefault(name, step_and_time) != step_and_time:
            continue

        # Writers differ on whether an element's number takes 4 bytes or 8. The length tells.
        has_wide_numbers = encoding.binary and len(body) >= 16 * length
        stream = NumberStream(body, replace(encoding, size_bytes=8 if has_wide_numbers else 4))
        listed_numbers, values = stream.table(length, ("size", 1), ("real", 1))

        # An element that is not listed has the place -1, and so gets the NaN.
        listed = np.append(values, np.nan)[places_of(element_numbers, listed_numbers[:, 0])]
        earlier = arrays.get(name, listed)
        arrays[name] = np.where(np.isnan(earlier), listed, earlier)
    # The last in the file comes first.
    return dict(reversed(arrays.items()))


def _counted_lines(body: bytes) -> tuple[list[bytes], bytes]:
    """As many lines as the first one says, and what follows them."""
    count, body = body.split(b"\n", 1)
    *lines, rest = body.split(b"\n", int(count))
    return lines, rest
