"""One field on one view: its colours, its axes and its colour bar."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from fem_tumour.plotting.figures import COLOUR_MAPS, literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.views import Camera, View
from fem_tumour.results.result import Result

WIDTH = 12.6
"""Of a figure that fills the page, in inches."""
# A tissue more slender than this is stretched across.
_SLENDER = 10


@dataclass(frozen=True)
class Colours:
    scale: Any
    """Matplotlib's map from a value, less `base`, to a colour."""
    base: float
    label: str

    @classmethod
    def of(cls, result: Result, species: str, frames: Any) -> Colours:
        """One scale for these frames. Sharp peaks get a square-root scale, or all else would be one colour."""
        lowest, highest, masses = (
            result.diagnostics[f"{species}_{key}"][frames] for key in ("min", "max", "mass")
        )
        (low, high), base, labels = value_range(lowest, highest), 0.0, Labels.of(result)
        name = labels.name(species)
        if high - low < 2e-3 * abs(high):
            # Ticks could not tell such values apart, so they show the departure from a round one.
            base = round((low + high) / 2, -math.floor(math.log10(high - low)))
            name += f" − {base:.14g}"
        has_peaks = (
            not base and 0 < np.max(masses) / result.summary["measure"] - low < (high - low) / 12
        )
        norm = PowerNorm(0.5, low, high) if has_peaks else Normalize(low - base, high - base)
        colours = matplotlib.colormaps[
            COLOUR_MAPS[result.species.index(species) % len(COLOUR_MAPS)]
        ]
        label = literal(labels.titled(name, species)) + "\nsquare-root scale" * bool(has_peaks)
        return cls(ScalarMappable(norm, colours), base, label)

    def pixels(self, view: View, values: np.ndarray) -> np.ndarray:
        """(rows, columns, RGBA) bytes."""
        # Four bytes are looked up as one number, since an animation does this for every pixel of every frame.
        table = self.scale.to_rgba(values - self.base, bytes=True).view(np.uint32)
        image = np.append(table, np.uint32(0xFFFFFFFF))[view.cell, None].view(np.uint8)
        if view.light is not None:
            image[..., :3] = image[..., :3] * np.where(view.cell < 0, 1, view.light)[..., None]
        return image

    def add_bar(self, axes: Axes, aspect: float) -> None:
        """Beside axes of this height over width, and as tall as they are drawn."""
        width = 0.05 * min(max(aspect, 0.35), 3)
        # A low bar has no room for a long label along it.
        label = (
            self.label
            if aspect > 0.7
            else "\n".join(textwrap.fill(line, 16) for line in self.label.splitlines())
        )
        bar = axes.figure.colorbar(
            self.scale, cax=axes.inset_axes((1 + 0.8 * width, 0, width, 1)), label=label
        )
        bar.ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 5))
        bar.ax.yaxis.set_offset_position("left")


def value_range(lowest: Any, highest: Any) -> tuple[float, float]:
    """Limits for an axis or a colour bar. They open around a uniform field, so that rounding shows as no pattern."""
    low, high = float(np.nanmin(lowest)), float(np.nanmax(highest))
    if high - low > 1e-12 * max(abs(low), abs(high)) and high - low > 1e-280:
        return low, high
    return (high - 0.1 * abs(high), high + 0.1 * abs(high)) if abs(high) > 1e-260 else (0.0, 1.0)


def panel_grid(count: int, aspect: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure with room for `count` panels of this height over width, each with a colour bar."""
    columns = 1 if aspect < 0.4 else 2 if count == 4 and columns == 3 else min(count, columns)
    rows = math.ceil(count / columns)
    width = 9.0 if aspect < 0.4 else 4.6 if count == 1 else 2.6 if columns > 2 else 3.6
    height = min(width * max(aspect, 1 / _SLENDER), 5.0)
    width = max(min(width, height / aspect), 1.2)
    figure = new_figure(columns * (width + 1.8), rows * (max(height, 1.2) + 0.95) + 0.35)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def draw_view(
    axes: Axes, view: View, colours: Colours, values: np.ndarray, labels: Labels
) -> AxesImage:
    image = axes.imshow(colours.pixels(view, values), origin="lower", extent=view.extent)
    image.set_interpolation("antialiased" if view.cell.size > 400**2 else "nearest")
    names = [literal(labels.titled(axis, "length")) for axis in "xyz"]
    if view.camera is not None:
        _draw_box(axes, view, view.camera, names)
    else:
        axes.set(xlabel=names[view.axes[0]], ylabel=names[view.axes[1]])
        if not 1 / _SLENDER <= view.aspect <= _SLENDER:
            axes.set_aspect("auto")
            axes.set_box_aspect(1.5 / _SLENDER if view.aspect < 1 else _SLENDER / 2)
    colours.add_bar(axes, axes.get_box_aspect() or view.aspect)
    return image


def _draw_box(axes: Axes, view: View, camera: Camera, names: list[str]) -> None:
    """The three coordinate axes, along edges of the bounding box that pass outside the tissue."""
    left, right, bottom, top = view.extent
    size, screen = max(right - left, top - bottom), camera.basis[:2].T
    axes.set_axis_off()
    for axis, name in enumerate(names):
        along, low, high = screen[axis], camera.low[axis], camera.high[axis]
        outward = np.array([along[1], -along[0]]) / np.linalg.norm(along)
        outward *= -np.sign(outward[0 if axis == 2 else 1])
        starts = camera.corners[camera.corners[:, axis] == low] @ screen
        start = starts[np.argmax(starts @ outward)]
        axes.plot(*np.transpose([start, start + (high - low) * along]), color="0.25", linewidth=0.8)
        share = (high - low) * np.linalg.norm(along) / size
        side: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
            "annotation_clip": False,
        }
        turn = (np.degrees(np.arctan2(along[1], along[0])) + 89) % 180 - 89
        for tick in _ticks(low, high, share):
            at = start + (tick - low) * along
            axes.plot(*np.transpose([at, at + 0.015 * size * outward]), color="0.25", linewidth=0.8)
            text = f"{round(tick / (high - low), 9) and tick:g}".replace("-", "−")
            axes.annotate(text, at, 10 * outward, fontsize=8, rotation=turn, **side)
        axes.annotate(
            name,
            start + (high - low) * along / 2,
            23 * outward,
            rotation=turn * (len(name) > 1),
            **side,
        )
    axes.set(
        xlim=(left - 0.02 * size, right + 0.08 * size),
        ylim=(bottom - 0.02 * size, top + 0.01 * size),
    )


def _ticks(low: float, high: float, share: float) -> np.ndarray:
    """Two or more round values, or one on an axis that takes a small `share` of the picture."""
    for intervals in range(2, 9):
        ticks = np.asarray(MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high))
        # A tick at an end would meet that of the next axis.
        ticks = ticks[abs(ticks - (low + high) / 2) < 0.46 * (high - low)]
        if len(ticks) > (share > 0.2):
            break
    return ticks
