"""A stability map as a picture: the largest growth rate over the plane of two parameters."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fem_tumour.model.physical import DIMENSIONS
from fem_tumour.plotting.figures import Destination, literal, new_figure, saved
from fem_tumour.stability.maps import StabilityMap

_NO_STATE_COLOUR = "0.75"


def plot_stability_map(
    maps: StabilityMap | list[StabilityMap], path: Destination | None = None
) -> Figure:
    """Draw where a pattern forms, over the plane of two parameters.

    Red is a pattern, blue is none, and the black curve is the onset. Yellow dots on it mark
    where it is subcritical, so that a pattern can persist on the blue side. Hatching marks a state
    that is not stable without space, and grey marks where there is no state.

    Not collective: one rank may call it alone, and several may write the same file.

    Args:
        maps: What `stability.stability_map` returns, or a list of those to draw side by side.
        path: A file to write, such as a `.png`, `.pdf` or `.svg`.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: If `path` cannot be written.

    Example:
        >>> import fem_tumour as ft
        >>> values = {"xi": [0, 10, 20, 30], "sigma1": [0.2, 0.5, 0.8]}
        >>> plane = ft.stability.stability_map(ft.TumourImmune(), ft.Interval(10), values)
        >>> ft.plotting.plot_stability_map(plane).axes[0].get_xlabel()
        'xi'
    """
    planes = [maps] if isinstance(maps, StabilityMap) else list(maps)
    figure = new_figure(5.4 * len(planes), 4.3)
    (panels,) = figure.subplots(1, len(planes), squeeze=False)
    for axes, plane in zip(panels, planes):
        growth = np.ma.masked_invalid(plane.growth.T)
        _draw_growth(axes, plane, growth)
        _draw_marks(axes, plane, growth)
        _label_axes(axes, plane)
    return saved(figure, path)


def _draw_growth(axes: Axes, plane: StabilityMap, growth: np.ma.MaskedArray) -> None:
    # The scale reaches to both sides of zero, even if the growth does not.
    known = growth.filled(0)
    least_reach = 0.05 * (float(abs(known).max()) or 1.0)
    norm = TwoSlopeNorm(0, min(known.min(), -least_reach), max(known.max(), least_reach))
    tiles = axes.pcolormesh(plane.x, plane.y, growth, cmap="RdBu_r", norm=norm, rasterized=True)
    axes.set_facecolor(_NO_STATE_COLOUR)

    unit = f" ({plane.units.label('1/time')})" if plane.units else ""
    bar = axes.figure.colorbar(tiles, label=f"largest growth rate{unit}")
    bar.ax.set_yscale("linear")


def _draw_marks(axes: Axes, plane: StabilityMap, growth: np.ma.MaskedArray) -> None:
    """The onset, the hatching, and a legend of what the map has."""
    legend: list[Artist] = []
    if len(plane.onset_curve):
        axes.contour(plane.x, plane.y, growth, levels=[0], colors="black", linewidths=1.4)
        legend += _draw_directions(axes, plane)

    is_unstable = np.isfinite(plane.growth) & ~plane.stable_without_space
    if is_unstable.any():
        indicator = is_unstable.T.astype(float)
        axes.contourf(plane.x, plane.y, indicator, levels=[0.5, 1.5], colors="none", hatches=["//"])
        legend.append(Patch(facecolor="none", hatch="//", label="not stable without space"))

    if np.isnan(plane.growth).any():
        legend.append(Patch(facecolor=_NO_STATE_COLOUR, label="no state"))
    if legend:
        axes.legend(
            handles=legend,
            fontsize="small",
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=3,
            frameon=False,
        )


def _draw_directions(axes: Axes, plane: StabilityMap) -> list[Artist]:
    """Mark where the onset is not known to be supercritical, and give the legend's entries."""
    points = plane.onset_directions
    if not len(points["supercritical"]) + len(points["subcritical"]):
        return [Line2D([], [], color="black", label="onset (direction not known)")]

    legend: list[Artist] = [Line2D([], [], color="black", label="onset")]
    for direction, label, marker, colour in (
        ("subcritical", "subcritical", "o", "gold"),
        ("undefined", "direction not known", "s", "white"),
    ):
        if len(points[direction]):
            x, y = points[direction].T
            dots = axes.scatter(x, y, 18, colour, marker=marker, edgecolors="black", zorder=3)
            dots.set(label=label, linewidth=0.6)
            legend.append(dots)
    return legend


def _label_axes(axes: Axes, plane: StabilityMap) -> None:
    def title(parameter: str) -> str:
        if plane.units and parameter in DIMENSIONS:
            return literal(f"{parameter} ({plane.units.label(DIMENSIONS[parameter])})")
        return literal(parameter)

    x_name, y_name = plane.names
    axes.set(xlabel=title(x_name), xscale=_scale_of(plane.x))
    axes.set(ylabel=title(y_name), yscale=_scale_of(plane.y))
    axes.set_xlim(plane.x.min(), plane.x.max())
    axes.set_ylim(plane.y.min(), plane.y.max())


def _scale_of(values: np.ndarray) -> str:
    is_geometric = len(values) > 2 and values.min() > 0 and np.ptp(np.diff(np.log(values))) < 1e-9
    return "log" if is_geometric else "linear"
