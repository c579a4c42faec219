"""From a file's elements to a conforming mesh of simplices, with its regions, boundaries and arrays."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import KINDS, Block, Elements, Group, damaged
from fem_tumour.meshing.simplices import find_rows, in_space, row_numbers
from fem_tumour.meshing.soundness import checked_exterior
from fem_tumour.meshing.splitting import split_cells, split_faces
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.meshing.welding import welded

_log = logging.getLogger("fem_tumour")


@dataclass(frozen=True, eq=False)
class Simplices:
    """The elements of the highest dimension, each once and cut into simplices, on welded points."""

    points: np.ndarray
    cells: np.ndarray
    parents: np.ndarray
    """(cells,) the row in the file of the element that each came from."""
    originals: np.ndarray
    """For each row of the file, the first row that holds the same element."""
    point_numbers: np.ndarray
    """For each point of the file, its row in `points`, or -1."""
    notes: Sequence[str]


def clean(elements: Elements) -> Tissue:
    mesh = simplices(elements)
    points = without_idle_axes(mesh.points, mesh.cells.shape[1] - 1)
    exterior = checked_exterior(points, mesh.cells)
    for note in mesh.notes:
        _log.warning("%s", note)
    cell_regions, regions = _regions(elements, mesh)
    boundaries = _boundaries(elements, mesh, exterior) or {"boundary": exterior}
    return Tissue(points, mesh.cells, cell_regions, regions, boundaries, _arrays(elements, mesh))


def simplices(elements: Elements) -> Simplices:
    blocks = _top_blocks(elements)
    notes = []
    if any(_corners(block).shape != block.nodes.shape for block in blocks):
        notes.append(
            "The mesh has second-order (or higher) cells. Only their corners are used, with straight sides."
        )
    points, numbers, merged = _points(elements, blocks)
    if merged:
        notes.append(
            f"{merged:,} duplicate points of the mesh are merged, so that the cells around them are joined."
        )
    alike = defaultdict(list)
    for block in blocks:
        alike[block.kind, _corners(block).shape[1]].append((numbers[_corners(block)], block.rows))
    originals, cells, parents = np.arange(elements.count), [], []
    for (kind, _), parts in alike.items():
        corners, rows = map(np.concatenate, zip(*parts))
        same = row_numbers(corners)
        first = np.unique(same, return_index=True)[1]
        originals[rows] = rows[first][same]
        pieces, local, points = split_cells(kind, corners[first], points)
        cells.append(pieces)
        parents.append(rows[first][local])
    order = np.argsort(np.concatenate(parents), kind="stable")
    if not len(order):
        raise InputError("all its cells are degenerate, with zero volume. Mesh the tissue again.")
    return Simplices(
        points,
        np.concatenate(cells)[order],
        np.concatenate(parents)[order],
        originals,
        numbers,
        notes,
    )


def without_idle_axes(points: np.ndarray, dimension: int) -> np.ndarray:
    """Drop z, and then y, where it is zero to rounding."""
    tolerance = 1e-12 * np.ptp(points, axis=0).max()
    while points.shape[1] > dimension and np.abs(points[:, -1]).max() <= tolerance:
        points = points[:, :-1]
    return np.ascontiguousarray(points)


def _corners(block: Block) -> np.ndarray:
    return block.nodes[:, : KINDS[block.kind][1]]


def _top_blocks(elements: Elements) -> list[Block]:
    blocks = [block for block in elements.blocks if len(block.rows)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError(
            "it holds no cells: it is empty, cut short or only points. Mesh the tissue and export it again."
        )
    for block in blocks:
        if block.nodes.ndim != 2 or block.nodes.shape[1] < (KINDS[block.kind][1] or 3):
            raise damaged(f"a {block.kind} lacks corners")
        if block.nodes.min() < 0 or block.nodes.max() >= len(elements.points):
            raise damaged("a cell refers to a point that is not there")
    return [block for block in blocks if block.dimension == dimension]


def _points(elements: Elements, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray, int]:
    """The distinct points in use, the new number of each of the file's, and how many were merged."""
    if elements.points.ndim != 2 or elements.points.shape[1] > 3:
        raise damaged("its points do not have one to three coordinates")
    points, used = in_space(elements.points), np.zeros(len(elements.points), dtype=bool)
    for block in blocks:
        used[_corners(block)] = True
    valid = (np.abs(points) < 1e30).all(axis=1)
    if not valid[used].all():
        raise InputError(
            "some of its coordinates are NaN, infinite or beyond 1e30. Export the mesh again."
        )
    # Unused points take part, since boundary elements may have their own copies.
    first = welded(
        np.where(valid[:, None], points, 1e30),
        np.concatenate([block.nodes[:, :2] for block in blocks]),
    )
    kept = np.zeros(len(points), dtype=bool)
    kept[first[used]] = True
    return (
        points[kept],
        np.where(kept, np.cumsum(kept) - 1, -1)[first],
        int(used.sum() - kept.sum()),
    )


def _groups_on(groups: Sequence[Group], among: np.ndarray) -> list[Group]:
    """The groups, cut down to the rows in the mask `among`. A lone tag 0 is how formats say that there are none."""
    found = [
        Group(group.name, group.tag, rows)
        for group in groups
        if len(rows := group.rows[among[group.rows]])
    ]
    return [] if len(found) == 1 and found[0].title == "0" else found


def _regions(elements: Elements, mesh: Simplices) -> tuple[np.ndarray, dict[str, tuple[int, ...]]]:
    """Cells that belong to the same groups share a tag: the file's, where that says as much."""
    is_cell = np.zeros(elements.count, dtype=bool)
    is_cell[mesh.parents] = True
    groups = _groups_on(elements.groups, is_cell[mesh.originals])
    if not groups:
        return np.zeros(len(mesh.cells), dtype=np.int32), {"domain": (0,)}
    classes = np.zeros(elements.count, dtype=np.int64)
    memberships: list[tuple[Group, ...]] = [()]
    for group in groups:
        rows = mesh.originals[group.rows]
        before, local = np.unique(classes[rows], return_inverse=True)
        classes[rows] = len(memberships) + local
        memberships += [(*memberships[index], group) for index in before]
    present, cell_classes = np.unique(classes[mesh.parents], return_inverse=True)
    spare = max(0, *(group.tag or 0 for group in groups)) + 1
    tags: list[int] = []
    regions: dict[str, tuple[int, ...]] = {}
    for index in present:
        owners = memberships[index] or (Group(None, 0, classes[:0]),)
        tag = owners[0].tag
        if len(owners) > 1 or tag is None or tag in tags:
            tag, spare = spare, spare + 1
        tags.append(tag)
        for title in dict.fromkeys(owner.title for owner in owners):
            regions[title] = (*regions.get(title, ()), tag)
    return np.array(tags, dtype=np.int32)[cell_classes], regions


def _boundaries(elements: Elements, mesh: Simplices, exterior: np.ndarray) -> dict[str, np.ndarray]:
    facets, parents = [], []
    for block in elements.blocks:
        if block.dimension == exterior.shape[1] - 1 and len(block.rows):
            corners = mesh.point_numbers[_corners(block)]
            pieces, local = split_faces(corners, mesh.points)
            # A facet away from the cells gets a point of no cell, and so matches none.
            facets.append(np.where(pieces < 0, len(mesh.points), pieces))
            parents.append(block.rows[local])
    if not facets:
        return {}
    rows, places = np.concatenate(parents), find_rows(np.concatenate(facets), exterior)
    is_facet = np.zeros(elements.count, dtype=bool)
    is_facet[rows] = True
    members = defaultdict(list)
    for group in _groups_on(elements.groups, is_facet):
        members[group.title].append(places[np.isin(rows, group.rows) & (places >= 0)])
    boundaries = {
        title: exterior[np.unique(np.concatenate(parts))] for title, parts in members.items()
    }
    if inner := [title for title, found in boundaries.items() if not len(found) and title != "0"]:
        _log.warning(
            "These groups of facets are not on the tissue's outside, and are ignored: %s.",
            ", ".join(inner[:12]),
        )
    return {title: found for title, found in boundaries.items() if len(found)}


def _arrays(elements: Elements, mesh: Simplices) -> dict[str, np.ndarray]:
    arrays = {}
    for name, values in elements.arrays.items():
        given = np.flatnonzero(~np.isnan(values))[::-1]
        merged = np.full(elements.count, np.nan)
        merged[mesh.originals[given]] = values[given]
        if not np.isnan(merged[mesh.parents]).all():
            arrays[name] = merged[mesh.parents]
    return arrays
