"""A front: the region that a species has invaded, and how fast the edge of that region moves.

The speed is a distance from edge to edge. So it needs no centre, and means the same on any mesh,
in any dimension and under any symmetry.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.verdict import Agreement
from fem_tumour.meshing.periodicity import shortest

EMPTY = 0.01
"""Tissue is empty of a species below this share of the level that counts as invaded."""
SPEED_LIMIT = 0.05
"""The share by which a front's speed may differ from the linear spreading speed, beyond its lag."""
# An edge is known at points a cell apart. Over this many cells, that adds under 1 % to a distance.
_CELLS_IN_A_STAGE = 4
# Behind a front the species stays, and its peak changes by less than this factor.
_KEPT_SHARE = 0.9
_PEAK_FACTOR = 1.5
# A front that should still lag by this share of its final speed is too young to judge.
_LONGEST_LAG = 0.25


class Snapshot(NamedTuple):
    """The invaded region at one time."""

    t: float
    peak: float
    is_invaded: np.ndarray
    """For each cell."""
    edge: np.ndarray
    """(points, 3): where the species passes the level, between two centroids."""
    cells_ahead: np.ndarray
    """For each point of the edge, the cell on its empty side."""
    cell_width: float
    periods: np.ndarray
    """The length of each periodic axis, and 0 for any other."""

    def distances_to(self, points: np.ndarray) -> np.ndarray:
        """From the edge to each point, by the shortest way, which may cross a periodic side."""
        choices = [(-period, 0, period) if period else (0,) for period in self.periods]
        images = np.vstack([self.edge + shift for shift in itertools.product(*choices)])
        return KDTree(images).query(points)[0]


class Stage(NamedTuple):
    """The speed of the edge between two times: its median, and its 5th and 95th percentiles."""

    start: float
    end: float
    speed: float
    slowest: float
    fastest: float


def frames_with_room(lowest: np.ndarray, highest: np.ndarray) -> int:
    """For how many frames from the start some tissue is empty. Later, a front feels the wall."""
    has_room = abs(lowest) <= EMPTY * highest / 2
    return len(has_room) if has_room.all() else int(np.argmin(has_room))


def snapshot(cells: Cells, t: float, field: np.ndarray, level: float) -> Snapshot:
    """The region where a field on the whole mesh reaches the level."""
    is_invaded = field >= level
    crossed = is_invaded[cells.facets.left] != is_invaded[cells.facets.right]
    left, right = cells.facets.left[crossed], cells.facets.right[crossed]

    across = shortest(cells.centroids[right] - cells.centroids[left], cells.periods)
    share = (level - field[left]) / (field[right] - field[left])
    edge = cells.centroids[left] + share[:, None] * across
    width = float(np.median(np.linalg.norm(across, axis=1))) if len(edge) else np.nan
    cells_ahead = np.where(is_invaded[left], right, left)
    return Snapshot(t, field.max(), is_invaded, edge, cells_ahead, width, cells.periods)


def stages(snapshots: Sequence[Snapshot]) -> list[Stage]:
    """The edge's way, in order of time, cut into stages that are just long enough to measure."""
    found: list[Stage] = []
    later = None
    for earlier in reversed(snapshots):
        if not len(earlier.edge):
            if later is None:
                continue
            break
        if later is None:
            later = earlier
            continue

        distances = earlier.distances_to(later.edge)
        if np.percentile(distances, 90) >= _CELLS_IN_A_STAGE * later.cell_width:
            has_retreated = earlier.is_invaded[later.cells_ahead]
            speeds = np.where(has_retreated, -distances, distances) / (later.t - earlier.t)
            percentiles = np.percentile(speeds, [50, 5, 95], method="inverted_cdf")
            found.append(Stage(earlier.t, later.t, *percentiles))
            later = earlier
    return found[::-1]


def last_third(way: Sequence[Stage]) -> Stage:
    """The stages that reach into the last third of the way's time, as one."""
    end = way[-1].end
    late = [stage for stage in way if end - stage.end < (end - way[0].start) / 3]
    durations = [stage.end - stage.start for stage in late]
    speeds = np.average([stage[2:] for stage in late], axis=0, weights=durations)
    return Stage(late[0].start, end, *speeds)


def is_invasion(snapshots: Sequence[Snapshot], start: np.ndarray, level: float) -> bool:
    """Whether, over these snapshots, a lasting region grew into tissue that was empty at `start`.

    A pattern that forms, a pulse that passes and a bump that melts away all fail this.
    """
    before, after = snapshots[0].is_invaded, snapshots[-1].is_invaded
    gained = after & ~before
    if not gained.any() or after[before].mean() < _KEPT_SHARE:
        return False
    peaks = [each.peak for each in snapshots]
    was_empty = np.median(abs(start[gained])) <= EMPTY * min(level, start.max())
    return bool(was_empty and max(peaks) <= _PEAK_FACTOR * min(peaks))


def pulled_lag(stage: Stage, steepness: float, dimension: int) -> float:
    """By how much a pulled front from a small seed is still slower than its final speed.

    Such a front is (dimension + 2) / (2 steepness) log t behind one that keeps that speed.
    """
    if stage.start <= 0:
        return np.inf
    delay = (dimension + 2) / (2 * steepness) * np.log(stage.end / stage.start)
    return float(delay / (stage.end - stage.start))


def speed_agreement(speed: float, linear: float, lag: float) -> Agreement:
    """Whether a front moves as one that its leading edge pulls along."""
    if lag > _LONGEST_LAG * linear:
        return Agreement.UNDECIDED
    margin = SPEED_LIMIT * linear
    is_close = linear - lag - margin <= speed <= linear + margin
    return Agreement.AGREES if is_close else Agreement.DIFFERS
