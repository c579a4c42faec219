"""Many formats have no groups, and keep tags in a cell array. This decides which array that is."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError, suggestion
from fem_tumour.formats.elements import Elements, Group
from fem_tumour.formats.tags import groups_by_tag

_log = logging.getLogger("fem_tumour")

MOST_TAGS = 2000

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
# More names for how a solver shared out the cells. A word's letters may not run on: "proc" is one,
# and "procollagen" is not.
_PARTITION = re.compile(
    r"parallel|decomp|metis|scotch|zoltan|celldist"
    r"|(?<![a-z])(my|i|n)?(mpi|procs?|cpus?|threads?|owners?|owning|tasks?|workers?|epart)"
    r"(id|no|num|number|index)?(?![a-z])",
    re.IGNORECASE,
)
# These are materials to some programs and partitions to others, as subdomain is to FEniCS and to
# deal.II.
_MAY_BE_PARTITION = re.compile(r"domain|^(part|piece|p)[ _]?(id)?$", re.IGNORECASE)
_MATERIAL = re.compile(r"material|^mat(_?id)?$", re.IGNORECASE)
_LARGEST_TAG = 2e9


class Candidate(NamedTuple):
    """A cell array, on the elements of one dimension."""

    distinct: np.ndarray
    """Its values, once each and without NaN."""
    is_integer: bool
    """Whether the file stores it as integers."""


def with_groups(elements: Elements, region_array: str | None) -> Elements:
    """The elements with groups from their arrays: where asked for, or where the file has none."""
    source = elements.tags_in_arrays
    if source is None and region_array is None:
        return elements
    integers, names = source or ((), {})

    blocks = [block for block in elements.blocks if len(block.rows)]
    dimensions = sorted({block.dimension for block in blocks})
    groups = list(elements.groups)
    for dimension in dimensions:
        are_cells = dimension == dimensions[-1]
        if source is None and not are_cells:
            continue
        rows = np.concatenate([block.rows for block in blocks if block.dimension == dimension])
        candidates = {
            name: Candidate(_distinct(values[rows]), name in integers)
            for name, values in sorted(elements.arrays.items())
        }
        if are_cells:
            chosen = array_of_regions(candidates, len(rows), region_array)
        else:
            chosen = array_of_boundaries(candidates, len(rows), region_array)
        if chosen is None:
            continue

        values = elements.arrays[chosen]
        tagged = rows[~np.isnan(values[rows])]
        # The file's names are those of its usual tags, not of any array's numbers.
        is_usual = chosen != region_array or _likeliest(candidates, len(rows))[:1] == [chosen]
        groups = [_without(group, rows) for group in groups] if source is None else groups
        tags = values[tagged].astype(np.int64)
        groups += groups_by_tag(tags, tagged, dimension, names if is_usual else {})
    return replace(elements, groups=groups, tags_in_arrays=None)


def array_of_regions(
    candidates: Mapping[str, Candidate], cell_count: int, region_array: str | None
) -> str | None:
    """The array that was asked for, or else the likeliest, if any may hold tags."""
    if region_array is not None:
        _check_choice(region_array, candidates)
        return region_array

    best, *rivals = _likeliest(candidates, cell_count) or [""]
    if rivals:
        _log.warning(
            "Regions are taken from the cell array %s, not from %s. "
            "Choose with domain.region_array, or --region-array.",
            best,
            " or ".join(rivals),
        )
    return best if best in candidates else None


def array_of_boundaries(
    candidates: Mapping[str, Candidate], facet_count: int, region_array: str | None
) -> str | None:
    """The likeliest array. Among equals, that of the regions."""
    likeliest = _likeliest(candidates, facet_count)
    if region_array in likeliest:
        return region_array
    if len(likeliest) > 1:
        _log.warning(
            "Boundaries are taken from the cell array %s, not from %s. "
            "Remove the first to use the second.",
            *likeliest[:2],
        )
    return likeliest[0] if likeliest else None


def _is_bookkeeping(name: str) -> bool:
    """Whether the name is that of a partition, a numbering or the like, and never of materials."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return bool(_BOOKKEEPING.search(name) or _PARTITION.search(name) or _PARTITION.search(words))


class _Doubts(NamedTuple):
    """What speaks against an array as the tags, weightiest first. The best array sorts first."""

    is_not_gmsh_physical: bool
    has_unusual_name: bool
    yields_to_materials: bool
    has_one_value: bool
    may_be_partition: bool


def _likeliest(candidates: Mapping[str, Candidate], element_count: int) -> list[str]:
    """The array that most likely holds tags, if any may, and then its rivals.

    Among equals, the first of the `candidates` wins.
    """
    possible = [name for name in candidates if _may_be_tags(name, candidates[name], element_count)]
    has_materials = any(map(_MATERIAL.search, possible))
    doubts = {}
    for name in possible:
        may_be_partition = _may_be_partition(name, candidates[name].distinct)
        doubts[name] = _Doubts(
            is_not_gmsh_physical="physical" not in name,
            has_unusual_name=not _TAG_NAMES.search(name),
            yields_to_materials=may_be_partition and has_materials,
            has_one_value=len(candidates[name].distinct) == 1,
            may_be_partition=may_be_partition,
        )
    if not doubts:
        return []

    best, *others = sorted(doubts, key=doubts.__getitem__)

    def is_rival(name: str) -> bool:
        is_named_alike = doubts[name][:2] == doubts[best][:2]
        return (is_named_alike or doubts[best].may_be_partition) and not doubts[name].has_one_value

    return [best, *filter(is_rival, others)]


def _may_be_tags(name: str, candidate: Candidate, element_count: int) -> bool:
    tags = candidate.distinct
    if _is_bookkeeping(name) or not (_are_whole(tags) and 0 < len(tags) <= MOST_TAGS):
        return False
    numbers_the_elements = len(tags) > max(8, element_count / 2)
    return bool(_TAG_NAMES.search(name)) or (candidate.is_integer and not numbers_the_elements)


def _may_be_partition(name: str, tags: np.ndarray) -> bool:
    """Partitions are numbered without gaps, from 0 or from 1."""
    has_no_gaps = tags[0] in (0, 1) and tags[-1] - tags[0] == len(tags) - 1
    return bool(has_no_gaps and _MAY_BE_PARTITION.search(name))


def _check_choice(name: str, candidates: Mapping[str, Candidate]) -> None:
    on_cells = [other for other, candidate in candidates.items() if len(candidate.distinct)]
    if name not in on_cells:
        hint = suggestion(name, on_cells) if on_cells else "It has none, so remove the key."
        raise InputError(f"domain.region_array = {name!r} is not one of its cell arrays. {hint}")

    tags = candidates[name].distinct
    if not _are_whole(tags) or len(tags) > MOST_TAGS:
        raise InputError(
            f"domain.region_array = {name!r} must hold whole numbers, and at most {MOST_TAGS} "
            f"different ones. To use its values in a parameter, write {{ array = {name!r} }}."
        )


def _are_whole(tags: np.ndarray) -> bool:
    return np.array_equal(tags, tags.clip(-_LARGEST_TAG, _LARGEST_TAG).round())


def _distinct(values: np.ndarray) -> np.ndarray:
    return np.unique(values[~np.isnan(values)])


def _without(group: Group, rows: np.ndarray) -> Group:
    return replace(group, rows=group.rows[~np.isin(group.rows, rows)])
