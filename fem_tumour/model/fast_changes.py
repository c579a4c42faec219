"""Where a function of time changes fast, however briefly.

The run is cut into spans until the enclosure on each shows that the function changes there by no
more than a small share of its height. Short spans are left only where it changes fast.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.model.expression import Expression
from fem_tumour.model.intervals import Interval
from fem_tumour.model.slopes import SLOPES, Sloped
from fem_tumour.model.switches import HELD

INSTANT = 1e-12
"""A change within this share of the run is a jump, which no step can resolve."""

# The share of its height by which a function may change in one span.
_SMALL_CHANGE = 1 / 8
_CUTS = 4
# A change of less than this share of the function's size may be rounding.
_ROUNDING = 1e-9
_MOST_SPANS = 300_000
# A sampled jump costs an error of first order, so a window needs more steps than a smooth dose.
_WIDTHS_IN_A_WINDOW = 4


@dataclass(frozen=True, eq=False)
class FastChanges:
    """Spans of time, each with the time scale of a function in it."""

    start: np.ndarray
    stop: np.ndarray
    width: np.ndarray
    """The time in which the function would cover its whole height, at the rate that it has there."""

    def __getitem__(self, chosen: np.ndarray) -> FastChanges:
        return FastChanges(self.start[chosen], self.stop[chosen], self.width[chosen])

    @classmethod
    def joined(cls, parts: Sequence[FastChanges]) -> FastChanges:
        """All the spans, in the order of their starts."""
        tables = [np.array([part.start, part.stop, part.width]) for part in parts]
        whole = cls(*np.hstack([np.empty((3, 0)), *tables]))
        return whole[np.argsort(whole.start, kind="stable")]


def fast_changes(
    course: Expression,
    edges: Sequence[float],
    sites: Mapping[str, np.ndarray],
    *,
    are_all_sites: bool = True,
) -> tuple[FastChanges, np.ndarray] | None:
    """The spans in which `course` changes and the times of its jumps, or None if they are too many.

    Args:
        course: A formula in `t`, the held time and the names of `sites`.
        edges: 0, the times at which held switches jump, and the end of the run.
        sites: The values of the other names, with an entry for each place to look at.
        are_all_sites: False if the places are a sample that includes each name's extremes.
    """
    times = np.array(edges if HELD in course.names else [edges[0], edges[-1]])
    count = max(map(len, sites.values()), default=1)
    site, stretch = np.divmod(np.arange(count * (len(times) - 1)), len(times) - 1)
    start, stop = times[stretch], times[stretch + 1]
    middles = (times[:-1] + times[1:]) / 2
    instant = INSTANT * times[-1]
    lowest, highest = np.inf, -np.inf
    finished: list[np.ndarray] = []
    spans = 0
    while len(start):
        if (spans := spans + len(start)) > _MOST_SPANS * (1 + count / 32) or len(
            start
        ) > _MOST_SPANS:
            return None
        given = {name: values[site] for name, values in sites.items()} | {HELD: middles[stretch]}
        samples = course.evaluate(given | {"t": np.array([start, (start + stop) / 2, stop])})
        if np.isinf(samples).any():
            # A run cannot hold such a value, so the course is only a part of something tamer.
            return FastChanges.joined([]), np.empty(0)
        low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
        lowest = np.fmin.reduce(low, initial=lowest)
        highest = np.fmax.reduce(high, initial=highest)
        height = max(highest - lowest, _ROUNDING * abs(highest))

        # The height only grows as more is seen, so a span that passes now would pass later too.
        is_open = _largest_change(course, given, start, stop) > _SMALL_CHANGE * height
        is_open &= (stop - start > instant) & ~np.isnan(low)
        table = np.array([start, stop, high - low, site, stretch])
        finished.append(table[:, ~is_open & (high - low > _ROUNDING * height)])
        cuts = np.linspace(start[is_open], stop[is_open], _CUTS + 1, axis=1)
        start, stop = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        site, stretch = np.repeat(site[is_open], _CUTS), np.repeat(stretch[is_open], _CUTS)

    start, stop, change, site, stretch = np.hstack(finished)
    is_instant = stop - start <= instant
    with np.errstate(over="ignore"):
        smooth = FastChanges(start, stop, (stop - start) * (height / change))[~is_instant]
    is_jump = is_instant & (change > _SMALL_CHANGE * height)
    windows = _windows(start[is_jump], site[is_jump], times, instant)
    found = FastChanges.joined([smooth, windows])
    if not are_all_sites:
        found = _with_gaps_filled(found, course, times, sites, height)
    return found, start[is_jump]


def _largest_change(
    course: Expression, given: Mapping[str, Any], start: np.ndarray, stop: np.ndarray
) -> Any:
    """A bound on how far the course can change in each span."""
    constants = {name: Sloped.constant(values) for name, values in given.items()}
    bounds = course.evaluate(constants | {"t": Sloped.variable(start, stop)}, SLOPES)
    with np.errstate(over="ignore"):
        return np.fmin(bounds.value.width, abs(bounds.slope).high * (stop - start))


def _windows(jumps: np.ndarray, site: np.ndarray, edges: np.ndarray, instant: float) -> FastChanges:
    """The spans from one jump at a site to the next, as of `abs(t - x) < 0.01`.

    A pulse's edge may open or close a window too, but steps land on those anyway.
    """
    windows = []
    for number in np.unique(site):
        own = jumps[site == number]
        times = np.union1d(own, edges)
        start, stop = times[:-1], times[1:]
        is_window = (np.isin(start, own) | np.isin(stop, own)) & (stop - start > 100 * instant)
        is_window &= (start > edges[0]) & (stop < edges[-1])
        windows.append(FastChanges(start, stop, (stop - start) / _WIDTHS_IN_A_WINDOW)[is_window])
    return FastChanges.joined(windows)


def _with_gaps_filled(
    found: FastChanges,
    course: Expression,
    edges: np.ndarray,
    sites: Mapping[str, np.ndarray],
    height: float,
) -> FastChanges:
    """A travelling dose passes other cells on its way from one site of the sample to the next."""
    if not len(found.width):
        return found
    fastest = found[found.width < 2 * found.width.min()]
    start, stop = np.maximum.accumulate(fastest.stop)[:-1], fastest.start[1:]
    gaps = FastChanges(start, stop, fastest.width[1:])[start < stop]
    halfway = (gaps.start + gaps.stop) / 2
    stretch = np.searchsorted(edges, halfway) - 1
    given = {name: Sloped(Interval(values.min(), values.max())) for name, values in sites.items()}
    given[HELD] = Sloped.constant((edges[stretch] + edges[stretch + 1]) / 2)
    given["t"] = Sloped.variable(halfway, halfway)
    steepest = abs(course.evaluate(given, SLOPES).slope).high
    return FastChanges.joined([found, gaps[steepest > _SMALL_CHANGE * height / gaps.width]])
