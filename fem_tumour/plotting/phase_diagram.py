"""The names of the patterns over two varied keys, under the predicted onset curve."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fem_tumour.plotting.figures import Destination, new_figure, saved
from fem_tumour.plotting.sweeps import CROSS, VariedKey
from fem_tumour.stability.maps import StabilityMap

_COLOUR_OF_SHAPE = {
    "uniform": "#e3e3e3",
    "front": "#c9b18f",
    "peaks": "#f6b26b",
    "spots": "#f08a7e",
    "stripes": "#8ec1ea",
    "tubes": "#79cfc4",
    "sheets": "#b3a2e0",
    "holes": "#a5d68a",
    "mixed": "#f3e27a",
}
_MARKER_OF_MOTION = {
    "steady": "s",
    "standing": "$\\updownarrow$",
    "travelling": ">",
    "irregular": "*",
}
_RING: dict[str, Any] = {"marker": "o", "color": "crimson", "mfc": "none", "ms": 17, "ls": "none"}


def plot_phases(
    varied: Mapping[str, Sequence[float | str]],
    *,
    shapes: np.ndarray,
    motions: np.ndarray,
    is_resolved: np.ndarray,
    failed: np.ndarray,
    plane: StabilityMap | None,
    path: Destination | None = None,
) -> Figure:
    """A tile for each run: its colour is the shape, and its mark the motion.

    The first key runs along x. Each array has an axis for each key, with "" where there is no name.
    """
    across, upward = (VariedKey(label, values) for label, values in varied.items())
    figure = new_figure(8.0, 4.8)
    axes = figure.add_subplot()
    legend = _draw_shapes(axes, across, upward, shapes)

    x, y = np.meshgrid(across.positions, upward.positions, indexing="ij")
    marks: list[tuple[str, np.ndarray, dict[str, Any]]] = [
        (name, motions == name, {"marker": marker, "color": "0.15", "ls": "none", "ms": 8})
        for name, marker in _MARKER_OF_MOTION.items()
    ]
    marks += [("not resolved", ~is_resolved & ~failed, _RING), ("did not finish", failed, CROSS)]
    for label, chosen, style in marks:
        if chosen.any():
            legend += axes.plot(x[chosen], y[chosen], label=label, **style)

    legend.append(_draw_onset(axes, plane))
    across.label_x_axis(axes)
    upward.label_y_axis(axes)
    axes.set(xlim=across.edges[[0, -1]], ylim=upward.edges[[0, -1]])
    figure.legend(handles=legend, loc="outside right upper", frameon=False, labelspacing=0.9)
    return saved(figure, path)


def _draw_shapes(
    axes: Axes, across: VariedKey, upward: VariedKey, shapes: np.ndarray
) -> list[Artist]:
    rising = shapes[np.ix_(np.argsort(across.positions), np.argsort(upward.positions))]
    colours = [[to_rgb(_COLOUR_OF_SHAPE.get(name, "white")) for name in row] for row in rising.T]
    axes.pcolormesh(across.edges, upward.edges, np.array(colours), edgecolors="white", lw=0.5)

    legend: list[Artist] = [
        Patch(color=colour, label=name)
        for name, colour in _COLOUR_OF_SHAPE.items()
        if name in shapes
    ]
    if "" in shapes:
        legend.append(Patch(facecolor="white", edgecolor="0.6", label="no name"))
    return legend


def _draw_onset(axes: Axes, plane: StabilityMap | None) -> Artist:
    """Gives the legend's entry, which also says where there is no curve."""
    if plane is None:
        return Line2D([], [], linestyle="none", label="no onset curve\nfor this case")
    if not len(plane.onset_curve):
        return Line2D([], [], linestyle="none", label="no predicted onset\nin this range")
    growth = np.ma.masked_invalid(plane.growth.T)
    axes.contour(plane.x, plane.y, growth, levels=[0], colors="black", linewidths=1.6)
    return Line2D([], [], color="black", linewidth=1.6, label="predicted onset")
