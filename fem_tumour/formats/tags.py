"""Node and element numbers, and the tags that sort elements into regions and boundaries.

Many formats have no groups of their own, and keep tags in one of their cell arrays. This module
decides which array that is.
"""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.elements import Block, Group

_log = logging.getLogger("fem_tumour")

# What meshers and solvers call their arrays of tags.
_TAG_NAMES = re.compile(
    r"physical|:ref$|region|domain|material|label|tag|marker|tissue|entityid|name_to_read|zone"
    r"|^f$|^mat(_?id)?$",
    re.IGNORECASE,
)
# Integer arrays that say nothing of the tissue.
_BOOKKEEPING = re.compile(
    r"^vtk|geometrical|partition|rank|process|ghost|global|original|^(cell|element)_?ids?$",
    re.IGNORECASE,
)
_MOST_TAGS = 2000
_LARGEST_TAG = 2e9

type Names = Mapping[tuple[int, int], str]
"""The name of each (dimension, tag)."""


def places_of(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each wanted number is in `numbers`, which may have gaps and any order, or -1."""
    counts_from_one = np.array_equal(numbers, np.arange(1, len(numbers) + 1))
    if counts_from_one:
        return np.where((wanted >= 1) & (wanted <= len(numbers)), wanted - 1, -1)

    order = np.argsort(numbers)
    sorted_places = np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)
    places = order[sorted_places]
    return np.where(numbers[places] == wanted, places, -1)


def groups_by_tag(tags: np.ndarray, rows: np.ndarray, dimension: int, names: Names) -> list[Group]:
    """A group for each distinct tag, given the tag of each of the `rows`."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    members = np.split(rows[order], starts[1:])
    return [
        Group(names.get((dimension, int(tag))), int(tag), tagged_rows)
        for tag, tagged_rows in zip(distinct, members)
    ]


def names_in_fields(fields: Mapping[str, np.ndarray]) -> Names:
    """meshio's convention: a field named after the group holds its tag and its dimension."""
    names = {}
    for name, field in fields.items():
        entries = np.ravel(field)
        if len(entries) == 2 and entries.dtype.kind in "iu":
            tag, dimension = entries
            names[int(dimension), int(tag)] = name
    return names


def scalar_arrays(
    columns: Mapping[str, np.ndarray], element_count: int
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The cell arrays with one number an element, as floats, and which of them were integers."""
    scalars = {
        name: column
        for name, column in columns.items()
        if column.shape == (element_count,) and column.dtype.kind in "fiub"
    }
    arrays = {name: column.astype(float) for name, column in scalars.items()}
    integers = [name for name, column in scalars.items() if column.dtype.kind in "iu"]
    return arrays, integers


def groups_in_arrays(
    blocks: Sequence[Block],
    arrays: Mapping[str, np.ndarray],
    integers: Collection[str],
    names: Names,
) -> list[Group]:
    """For each dimension, the groups of the cell array that looks most like tags.

    `integers` names the arrays that the file stored as integers.
    """
    groups = []
    for dimension in sorted({block.dimension for block in blocks}):
        rows = np.concatenate([block.rows for block in blocks if block.dimension == dimension])
        chosen = _array_of_tags(arrays, integers, rows)
        if chosen is None:
            continue

        tagged_rows = rows[~np.isnan(arrays[chosen][rows])]
        tags = arrays[chosen][tagged_rows].astype(np.int64)
        groups += groups_by_tag(tags, tagged_rows, dimension, names)
    return groups


class _Doubts(NamedTuple):
    """What speaks against an array as the tags, weightiest first. The best array sorts first."""

    is_not_gmsh_physical: bool
    has_unusual_name: bool
    has_one_value: bool


def _array_of_tags(
    arrays: Mapping[str, np.ndarray], integers: Collection[str], rows: np.ndarray
) -> str | None:
    """The name of the array that most likely holds the tags of these elements, if any may."""
    doubts = {}
    for name, values in arrays.items():
        has_tag_name = bool(_TAG_NAMES.search(name))
        if _BOOKKEEPING.search(name) or not (has_tag_name or name in integers):
            continue

        tags = np.unique(values[rows][~np.isnan(values[rows])])
        numbers_the_elements = not has_tag_name and len(tags) > max(8, len(rows) / 2)
        are_whole = np.array_equal(tags, tags.clip(-_LARGEST_TAG, _LARGEST_TAG).round())
        if are_whole and 0 < len(tags) <= _MOST_TAGS and not numbers_the_elements:
            doubts[name] = _Doubts(
                is_not_gmsh_physical="physical" not in name,
                has_unusual_name=not has_tag_name,
                has_one_value=len(tags) == 1,
            )
    if not doubts:
        return None

    best, *others = sorted(doubts, key=lambda name: (doubts[name], name))
    is_tied = others and doubts[others[0]] == doubts[best]
    if is_tied and not doubts[best].has_one_value:
        _log.warning(
            "Tags are taken from the cell array %s, not from %s. "
            "Remove the first to use the second.",
            best,
            others[0],
        )
    return best
