"""From a mesh file's elements to a tissue, with its regions, boundaries and cell arrays.

A "row" is an element's place among all those of the file, whatever its kind.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fem_tumour.formats.elements import Elements, Group
from fem_tumour.meshing.element_simplices import Simplices, as_simplices, corners_of
from fem_tumour.meshing.simplices import find_rows, without_zero_axes
from fem_tumour.meshing.soundness import checked_exterior
from fem_tumour.meshing.splitting import split_faces
from fem_tumour.meshing.tissue import Tissue

_log = logging.getLogger("fem_tumour")

# Where the other cells have groups, one without any is in the region "0".
_UNGROUPED = Group(None, 0, np.zeros(0, dtype=np.int64))


def clean(elements: Elements) -> Tissue:
    """The conforming mesh of simplices that the elements describe. An unsound one is refused."""
    mesh = as_simplices(elements)
    dimension = mesh.cells.shape[1] - 1
    points = without_zero_axes(mesh.points, dimension)
    exterior = checked_exterior(points, mesh.cells)
    for warning in mesh.warnings:
        _log.warning("%s", warning)

    cell_regions, regions = _regions(elements, mesh)
    boundaries = _boundaries(elements, mesh, exterior) or {"boundary": exterior}
    return Tissue(points, mesh.cells, cell_regions, regions, boundaries, _arrays(elements, mesh))


def _groups_among(groups: Sequence[Group], is_wanted: np.ndarray) -> list[Group]:
    """The groups, cut down to the rows in a mask. Those left empty are dropped."""
    found = []
    for group in groups:
        rows = group.rows[is_wanted[group.rows]]
        if len(rows):
            found.append(Group(group.name, group.tag, rows))
    # A lone tag 0 is how formats say that there are no groups.
    if len(found) == 1 and found[0].title == "0":
        return []
    return found


def _regions(elements: Elements, mesh: Simplices) -> tuple[np.ndarray, dict[str, tuple[int, ...]]]:
    """The tag of each cell, and the tags of each region.

    Cells that belong to the same groups share a tag. It is the file's, where that says as much.
    """
    is_cell = np.zeros(elements.count, dtype=bool)
    is_cell[mesh.parents] = True
    groups = _groups_among(elements.groups, is_cell[mesh.originals])
    if not groups:
        return np.zeros(len(mesh.cells), dtype=np.int32), {"domain": (0,)}

    combinations, combination_of_cell = _combinations(groups, mesh)
    next_free_tag = max(0, *(group.tag or 0 for group in groups)) + 1
    tags: list[int] = []
    regions: dict[str, tuple[int, ...]] = {}
    for combination in combinations:
        tag = combination[0].tag
        if len(combination) > 1 or tag is None or tag in tags:
            tag = next_free_tag
            next_free_tag += 1
        tags.append(tag)
        for title in dict.fromkeys(group.title for group in combination):
            regions[title] = (*regions.get(title, ()), tag)
    return np.array(tags, dtype=np.int32)[combination_of_cell], regions


def _combinations(
    groups: list[Group], mesh: Simplices
) -> tuple[list[tuple[Group, ...]], np.ndarray]:
    """The combinations of groups that cells belong to, and for each cell the index of its own."""
    combinations: list[tuple[Group, ...]] = [()]
    combination_of_row = np.zeros(len(mesh.originals), dtype=np.int64)
    for group in groups:
        # Each combination that the group's rows had so far gives a new one, with this group added.
        rows = mesh.originals[group.rows]
        earlier, which = np.unique(combination_of_row[rows], return_inverse=True)
        combination_of_row[rows] = len(combinations) + which
        combinations += [(*combinations[index], group) for index in earlier]

    in_use, combination_of_cell = np.unique(combination_of_row[mesh.parents], return_inverse=True)
    return [combinations[index] or (_UNGROUPED,) for index in in_use], combination_of_cell


def _boundaries(elements: Elements, mesh: Simplices, exterior: np.ndarray) -> dict[str, np.ndarray]:
    """The exterior facets in each group of the file's facet elements."""
    facet_dimension = exterior.shape[1] - 1
    facets = []
    parents = []
    for block in elements.blocks:
        if block.dimension == facet_dimension and len(block.rows):
            corners = mesh.point_numbers[corners_of(block)]
            pieces, sources = split_faces(corners, mesh.points)
            # A facet away from the cells gets a point of no cell, and so matches none.
            facets.append(np.where(pieces < 0, len(mesh.points), pieces))
            parents.append(block.rows[sources])
    if not facets:
        return {}

    rows = np.concatenate(parents)
    exterior_index = find_rows(np.concatenate(facets), exterior)
    is_facet = np.zeros(elements.count, dtype=bool)
    is_facet[rows] = True

    # Several groups may have one name.
    members = defaultdict(list)
    for group in _groups_among(elements.groups, is_facet):
        is_member = np.isin(rows, group.rows) & (exterior_index >= 0)
        members[group.title].append(exterior_index[is_member])

    boundaries = {}
    interior_groups = []
    for title, parts in members.items():
        indices = np.unique(np.concatenate(parts))
        if len(indices):
            boundaries[title] = exterior[indices]
        elif title != "0":
            interior_groups.append(title)
    if interior_groups:
        _log.warning(
            "These groups of facets are not on the tissue's outside, and are ignored: %s.",
            ", ".join(interior_groups[:12]),
        )
    return boundaries


def _arrays(elements: Elements, mesh: Simplices) -> dict[str, np.ndarray]:
    """The file's arrays that have values on cells."""
    arrays = {}
    for name, values in elements.arrays.items():
        # In reverse, so that the first value given for a repeated element is the one that stays.
        given = np.flatnonzero(~np.isnan(values))[::-1]
        on_originals = np.full(elements.count, np.nan)
        on_originals[mesh.originals[given]] = values[given]
        on_cells = on_originals[mesh.parents]
        if not np.isnan(on_cells).all():
            arrays[name] = on_cells
    return arrays
