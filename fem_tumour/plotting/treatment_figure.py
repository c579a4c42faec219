"""A treatment against time: the burden with its nadir and its regrowth, above the doses."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_tumour.diagnostics.response import Response
from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.time_panels import (
    add_legend,
    draw_curves,
    mark_schedule,
    span_the_run,
    with_jumps,
)
from fem_tumour.results.result import Result
from fem_tumour.results.result_columns import compartments, measures
from fem_tumour.results.schedule import Schedule

_MOST_DOSE_PANELS = 4
# A burden whose nadir is this many times below its peak gets a logarithmic axis.
_DEEP_RESPONSE = 30


def treatment_figure(
    result: Result,
    schedule: Schedule,
    burdens: Mapping[str, np.ndarray],
    responses: Mapping[str, Response],
) -> Figure:
    """The first burden has its baseline, nadir and regrowth marked."""
    courses = [(dose.name, dose.times, dose.values) for dose in schedule.doses]
    for name, values in compartments(result).items():
        courses.append((name, *with_jumps(result.times, values, schedule)))
    courses = courses[:_MOST_DOSE_PANELS]

    heights = [3.4, *[1.2] * len(courses)]
    figure = new_figure(9, sum(heights) + 0.9)
    grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
    panels = list(grid[:, 0])
    for axes in panels:
        span_the_run(axes, result)
    for axes in panels[:-1]:
        axes.set_xlabel("")

    name, burden = next(iter(burdens.items()))
    is_deep = 0 < _DEEP_RESPONSE * burden.min() < burden.max()
    draw_curves(panels[0], result.times, "burden", burdens, log=is_deep, legend=False)
    if not is_deep:
        panels[0].set_ylim(bottom=min(0, burden.min()))
    labels = Labels.of(result)
    if labels.units and name not in measures(result):
        unit = f"{labels.unit(result.species[0])} × {labels.unit('measure')}"
        panels[0].set_ylabel(literal(f"burden ({unit})"))
    _mark_response(panels[0], responses[name])

    for axes, (name, times, values) in zip(panels[1:], courses):
        axes.plot(times, values, color="0.2", linewidth=1.2)
        axes.set_title(literal(f"{name:.90}"), loc="left", fontsize=10)
    mark_schedule(panels, schedule)
    add_legend(figure, panels[0])
    return figure


def _mark_response(axes: Axes, response: Response) -> None:
    baseline = response.baseline.burden
    axes.axhline(baseline, color="0.4", linestyle="--", linewidth=1, label="baseline")
    if response.nadir:
        axes.plot(*response.nadir, "v", color="black", label="nadir", clip_on=False)
    if response.regrown_at is not None:
        axes.plot(response.regrown_at, baseline, "o", color="black", label="regrown")
