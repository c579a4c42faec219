"""How much of each cell lies in each box of a grid that is laid over the tissue."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from fem_tumour.discretisation.cell_means import corners_of, even_points
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.meshing.symmetry import mean_weight, weight

_CELLS_AT_ONCE = 500
# A corner on the side of a box does not reach into the next.
_INSET = 1e-9


def box_overlaps(mesh: Mesh, edges: Sequence[np.ndarray]) -> sparse.csr_array:
    """(boxes, own cells) volumes, with the boxes in C order. It never communicates.

    They are exact on Cartesian cells. A simplex that is cut is shared out by some 600 points.

    Args:
        mesh: The cells.
        edges: For each axis, the rising places of the boxes' sides.
    """
    if mesh.grid:
        return _on_grid(mesh, edges)

    corners = corners_of(mesh)[: mesh.owned]
    near_corners = corners + _INSET * (mesh.centroids[: mesh.owned, None] - corners)
    positions = _positions(near_corners, edges)
    is_cut = (positions != positions[..., :1]).any(axis=(0, 2))
    whole = np.flatnonzero(~is_cut)
    parts = [_summed(mesh, edges, whole, positions[:, whole, :1], np.ones((len(whole), 1)))]

    cut = np.flatnonzero(is_cut)
    lattice = even_points(mesh)
    for first in range(0, len(cut), _CELLS_AT_ONCE):
        cells = cut[first : first + _CELLS_AT_ONCE]
        points = lattice @ corners[cells]
        radii = points[..., 0]
        shares = np.ones_like(radii) * (weight(mesh.symmetry, radii) if mesh.symmetry else 1)
        parts.append(_summed(mesh, edges, cells, _positions(points, edges), shares))

    volumes, boxes, cells = map(np.concatenate, zip(*parts))
    shape = math.prod(len(sides) - 1 for sides in edges), mesh.owned
    return sparse.csr_array((volumes, (boxes, cells)), shape)


def _on_grid(mesh: Mesh, edges: Sequence[np.ndarray]) -> sparse.csr_array:
    assert mesh.grid is not None
    by_axis = []
    for axis, (sides, size, count) in enumerate(zip(edges, mesh.grid.size, mesh.grid.cells)):
        facets = np.linspace(0, size, count + 1)
        cuts = np.union1d(sides, facets)
        middles, lengths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
        if mesh.symmetry and axis == 0:
            lengths = lengths * mean_weight(mesh.symmetry, middles, lengths)
        # By the low ends, since the middle of a sliver may round to either.
        boxes, cells = (np.searchsorted(ends, cuts[:-1], "right") - 1 for ends in (sides, facets))
        is_shared = (boxes >= 0) & (boxes < len(sides) - 1) & (cells >= 0) & (cells < count)
        entries = lengths[is_shared], (boxes[is_shared], cells[is_shared])
        by_axis.append(sparse.csc_array(entries, (len(sides) - 1, count)))
    whole = reduce(lambda first, second: sparse.kron(first, second, "csc"), by_axis)
    return sparse.csr_array(whole[:, mesh.original[: mesh.owned]])


def _positions(points: np.ndarray, edges: Sequence[np.ndarray]) -> np.ndarray:
    """(axes, ...): the box along each axis. Beyond the grid it is -1, or one past the last."""
    return np.array(
        [np.searchsorted(sides, points[..., axis], "right") - 1 for axis, sides in enumerate(edges)]
    )


def _summed(
    mesh: Mesh,
    edges: Sequence[np.ndarray],
    cells: np.ndarray,
    positions: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Volumes, with their boxes and cells, from (cells, points) shares and their positions."""
    shape = [len(sides) - 1 for sides in edges]
    is_inside = ((positions >= 0) & (positions < np.reshape(shape, (-1, 1, 1)))).all(axis=0)
    volumes = mesh.volumes[cells, None] * shares / shares.sum(axis=1, keepdims=True)
    boxes = np.ravel_multi_index(tuple(positions[:, is_inside]), shape)
    rows = np.nonzero(is_inside)[0]
    summed = sparse.csr_array((volumes[is_inside], (rows, boxes)), (len(cells), math.prod(shape)))
    entries = summed.tocoo()
    return entries.data, entries.col, cells[entries.row]
