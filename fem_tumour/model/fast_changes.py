"""Where a function of time changes fast, however briefly.

The run is cut into spans until interval arithmetic shows that the function changes on each by no
more than a small share of its height, which is the range of its values. Short spans are left only
where it changes fast.

A function that varies in space too is followed at several *sites*, all at once. A *stretch* is
the time between two jumps of the held switches.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_tumour.model.expression import Expression
from fem_tumour.model.intervals import Interval
from fem_tumour.model.slopes import SLOPES, Sloped
from fem_tumour.model.switches import HELD

INSTANT = 1e-12
"""A change within this share of the run is a jump, which no step can resolve."""

# The share of its height by which a function may change in one span.
_SMALL_CHANGE = 1 / 8
# The number of parts that a span is cut into.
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
    """The time in which the function would cover its whole height, at its rate in the span."""

    def __getitem__(self, chosen: np.ndarray) -> FastChanges:
        return FastChanges(self.start[chosen], self.stop[chosen], self.width[chosen])

    @classmethod
    def joined(cls, parts: Sequence[FastChanges]) -> FastChanges:
        """All the spans, in the order of their starts."""
        tables = [np.array([part.start, part.stop, part.width]) for part in parts]
        whole = cls(*np.hstack([np.empty((3, 0)), *tables]))
        return whole[np.argsort(whole.start, kind="stable")]


class _Spans(NamedTuple):
    """The spans that need no more cutting, and in which the course changes."""

    start: np.ndarray
    stop: np.ndarray
    change: np.ndarray
    site: np.ndarray
    height: float
    """The range of the course, over all times and sites."""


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
    instant = INSTANT * times[-1]
    spans = _subdivide(course, times, sites, instant)
    if spans is None:
        return None

    length = spans.stop - spans.start
    with np.errstate(over="ignore"):
        width = length * (spans.height / spans.change)
    is_instant = length <= instant
    smooth = FastChanges(spans.start, spans.stop, width)[~is_instant]

    is_jump = is_instant & (spans.change > _SMALL_CHANGE * spans.height)
    jumps = spans.start[is_jump]
    windows = _windows(jumps, spans.site[is_jump], times, instant)

    found = FastChanges.joined([smooth, windows])
    if not are_all_sites:
        found = _with_gaps_filled(found, course, times, sites, spans.height)
    return found, jumps


def _subdivide(
    course: Expression, edges: np.ndarray, sites: Mapping[str, np.ndarray], instant: float
) -> _Spans | None:
    """Cut spans until each holds a small change, or lasts an instant. None if they are too many."""
    # At first there is one span for each site and stretch.
    site_count = max(map(len, sites.values()), default=1)
    stretch_count = len(edges) - 1
    site, stretch = np.divmod(np.arange(site_count * stretch_count), stretch_count)
    start, stop = edges[stretch], edges[stretch + 1]
    held_times = (edges[:-1] + edges[1:]) / 2

    spans_allowed = _MOST_SPANS * (1 + site_count / 32)
    spans_tried = 0
    lowest, highest = np.inf, -np.inf
    finished: list[np.ndarray] = []
    while len(start):
        spans_tried += len(start)
        if spans_tried > spans_allowed or len(start) > _MOST_SPANS:
            return None

        given = {name: values[site] for name, values in sites.items()}
        given[HELD] = held_times[stretch]
        samples = course.evaluate(given | {"t": np.array([start, (start + stop) / 2, stop])})
        if np.isinf(samples).any():
            # A run cannot hold such a value, so the course is only a part of something tamer.
            nothing = np.empty(0)
            return _Spans(nothing, nothing, nothing, nothing, height=0.0)

        low, high = np.fmin.reduce(samples), np.fmax.reduce(samples)
        lowest = np.fmin.reduce(low, initial=lowest)
        highest = np.fmax.reduce(high, initial=highest)
        height = max(highest - lowest, _ROUNDING * abs(highest))

        # The height only grows as more is seen, so a span that passes now would pass later too.
        is_cut = _largest_change(course, given, start, stop) > _SMALL_CHANGE * height
        is_cut &= (stop - start > instant) & ~np.isnan(low)
        change = high - low
        is_kept = ~is_cut & (change > _ROUNDING * height)
        finished.append(np.array([start, stop, change, site])[:, is_kept])

        cuts = np.linspace(start[is_cut], stop[is_cut], _CUTS + 1, axis=1)
        start, stop = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        site = np.repeat(site[is_cut], _CUTS)
        stretch = np.repeat(stretch[is_cut], _CUTS)

    start, stop, change, site = np.hstack(finished)
    return _Spans(start, stop, change, site, height)


def _largest_change(
    course: Expression, given: Mapping[str, np.ndarray], start: np.ndarray, stop: np.ndarray
) -> np.ndarray:
    """A bound on the change in each span: the tighter of those from the values and the slope."""
    operands = {name: Sloped.constant(values) for name, values in given.items()}
    operands["t"] = Sloped.variable(start, stop)
    bounds = course.evaluate(operands, SLOPES)
    with np.errstate(over="ignore"):
        return np.fmin(bounds.value.width, abs(bounds.slope).high * (stop - start))


def _windows(jumps: np.ndarray, site: np.ndarray, edges: np.ndarray, instant: float) -> FastChanges:
    """The spans from one jump at a site to the next, as of `abs(t - x) < 0.01`.

    A pulse's edge may open or close a window too, but steps land on those anyway.
    """
    windows = []
    for number in np.unique(site):
        own_jumps = jumps[site == number]
        times = np.union1d(own_jumps, edges)
        start, stop = times[:-1], times[1:]

        touches_jump = np.isin(start, own_jumps) | np.isin(stop, own_jumps)
        is_lasting = stop - start > 100 * instant
        is_inside_run = (start > edges[0]) & (stop < edges[-1])
        spans = FastChanges(start, stop, (stop - start) / _WIDTHS_IN_A_WINDOW)
        windows.append(spans[touches_jump & is_lasting & is_inside_run])
    return FastChanges.joined(windows)


def _with_gaps_filled(
    found: FastChanges,
    course: Expression,
    edges: np.ndarray,
    sites: Mapping[str, np.ndarray],
    height: float,
) -> FastChanges:
    """Add the gaps between the fastest spans, if the course may change fast somewhere in them.

    A travelling dose passes other cells on its way from one site of the sample to the next.
    """
    if not len(found.width):
        return found

    fastest = found[found.width < 2 * found.width.min()]
    start = np.maximum.accumulate(fastest.stop)[:-1]
    stop = fastest.start[1:]
    gaps = FastChanges(start, stop, fastest.width[1:])[start < stop]

    # The slope halfway through each gap, anywhere between the extremes of the sites.
    halfway = (gaps.start + gaps.stop) / 2
    stretch = np.searchsorted(edges, halfway) - 1
    given = {name: Sloped(Interval(values.min(), values.max())) for name, values in sites.items()}
    given[HELD] = Sloped.constant((edges[stretch] + edges[stretch + 1]) / 2)
    given["t"] = Sloped.variable(halfway, halfway)
    steepest = abs(course.evaluate(given, SLOPES).slope).high

    is_fast = steepest > _SMALL_CHANGE * height / gaps.width
    return FastChanges.joined([found, gaps[is_fast]])
