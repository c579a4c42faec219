"""A front against time: the size of the invaded region, and the speed of its edge."""

import numpy as np
from matplotlib.figure import Figure

from fem_tumour.plotting.figures import literal
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.time_panels import add_legend, draw_curves, mark_schedule, time_panels
from fem_tumour.results.fronts import Front
from fem_tumour.results.result import Result
from fem_tumour.results.schedule import Schedule


def front_figure(result: Result, schedule: Schedule, front: Front, linear: float | None) -> Figure:
    """`linear` is the linear spreading speed, if there is one."""
    labels = Labels.of(result)
    figure, (size_axes, speed_axes) = time_panels(result, 2)

    title = labels.with_unit(f"invaded {labels.size}", "measure")
    draw_curves(size_axes, front.times, title, {"": front.sizes})
    size_axes.set_ylim(bottom=0)

    starts, ends, speeds, slowest, fastest = np.transpose(front.stages)
    times = np.append(starts, ends[-1])
    speed_axes.stairs(speeds, times, baseline=None, linewidth=1.5, label="median speed")
    if labels.dimension > 1 or (fastest > 1.05 * slowest).any():
        name = "nine tenths of the edge"
        speed_axes.stairs(
            fastest, times, baseline=slowest, fill=True, color="C0", alpha=0.2, label=name
        )
    if linear is not None:
        speed_axes.axhline(linear, color="0.3", linestyle="--", label="linear spreading speed")

    # An edge leaps when the species first reaches its level, which would flatten the rest.
    top = max(front.late.fastest, linear or 0)
    speed_axes.set_ylim(max(min(1.1 * speeds.min(), 0), -1.5 * top), 1.5 * top)
    speed_axes.set_ylabel(literal(labels.with_unit("speed of the edge", "speed")))

    mark_schedule([size_axes, speed_axes], schedule)
    add_legend(figure, speed_axes)
    return figure
