"""One field on one view of the tissue, with its coordinate axes and its colour bar."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from fem_tumour.plotting.colour_scales import ColourScale
from fem_tumour.plotting.figures import literal
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panel_layout import MOST_SLENDER
from fem_tumour.plotting.views import Camera, View


def draw_view(
    axes: Axes, view: View, scale: ColourScale, values: np.ndarray, labels: Labels
) -> AxesImage:
    """Draw values on the cells. The image that it returns can be given another frame's pixels."""
    image = axes.imshow(scale.pixels(view, values), origin="lower", extent=view.extent)
    image.set_interpolation("antialiased" if view.cell.size > 400**2 else "nearest")

    names = [literal(labels.with_unit(axis, "length")) for axis in "xyz"]
    if view.camera is None:
        _draw_flat_axes(axes, view, names)
    else:
        _draw_axes_in_space(axes, view, view.camera, names)
    scale.add_bar(axes, axes.get_box_aspect() or view.aspect)
    return image


def _draw_flat_axes(axes: Axes, view: View, names: list[str]) -> None:
    across, up = view.axes
    axes.set(xlabel=names[across], ylabel=names[up])
    if not 1 / MOST_SLENDER <= view.aspect <= MOST_SLENDER:
        axes.set_aspect("auto")
        axes.set_box_aspect(1.5 / MOST_SLENDER if view.aspect < 1 else MOST_SLENDER / 2)


def _draw_axes_in_space(axes: Axes, view: View, camera: Camera, names: list[str]) -> None:
    left, right, bottom, top = view.extent
    size = max(right - left, top - bottom)
    axes.set_axis_off()
    for axis, name in enumerate(names):
        _draw_axis(axes, camera, axis, name, size)
    axes.set_xlim(left - 0.02 * size, right + 0.08 * size)
    axes.set_ylim(bottom - 0.02 * size, top + 0.01 * size)


def _draw_axis(axes: Axes, camera: Camera, axis: int, name: str, picture_size: float) -> None:
    """One coordinate axis, along an edge of the bounding box that passes outside the tissue."""
    low, high = camera.low[axis], camera.high[axis]
    to_screen = camera.basis[:2].T
    along = to_screen[axis]

    # Ticks point left from the z axis, and down from the other two.
    outward = np.array([along[1], -along[0]]) / np.linalg.norm(along)
    outward *= -np.sign(outward[0 if axis == 2 else 1])

    # Of the four parallel edges, the outermost.
    starts = camera.corners[camera.corners[:, axis] == low] @ to_screen
    start = starts[np.argmax(starts @ outward)]
    edge = (high - low) * along
    _draw_segment(axes, start, start + edge)

    # Text runs along the edge, and never upside down.
    rotation = (np.degrees(np.arctan2(along[1], along[0])) + 89) % 180 - 89
    share_of_picture = (high - low) * np.linalg.norm(along) / picture_size
    for tick in _ticks(low, high, fewest=2 if share_of_picture > 0.2 else 1):
        place = start + (tick - low) * along
        _draw_segment(axes, place, place + 0.015 * picture_size * outward)
        is_zero = round(tick / (high - low), 9) == 0
        text = "0" if is_zero else f"{tick:g}".replace("-", "−")
        _write(axes, text, place, 10 * outward, rotation, fontsize=8)
    _write(axes, name, start + edge / 2, 23 * outward, rotation if len(name) > 1 else 0)


def _draw_segment(axes: Axes, start: np.ndarray, end: np.ndarray) -> None:
    axes.plot(*np.transpose([start, end]), color="0.25", linewidth=0.8)


def _write(
    axes: Axes,
    text: str,
    place: np.ndarray,
    offset: np.ndarray,
    rotation: float,
    fontsize: float | None = None,
) -> None:
    """Text centred at an offset, in typographic points, from a place in the picture."""
    axes.annotate(
        text,
        tuple(place),
        tuple(offset),
        textcoords="offset points",
        ha="center",
        va="center",
        rotation=rotation,
        fontsize=fontsize,
        annotation_clip=False,
    )


def _ticks(low: float, high: float, fewest: int) -> np.ndarray:
    """As few round values as will do."""
    for intervals in range(2, 9):
        ticks = np.asarray(MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high))
        # A tick at an end would meet that of the next axis.
        ticks = ticks[abs(ticks - (low + high) / 2) < 0.46 * (high - low)]
        if len(ticks) >= fewest:
            break
    return ticks
