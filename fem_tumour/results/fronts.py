"""The fronts in a result's frames, and the tissue that lies ahead of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics import front
from fem_tumour.diagnostics.cells import Cells
from fem_tumour.diagnostics.front import Snapshot, Stage
from fem_tumour.results.measures import cells_of
from fem_tumour.results.result import Result

_MOST_FRAMES = 60
# A species is uniform and steady ahead of a front if it varies by less than this share there.
_STEADY = 0.01


class Front(NamedTuple):
    """One species' invasion."""

    species: str
    level: float
    """Tissue is invaded where the species reaches this: half of its peak."""
    times: np.ndarray
    sizes: np.ndarray
    """Of the invaded region, at those times."""
    stages: list[Stage]
    """While some tissue was still empty."""
    late: Stage
    """The last third of those."""
    ahead: dict[str, float]
    """The species that are then uniform and steady far ahead of the front. An absent one has 0."""


def find_fronts(result: Result, candidates: Sequence[str]) -> list[Front]:
    """The front of each of these species that has one."""
    columns = result.diagnostics
    with_room = {
        name: front.frames_with_room(columns[f"{name}_min"], columns[f"{name}_max"])
        for name in candidates
    }
    if max(with_room.values(), default=0) < 2:
        return []
    cells = cells_of(result)
    fronts = [_front(result, cells, name, count) for name, count in with_room.items() if count > 1]
    return [each for each in fronts if each is not None]


def _front(result: Result, cells: Cells, name: str, frames_with_room: int) -> Front | None:
    last = frames_with_room - 1
    level = result.diagnostics[f"{name}_max"][last] / 2
    if not level > 0:
        return None

    def snapshots_between(first: int, last: int) -> dict[int, Snapshot]:
        frames = np.unique(np.linspace(first, last, _MOST_FRAMES).round().astype(int))
        return {
            frame: front.snapshot(cells, result.times[frame], result.frame(frame)[name], level)
            for frame in frames
        }

    snapshots = snapshots_between(0, last)
    stages = front.stages(list(snapshots.values()))
    if not stages:
        return None
    late = front.last_third(stages)
    window = {frame: each for frame, each in snapshots.items() if late.start <= each.t <= late.end}
    if not front.is_invasion(list(window.values()), result.frame(0)[name], level):
        return None

    snapshots |= snapshots_between(last, len(result.times) - 1)
    sizes = np.array([result.volumes @ each.is_invaded for each in snapshots.values()])
    ahead = _state_ahead(result, window) | {name: 0.0}
    return Front(name, level, result.times[list(snapshots)], sizes, stages, late, ahead)


def _state_ahead(result: Result, window: dict[int, Snapshot]) -> dict[str, float]:
    """From the farthest fifth of the tissue that the front has before it when the window opens."""
    first, last = min(window), max(window)
    empty = np.flatnonzero(~window[first].is_invaded)
    distances = window[first].distances_to(result.centroids[empty])
    far = empty[distances >= np.percentile(distances, 80)]
    farthest = empty[np.argmax(distances)]

    # By the window's end the front may be felt everywhere, so steadiness is judged before it.
    earlier = np.searchsorted(result.times, 1.5 * window[first].t - 0.5 * window[last].t, "right")
    opening = result.frame(first)
    other = result.frame(max(int(earlier) - 1, 0) if first else last)

    state = {}
    for name in result.species:
        values = np.append(opening[name][far], other[name][farthest])
        size = abs(opening[name]).max()
        if np.ptp(values) <= _STEADY * abs(values[-1]):
            state[name] = float(opening[name][farthest])
        elif abs(values).max() <= front.EMPTY * size:
            # No more than the tail of something that travels with the front.
            state[name] = 0.0
    return state
