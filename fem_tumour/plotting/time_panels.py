"""Panels against time: their curves, their legends, and the marks of events and doses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panel_layout import PAGE_WIDTH, add_panels, rows_and_columns
from fem_tumour.results.result import Result
from fem_tumour.results.schedule import Schedule

type _Curves = Mapping[str, np.ndarray]
"""A value for each saved time, by the curve's name in the legend."""

_EVENT_COLOURS = ("C3", "C4", "C5", "C6")
# More events than this are short ticks, which leave the curves clear.
_MOST_LINES = 30


def time_panels(result: Result, count: int) -> tuple[Figure, list[Axes]]:
    """A figure of `count` empty panels that span the run's time."""
    rows, columns = rows_and_columns(count)
    figure = new_figure(max(PAGE_WIDTH * columns / 3, 6.5), 3.0 * rows + 0.2)
    panels = add_panels(figure, count, rows, columns)
    for axes in panels:
        span_the_run(axes, result)
    return figure, panels


def span_the_run(axes: Axes, result: Result) -> None:
    """Give a panel its axis of time, and a grid."""
    start, end = result.times[0], result.times[-1]
    margin = 0.02 * (end - start) or 1
    axes.set(xlabel=literal(Labels.of(result).time), xlim=(start - margin, end + margin))
    axes.grid(True, color="0.9")
    axes.set_axisbelow(True)


def mark_schedule(panels: Sequence[Axes], schedule: Schedule) -> None:
    """An upright line at each event, and a shade while a dose is on."""
    periods = sorted({period for dose in schedule.doses for period in dose.periods})
    spans = [(start, end - start) for start, end in periods]
    is_crowded = sum(map(len, schedule.events.values())) > _MOST_LINES
    has_own_colours = len(schedule.events) <= len(_EVENT_COLOURS)
    if has_own_colours:
        events = {f"events[{index}]": times for index, times in schedule.events.items()}
    else:
        events = {"events": np.concatenate(list(schedule.events.values()))}

    for axes in panels:
        limits = axes.get_ylim()
        behind: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "zorder": 0.8}
        if spans:
            axes.broken_barh(spans, (0, 1), color="#fbe3c4", label="dose on", **behind)
        for (name, times), colour in zip(events.items(), _EVENT_COLOURS):
            bottom = 0.94 if is_crowded else 0
            axes.vlines(times, bottom, 1, color=colour, linewidth=0.8, label=name, **behind)
        axes.set_ylim(limits)


def with_jumps(
    times: np.ndarray, values: np.ndarray, schedule: Schedule
) -> tuple[np.ndarray, np.ndarray]:
    """The points of a curve. One that changes only at events jumps at their times."""
    events_so_far = np.searchsorted(schedule.changes, times, side="right")
    events_between = np.diff(events_so_far)
    changed = np.flatnonzero(np.diff(values) != 0)
    if not len(changed) or not events_between[changed].all() or events_between.all():
        return times, values

    # Of several events between two frames, the table does not say which made the change.
    changed = changed[events_between[changed] == 1]
    places = np.repeat(changed + 1, 2)
    moments = np.repeat(schedule.changes[events_so_far[changed]], 2)
    levels = np.column_stack([values[changed], values[changed + 1]]).ravel()
    return np.insert(times, places, moments), np.insert(values, places, levels)


def add_legend(figure: Figure, axes: Axes) -> None:
    """Name what one panel shows, above the whole figure."""
    handles, names = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside upper center", ncols=5, frameon=False)


def draw_curves(
    axes: Axes,
    times: np.ndarray,
    title: str,
    curves: _Curves,
    *,
    log: bool = False,
    joined: bool = True,
    legend: bool = True,
    if_empty: str = "no value",
) -> None:
    """Curves, or dots if not `joined`. A panel with nothing to show says `if_empty`."""
    axes.set_ylabel(literal(title))
    if log:
        curves = {name: np.where(values > 0, values, np.nan) for name, values in curves.items()}
    all_values = np.array(list(curves.values()))
    if not np.isfinite(all_values).any():
        axes.text(
            0.5, 0.5, if_empty, transform=axes.transAxes, ha="center", va="center", color="0.4"
        )
        axes.set_yticks([])
        return

    for name, values in curves.items():
        style = _line_style(values) if joined else "."
        axes.plot(times, values, style, label=literal(name), linewidth=1.3, markersize=4)
    if log:
        _span_whole_decades(axes, all_values)
    if legend and len(axes.lines) > 1:
        _add_legend_above(axes)


def _line_style(values: np.ndarray) -> str:
    # A value between two gaps would be a line of no length.
    has_gaps = np.isnan(values[1:]).any()
    return ".-" if has_gaps or len(values) < 30 else "-"


def _span_whole_decades(axes: Axes, values: np.ndarray) -> None:
    low, high = np.log10([np.nanmin(values), np.nanmax(values)])
    exponents = np.clip([np.floor(low - 0.02), np.ceil(high + 0.02)], -307, 307)
    # Limits first, or the scale looks for its own, and warns of a single value.
    axes.set_ylim(*10**exponents)
    axes.set_yscale("log")


def _add_legend_above(axes: Axes) -> None:
    # Labels are passed outright, or one that begins with an underscore would be dropped.
    names = [str(line.get_label()) for line in axes.lines]
    axes.legend(
        axes.lines,
        names,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderpad=0,
    )
