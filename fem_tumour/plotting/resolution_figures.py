"""How well a run is resolved: its estimated error over time, and where cells were refined."""

import matplotlib
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fem_tumour.diagnostics.verdict import UNRESOLVED_FACTOR, resolution_limit
from fem_tumour.plotting.colour_scales import ColourScale
from fem_tumour.plotting.field_plotter import FieldPlotter
from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panel_layout import image_panels
from fem_tumour.plotting.panels import draw_view
from fem_tumour.plotting.profiles import UnrolledTissue
from fem_tumour.results.diagnostics_table import ERROR_COLUMN
from fem_tumour.results.refined_frames import RefinedFrame
from fem_tumour.results.result import Result

# The axis ends at this share of the limit, so that an exact frame does not squeeze the others.
_LOWEST_SHOWN = 1e-3
_WIDTH_LABEL = "halvings of the cells' width"


def error_figure(result: Result) -> Figure | None:
    """Each frame's estimated true error, with the limits. None unless two frames have one."""
    percent = 100 * result.diagnostics.get(ERROR_COLUMN, np.zeros(0))
    if np.count_nonzero(np.isfinite(percent)) < 2:
        return None
    limit = 100 * resolution_limit(result.summary["solver"].get("accuracy"))
    lowest = max(min(np.nanmin(percent), limit / 10), _LOWEST_SHOWN * limit)
    highest = 2 * max(np.nanmax(percent), UNRESOLVED_FACTOR * limit)

    figure = new_figure(7.5, 3.6)
    axes = figure.add_subplot()
    axes.set(yscale="log", ylim=(lowest / 1.5, highest), ylabel="estimated true error (%)")
    axes.yaxis.set_major_formatter("{x:g}")
    margin = 0.02 * result.times[-1]
    axes.set(xlabel=literal(Labels.of(result).time), xlim=(-margin, result.times[-1] + margin))
    axes.grid(True, color="0.9")

    axes.plot(result.times, np.maximum(percent, lowest), ".-", label="estimate")
    axes.axhline(limit, color="C2", linestyle="--", label=f"resolved up to {limit:g} %")
    worst = UNRESOLVED_FACTOR * limit
    axes.axhline(worst, color="C3", linestyle=":", label=f"unresolved above {worst:g} %")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def refinement_figure(result: Result, frame: RefinedFrame) -> Figure:
    """How much narrower than the case's own the cells of a refined frame are."""
    refined = Result(
        result.summary,
        [{"t": frame.t}],
        case=lambda: result.case,
        mesh=lambda: frame.part,
        frame=lambda _: dict(frame.fields),
    )
    plotter = FieldPlotter(refined)
    low = min(np.floor(frame.levels.min()), 0)
    high = max(np.ceil(frame.levels.max()), low + 1)

    if plotter.labels.dimension == 1:
        figure = new_figure(7.5, 3.0)
        axes = figure.add_subplot()
        UnrolledTissue.of(refined).draw(axes, frame.levels, _WIDTH_LABEL)
        axes.set_ylim(low - 0.1, high + 0.1)
    else:
        views = plotter.views
        scale = ColourScale(Normalize(low, high), matplotlib.colormaps["viridis"], 0, _WIDTH_LABEL)
        figure, panels = image_panels(len(views), views[0].aspect)
        for axes, view in zip(panels, views):
            draw_view(axes, view, scale, frame.levels, plotter.labels)
    moment = plotter.labels.moment(frame.t)
    figure.suptitle(literal(f"{len(frame.levels):,} cells at {moment}"))
    return figure
