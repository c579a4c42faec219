"""Meshes that gmsh has partitioned: a partition is no region, and a part is not the whole."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import KINDS, Names
from fem_tumour.formats.msh_sections import Batch
from fem_tumour.formats.msh_version_4 import Entities

_log = logging.getLogger("fem_tumour")

# Without Mesh.PartitionOldStyleMsh2, each partition's share of a group is a group of this name.
_SHARE_OF_GROUP = re.compile(r"_part\{([\d,]+)\}_physical\{-?(\d+)\}_dim\{\d\}")
# How Mesh.PartitionSplitMeshFiles names the parts: liver_1.msh, and formerly liver.msh_000001.
_NAME_OF_PART = re.compile(r"(.*_0*)(\d+)(\.\w+)?")


def in_whole_groups(batches: list[Batch], names: Names) -> list[Batch]:
    """The elements in the groups that they had before partitioning. The cuts are in none."""
    whole_tags = {}
    for key, name in names.items():
        if share := _SHARE_OF_GROUP.fullmatch(name):
            is_cut = "," in share[1]
            whole_tags[key] = 0 if is_cut else int(share[2])
    if not whole_tags:
        return batches

    regrouped = []
    for batch in batches:
        dimension = KINDS[batch.kind].dimension
        tags = batch.physical_tags.copy()
        for tag in np.unique(tags).tolist():
            tags[batch.physical_tags == tag] = whole_tags.get((dimension, tag), tag)
        regrouped.append(replace(batch, physical_tags=tags))
    return regrouped


def check_is_whole(path: Path, batches: list[Batch], entities: Entities) -> None:
    """Refuse a file that holds only some partitions of a mesh, and warn of one that may."""
    dimension = max((KINDS[batch.kind].dimension for batch in batches), default=0)
    tables = [batch.partitions for batch in batches if KINDS[batch.kind].dimension == dimension]
    held = {int(number) for table in tables for number in np.unique(table[:, :1])} - {0}
    if not held:
        return

    numbered = _NAME_OF_PART.fullmatch(path.name)
    is_named_as_part = numbered is not None and held == {int(numbered[2])}
    if entities.partition_count:
        lacks_cells = not _partitions_to_save(entities, dimension) <= held
        if lacks_cells or (is_named_as_part and entities.partition_count > 1):
            raise _only_a_part(path, held, f" of {entities.partition_count}")
    elif len(held) == 1:
        # MSH 2 does not say how many partitions there are.
        has_neighbours = any((table < 0).any() for table in tables)
        has_others = held != {1} or has_neighbours
        if numbered and is_named_as_part:
            second = path.with_name(f"{numbered[1]}2{numbered[3] or ''}")
            if has_others or second.exists():
                raise _only_a_part(path, held, " of several")
        if has_others or is_named_as_part:
            _log.warning(
                "All cells of %s are in partition %d, so it may be only one part of a mesh.",
                path.name,
                *held,
            )


def _partitions_to_save(entities: Entities, dimension: int) -> set[int]:
    """Those with cells that gmsh saves: the cells in groups, or all if there are no groups."""
    has_groups = any(len(tags) for tags in entities.physical_tags.values())
    return {
        partition
        for key, partition in entities.partitions.items()
        if key[0] == dimension and (len(entities.physical_tags[key]) or not has_groups)
    }


def _only_a_part(path: Path, held: set[int], of_how_many: str) -> InputError:
    numbered = _NAME_OF_PART.fullmatch(path.name)
    parts = f"{numbered[1]}*{numbered[3] or ''}" if numbered else "PARTS"
    return InputError(
        f"it is only one part of a partitioned mesh: partition "
        f"{', '.join(map(str, sorted(held)))}{of_how_many}. Join all the parts, as with "
        f"`cat {parts} > whole.msh`, or save the mesh without Mesh.PartitionSplitMeshFiles."
    )
