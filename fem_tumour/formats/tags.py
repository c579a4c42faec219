"""The numbers that files give to nodes and elements, and the groups that integer cell arrays stand for."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fem_tumour.formats.elements import Block, Group

_TAG_NAMES = re.compile(
    r"physical|:ref$|region|domain|material|label|tag|marker|tissue|entityid|name_to_read|zone|^f$|^mat(_?id)?$",
    re.I,
)
_BOOKKEEPING = re.compile(
    r"^vtk|geometrical|partition|rank|process|ghost|global|original|^(cell|element)_?ids?$", re.I
)
_MOST_TAGS = 2000

type Names = Mapping[tuple[int, int], str]
"""The name of each (dimension, tag)."""


def places_of(wanted: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each wanted number is in `numbers`, which may have gaps and any order, or -1."""
    if np.array_equal(numbers, np.arange(1, len(numbers) + 1)):
        return np.where((wanted >= 1) & (wanted <= len(numbers)), wanted - 1, -1)
    order = np.argsort(numbers)
    places = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    return np.where(numbers[places] == wanted, places, -1)


def groups_by_tag(tags: np.ndarray, rows: np.ndarray, dimension: int, names: Names) -> list[Group]:
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    members = np.split(rows[order], starts[1:])
    return [
        Group(names.get((dimension, int(tag))), int(tag), part)
        for tag, part in zip(values, members)
    ]


def names_in_fields(fields: Mapping[str, np.ndarray]) -> Names:
    """meshio's convention: a field named after the group holds its tag and its dimension."""
    pairs = {name: np.ravel(field) for name, field in fields.items()}
    return {
        (int(p[1]), int(p[0])): name
        for name, p in pairs.items()
        if len(p) == 2 and p.dtype.kind in "iu"
    }


def groups_in_arrays(
    blocks: Sequence[Block],
    arrays: Mapping[str, np.ndarray],
    integers: Collection[str],
    names: Names,
) -> list[Group]:
    """For each dimension, the groups of the array that looks most like tags. `integers` were stored as such."""
    groups = []
    for dimension in sorted({block.dimension for block in blocks}):
        rows = np.concatenate([block.rows for block in blocks if block.dimension == dimension])
        ranked = []
        for name, values in arrays.items():
            named = bool(_TAG_NAMES.search(name))
            if (named or name in integers) and not _BOOKKEEPING.search(name):
                tags = np.unique(values[rows][~np.isnan(values[rows])])
                numbering = not named and len(tags) > max(8, len(rows) / 2)
                if (
                    0 < len(tags) <= _MOST_TAGS
                    and not numbering
                    and np.array_equal(tags, tags.clip(-2e9, 2e9).round())
                ):
                    ranked.append(("physical" not in name, not named, len(tags) == 1, name))
        if not ranked:
            continue
        ranked.sort()
        *rank, chosen = ranked[0]
        if len(ranked) > 1 and list(ranked[1][:-1]) == rank and not rank[-1]:
            logging.getLogger("fem_tumour").warning(
                "Tags are taken from the cell array %s, not from %s. Remove the first to use the second.",
                chosen,
                ranked[1][-1],
            )
        rows = rows[~np.isnan(arrays[chosen][rows])]
        groups += groups_by_tag(arrays[chosen][rows].astype(np.int64), rows, dimension, names)
    return groups
