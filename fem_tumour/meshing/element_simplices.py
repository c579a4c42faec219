"""A file's elements of the highest dimension, each once, as simplices on welded points.

A "row" is an element's place among all those of the file, whatever its kind.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import KINDS, Block, Elements, damaged
from fem_tumour.meshing.simplices import in_space, row_numbers
from fem_tumour.meshing.splitting import split_cells
from fem_tumour.meshing.welding import first_coinciding

_LARGEST_COORDINATE = 1e30


@dataclass(frozen=True, eq=False)
class Simplices:
    """Cells, with the way back to the file's elements and points."""

    points: np.ndarray
    cells: np.ndarray
    parents: np.ndarray
    """(cells,) the row of the element that each came from."""
    originals: np.ndarray
    """For each row, the first row that holds the same element."""
    point_numbers: np.ndarray
    """For each point of the file, its index in `points`, or -1."""
    warnings: Sequence[str]
    """What the user should hear, if these cells become the tissue."""


def as_simplices(elements: Elements) -> Simplices:
    """The cells keep the order of the file."""
    blocks = _highest_blocks(elements)
    points, point_numbers, merged_count = _welded_points(elements, blocks)

    originals = np.arange(elements.count)
    cells_by_kind = []
    parents_by_kind = []
    for kind, alike in _by_kind(blocks):
        corners = np.concatenate([point_numbers[corners_of(block)] for block in alike])
        rows = np.concatenate([block.rows for block in alike])

        # A file may repeat an element for each group that holds it.
        element_numbers = row_numbers(corners)
        _, first = np.unique(element_numbers, return_index=True)
        originals[rows] = rows[first][element_numbers]

        cells, sources, points = split_cells(kind, corners[first], points)
        cells_by_kind.append(cells)
        parents_by_kind.append(rows[first][sources])

    parents = np.concatenate(parents_by_kind)
    if not len(parents):
        raise InputError("all its cells are degenerate, with zero volume. Mesh the tissue again.")
    file_order = np.argsort(parents, kind="stable")
    return Simplices(
        points=points,
        cells=np.concatenate(cells_by_kind)[file_order],
        parents=parents[file_order],
        originals=originals,
        point_numbers=point_numbers,
        warnings=_warnings(blocks, merged_count),
    )


def corners_of(block: Block) -> np.ndarray:
    """The nodes without those that higher-order elements have on their edges and faces."""
    _, corner_count = KINDS[block.kind]
    return block.nodes[:, :corner_count]


def _highest_blocks(elements: Elements) -> list[Block]:
    """The blocks of the highest dimension. All blocks are checked for damage."""
    blocks = [block for block in elements.blocks if len(block.rows)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError(
            "it holds no cells: it is empty, cut short or only points. "
            "Mesh the tissue and export it again."
        )
    for block in blocks:
        _, corner_count = KINDS[block.kind]
        fewest_corners = corner_count or 3  # A polygon has no fixed count.
        if block.nodes.ndim != 2 or block.nodes.shape[1] < fewest_corners:
            raise damaged(f"a {block.kind} lacks corners")
        if block.nodes.min() < 0 or block.nodes.max() >= len(elements.points):
            raise damaged("a cell refers to a point that is not there")
    return [block for block in blocks if block.dimension == dimension]


def _by_kind(blocks: list[Block]) -> list[tuple[str, list[Block]]]:
    """The blocks whose corners can be stacked: polygons go by their number of sides."""
    alike = defaultdict(list)
    for block in blocks:
        alike[block.kind, corners_of(block).shape[1]].append(block)
    return [(kind, members) for (kind, _), members in alike.items()]


def _welded_points(elements: Elements, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray, int]:
    """The distinct points in use, the new number of each of the file's, and how many merged."""
    if elements.points.ndim != 2 or elements.points.shape[1] > 3:
        raise damaged("its points do not have one to three coordinates")
    points = in_space(elements.points)

    used = np.zeros(len(points), dtype=bool)
    for block in blocks:
        used[corners_of(block)] = True
    valid = (np.abs(points) < _LARGEST_COORDINATE).all(axis=1)
    if not valid[used].all():
        raise InputError(
            "some of its coordinates are NaN, infinite or beyond 1e30. Export the mesh again."
        )

    # Unused points take part, since boundary elements may have their own copies.
    finite_points = np.where(valid[:, None], points, _LARGEST_COORDINATE)
    edges = np.concatenate([block.nodes[:, :2] for block in blocks])
    first = first_coinciding(finite_points, edges)

    kept = np.zeros(len(points), dtype=bool)
    kept[first[used]] = True
    new_numbers = np.where(kept, np.cumsum(kept) - 1, -1)
    return points[kept], new_numbers[first], int(used.sum() - kept.sum())


def _warnings(blocks: list[Block], merged_count: int) -> list[str]:
    warnings = []
    if any(corners_of(block).shape != block.nodes.shape for block in blocks):
        warnings.append(
            "The mesh has second-order (or higher) cells. "
            "Only their corners are used, with straight sides."
        )
    if merged_count:
        warnings.append(
            f"{merged_count:,} duplicate points of the mesh are merged, "
            "so that the cells around them are joined."
        )
    return warnings
