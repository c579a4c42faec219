"""Carries cell means from one Cartesian grid to another over the same box, axis by axis.

The edges of both grids cut the old cells into *pieces*. A polynomial through the means around an
old cell shares its mass out among its pieces, and a new cell collects those that it holds. So
mass is kept to rounding. Where the polynomial would leave the bounds, it is flattened towards the
cell's mean, as by Zhang and Shu, J. Comput. Phys. 229 (2010).

Under a symmetry, the polynomial along x is that of the value times the weight of its radius.
"""

from functools import cache

import numpy as np

from fem_tumour.discretisation.grid_values import Ceilings, room_within_bounds, smoothness
from fem_tumour.mesh.grid_blocks import GridBlocks
from fem_tumour.meshing.symmetry import mean_weight

# The polynomial has the means of so many cells on either side, and its own.
_MARGIN = 4
# A piece may depart from its cell's mean by this share of the way to a bound.
_MOST_OF_ROOM = 0.9


def transferred(
    means: np.ndarray,
    source: GridBlocks,
    target: GridBlocks,
    ceilings: Ceilings,
    *,
    has_open_walls: bool = False,
) -> np.ndarray:
    """Collective. From this rank's block of the source to its block of the target.

    Beyond a wall the field is taken to be its mirror image or, with `has_open_walls`, to keep its
    slope.
    """
    old_counts = np.array(source.grid.cells)
    new_counts = np.array(target.grid.cells)
    if np.array_equal(old_counts, new_counts):
        return means

    share = smoothness(source, means)
    low = target.low * old_counts // new_counts
    high = -(-target.high * old_counts // new_counts)
    box = source.box(means, low - _MARGIN, high + _MARGIN)

    for axis, (old_count, new_count) in enumerate(zip(old_counts, new_counts)):
        # Lengths are in whole units, of which an old cell has `new_count`.
        old_edges = np.arange(low[axis], high[axis] + 1) * new_count
        new_edges = np.arange(new_count + 1) * old_count
        is_within = (old_edges[0] <= new_edges) & (new_edges <= old_edges[-1])
        edges = np.union1d(old_edges, new_edges[is_within])

        along = np.ascontiguousarray(np.moveaxis(box, axis, 0))
        if has_open_walls and not source.grid.wraps[axis]:
            along = _with_slopes_kept(
                along, np.arange(low[axis] - _MARGIN, high[axis] + _MARGIN), old_count
            )
        symmetry = source.grid.symmetry if axis == 0 else None
        pieces = _means_of_pieces(along, edges, new_count, share, ceilings, symmetry)

        holders = edges[:-1] // old_count * old_count
        of_new_cell = _mean_weights(symmetry, edges[:-1], edges[1:]) * np.diff(edges)
        of_new_cell /= _mean_weights(symmetry, holders, holders + old_count) * old_count
        pieces *= _as_column(of_new_cell, pieces)

        own_edges = np.searchsorted(edges, new_edges[target.low[axis] : target.high[axis] + 1])
        collected = _over_runs(np.add, pieces, own_edges)
        box = np.moveaxis(collected, 0, axis)
    return box


def _with_slopes_kept(along: np.ndarray, cells: np.ndarray, count: int) -> np.ndarray:
    """`cells` are the positions of the rows. Those beyond a wall are turned about its last cell."""
    at_wall = cells.clip(0, count - 1)
    opposite = (2 * at_wall - cells).clip(0, count - 1)
    return 2 * along[at_wall - cells[0]] - along[opposite - cells[0]]


def _means_of_pieces(
    along: np.ndarray,
    edges: np.ndarray,
    width: int,
    share: np.ndarray,
    ceilings: Ceilings,
    symmetry: str | None,
) -> np.ndarray:
    """`along` has the old cells on its first axis, with margins. Each is `width` wide."""
    starts = edges[0] + width * (np.arange(len(along)) - _MARGIN)
    of_cells = _mean_weights(symmetry, starts, starts + width)
    of_pieces = _mean_weights(symmetry, edges[:-1], edges[1:])

    edges = edges - edges[0]
    cell = edges[:-1] // width
    own = along[_MARGIN + cell]
    if len(cell) == len(along) - 2 * _MARGIN:
        return own

    weights = _piece_weights((edges[:-1] - cell * width) / width, edges[1:] / width - cell)
    departure = np.zeros_like(own)
    for offset, weight in enumerate(weights.T):
        if offset != _MARGIN:
            departure += _as_column(weight * of_cells[offset + cell] / of_pieces, own) * (
                along[offset + cell] - own
            )

    # One factor for all the pieces of a cell keeps its mass.
    means = along[_MARGIN:-_MARGIN]
    first_pieces = np.searchsorted(cell, np.arange(len(means) + 1))
    largest = _over_runs(np.maximum, abs(departure), first_pieces)
    allowed = _MOST_OF_ROOM * room_within_bounds(means, ceilings)
    factor = np.divide(allowed, largest, out=np.ones_like(means), where=largest > allowed)
    return own + (share * factor)[cell] * departure


def _mean_weights(symmetry: str | None, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return mean_weight(symmetry, (starts + ends) / 2, ends - starts)


def _over_runs(operation: np.ufunc, rows: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The rows from each edge to the next, combined. `reduceat` is slow on the first axis."""
    first, lengths = edges[:-1], np.diff(edges)
    combined = rows[first]
    for k in range(1, lengths.max(initial=0)):
        longer = np.flatnonzero(lengths > k)
        combined[longer] = operation(combined[longer], rows[first[longer] + k])
    return combined


def _piece_weights(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(pieces, cells around): from the cells' means to a piece's. Its cell runs from 0 to 1."""
    return _means_of_powers(starts, ends) @ _coefficients_from_means()


@cache
def _coefficients_from_means() -> np.ndarray:
    starts = np.arange(-_MARGIN, _MARGIN + 1.0)
    return np.linalg.inv(_means_of_powers(starts, starts + 1))


def _means_of_powers(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """(intervals, powers): those of (x - 1/2)^k, by Gauss quadrature, which does not cancel."""
    nodes, weights = np.polynomial.legendre.leggauss(_MARGIN + 1)
    points = (starts + ends - 1)[:, None] / 2 + (ends - starts)[:, None] / 2 * nodes
    return weights / 2 @ points[..., None] ** np.arange(2 * _MARGIN + 1)


def _as_column(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *[1] * (like.ndim - 1))
