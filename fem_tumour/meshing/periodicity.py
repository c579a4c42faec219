"""`domain.periodic`: the two ends of an axis are joined, so what leaves at one enters at the other.

The *seam* is where they meet. *Periods* are three lengths: the tissue's extent along each periodic
axis, and 0 along any other.
"""

from collections.abc import Sequence

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.simplices import describe_point, exterior_facets, find_rows

AXES = ("x", "y", "z")
FEWEST_CELLS = 3
"""Along a periodic axis. With fewer, two cells would meet on both sides."""

# Places agree within this share of the period.
_TOLERANCE = 1e-7


def read_periodic(source: object, symmetry: str | None) -> tuple[str, ...]:
    """The names of the axes, in their order. A single name stands for a list of one."""
    entries = source if isinstance(source, list | tuple | set) else [source]
    names = {str(entry).strip().lower() for entry in entries}
    if not names <= set(AXES):
        raise InputError(f'domain.periodic = {source!r} must list axes, such as ["x", "y"].')
    if symmetry and "x" in names:
        raise InputError(
            f'domain.periodic has x, which is the radius under domain.symmetry = "{symmetry}". '
            "Remove one of them."
        )
    return tuple(sorted(names))


def check_axes(periodic: Sequence[str], count: int) -> None:
    """For a tissue with so many coordinates."""
    for name in periodic:
        if name not in AXES[:count]:
            raise InputError(
                f"domain.periodic has {name}, an axis that the domain lacks. Remove it."
            )


def periods_of(periodic: Sequence[str], extents: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.array([extents[axis] if name in periodic else 0.0 for axis, name in enumerate(AXES)])


def shortest(vectors: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The (..., 3) ways between the same points, across the seam where that is shorter."""
    if not periods.any():
        return vectors
    return vectors - periods * np.rint(vectors / np.where(periods > 0, periods, np.inf))


def twins(points: np.ndarray, periodic: Sequence[str]) -> np.ndarray:
    """For each point, the index of the one at the low ends that it is joined to, or its own."""
    from scipy.spatial import KDTree

    joined = np.arange(len(points))
    for axis in map(AXES.index, periodic):
        low, high = map(np.flatnonzero, _at_ends(points, axis))
        period = np.ptp(points[:, axis])
        moved = points[high] - period * np.eye(points.shape[1])[axis]
        distances, nearest = KDTree(points[low]).query(moved)
        is_matched = distances <= 2 * _TOLERANCE * period

        step = np.arange(len(points))
        step[high[is_matched]] = low[nearest[is_matched]]
        joined = step[joined]
    return joined


def is_on_seam(points: np.ndarray, facets: np.ndarray, periodic: Sequence[str]) -> np.ndarray:
    found = np.zeros(len(facets), bool)
    for axis in map(AXES.index, periodic):
        for is_at_end in _at_ends(points, axis):
            found |= is_at_end[facets].all(axis=1)
    return found


def check_seams(points: np.ndarray, cells: np.ndarray, periodic: Sequence[str]) -> None:
    """Refuse simplices whose two ends are not the same facets, moved along the axis."""
    check_axes(periodic, points.shape[1])
    for name in periodic:
        axis = AXES.index(name)
        longest = np.ptp(points[cells, axis], axis=1).max()
        if longest >= (0.5 - _TOLERANCE) * np.ptp(points[:, axis]):
            raise InputError(
                f"domain.periodic needs cells that span less than half of the tissue along {name}. "
                "Use smaller cells."
            )

        exterior = exterior_facets(cells)
        low, high = (exterior[each[exterior].all(axis=1)] for each in _at_ends(points, axis))
        if not (len(low) and len(high)):
            raise InputError(
                f"domain.periodic joins the sides at the lowest and the highest {name}, but the "
                "tissue has no flat side at one of them."
            )

        moved = twins(points, [name])[high]
        lone = np.vstack([low[find_rows(low, moved) < 0], high[find_rows(moved, low) < 0]])
        if len(lone):
            raise InputError(
                f"domain.periodic cannot join the two sides along {name}: the facet at "
                f"{describe_point(points[lone[0]].mean(axis=0))} has no copy on the other side. "
                "Mesh them alike, as gmsh's `Periodic` does."
            )


def _at_ends(points: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Which points lie at the low end, and which at the high one."""
    along = points[:, axis]
    margin = _TOLERANCE * np.ptp(along)
    return along <= along.min() + margin, along >= along.max() - margin
