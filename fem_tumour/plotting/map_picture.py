"""A stability map as a picture."""

from typing import Any

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.plotting.figures import Destination, literal, new_figure, saved
from fem_tumour.stability.maps import StabilityMap

_ABSENT = "0.75"


def plot_stability_map(
    maps: StabilityMap | list[StabilityMap], path: Destination | None = None
) -> Figure:
    """One map, or several side by side. Red is a pattern, blue is none, and the black curve is the onset."""
    panels = [maps] if isinstance(maps, StabilityMap) else list(maps)
    figure = new_figure(5.4 * len(panels), 4.3)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels):
        _draw(figure, axes, panel)
    return saved(figure, path)


def _draw(figure: Figure, axes: Any, panel: StabilityMap) -> None:
    growth, units = np.ma.masked_invalid(panel.growth.T), panel.units
    size = float(abs(growth.filled(0)).max()) or 1.0
    low, high = min(growth.filled(0).min(), -0.05 * size), max(growth.filled(0).max(), 0.05 * size)
    colours = axes.pcolormesh(
        panel.x, panel.y, growth, cmap="RdBu_r", norm=TwoSlopeNorm(0, low, high), rasterized=True
    )
    bar = figure.colorbar(
        colours, label="largest growth rate" + (f" ({units.label('1/time')})" if units else "")
    )
    bar.ax.set_yscale("linear")
    axes.set_facecolor(_ABSENT)
    legend: list[Any] = []
    if len(panel.onset_curve):
        axes.contour(panel.x, panel.y, growth, levels=[0], colors="black", linewidths=1.4)
        legend.append(Line2D([], [], color="black", label="onset"))
    if (unstable := np.isfinite(panel.growth) & ~panel.stable_without_space).any():
        axes.contourf(
            panel.x,
            panel.y,
            unstable.T.astype(float),
            levels=[0.5, 1.5],
            colors="none",
            hatches=["//"],
        )
        legend.append(Patch(facecolor="none", hatch="//", label="not stable without space"))
    if np.isnan(panel.growth).any():
        legend.append(Patch(facecolor=_ABSENT, label="no state"))
    if legend:
        axes.legend(
            handles=legend,
            fontsize="small",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            frameon=False,
        )
    for axis, name, values in zip("xy", panel.names, (panel.x, panel.y)):
        label = (
            f"{name} ({units.label(DIMENSIONS[name])})" if units and name in DIMENSIONS else name
        )
        geometric = len(values) > 2 and values.min() > 0 and np.ptp(np.diff(np.log(values))) < 1e-9
        axes.set(
            **{f"{axis}label": literal(label), f"{axis}scale": "log" if geometric else "linear"}
        )
        axes.set(**{f"{axis}lim": (values.min(), values.max())})
