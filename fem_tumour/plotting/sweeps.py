"""The measures of a sweep over its varied values."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_tumour.plotting.figures import Destination, literal, new_figure, saved

_FEWEST_FOR_A_MAP = 5
_MOST_IN_A_LEGEND = 12
_FAILED: dict[str, Any] = {
    "color": "crimson",
    "marker": "x",
    "linestyle": "none",
    "clip_on": False,
    "in_layout": False,
}


@dataclass(frozen=True)
class _Axis:
    label: str
    values: Sequence[float | str]

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, str) for value in self.values)

    @property
    def positions(self) -> np.ndarray:
        return np.array(self.values if self.is_numeric else range(len(self.values)), float)

    @property
    def is_logarithmic(self) -> bool:
        """Whether the values span decades, and are more even as ratios than as differences."""
        rising = np.sort(self.positions)
        if not self.is_numeric or len(rising) < 3 or not 0 < 10 * rising[0] <= rising[-1]:
            return False
        linear, logarithmic = (
            steps.max() / steps.sum() for steps in (np.diff(rising), np.diff(np.log(rising)))
        )
        return bool(logarithmic < linear)

    @property
    def edges(self) -> np.ndarray:
        """Of a map's tiles, rising."""
        rising = np.sort(np.log(self.positions) if self.is_logarithmic else self.positions)
        middles = (rising[1:] + rising[:-1]) / 2
        edges = np.array([2 * rising[0] - middles[0], *middles, 2 * rising[-1] - middles[-1]])
        return np.exp(edges) if self.is_logarithmic else edges

    def text(self, index: int) -> str:
        value = self.values[index]
        text = " ".join(value.split()) if isinstance(value, str) else f"{value:.6g}"
        return literal(text if len(text) <= 30 else f"{text[:14]}…{text[-14:]}")

    def dress(self, axes: Any, side: str) -> None:
        axes.set(
            **{
                f"{side}label": literal(self.label),
                f"{side}scale": "log" if self.is_logarithmic else "linear",
            }
        )
        if not self.is_numeric:
            texts = [self.text(index) for index in range(len(self.values))]
            slant = (
                {"rotation": 30, "ha": "right"} if side == "x" and sum(map(len, texts)) > 30 else {}
            )
            getattr(axes, f"{side}axis").set_ticks(self.positions, texts, **slant)


def plot_sweep(
    varied: Mapping[str, Sequence[float | str]],
    measures: Mapping[str, np.ndarray],
    failed: np.ndarray,
    path: Destination | None = None,
) -> Figure:
    """A panel for each measure. The arrays have an axis for each varied key, and the longest is drawn along x."""
    keys = [_Axis(label, values) for label, values in varied.items()]
    order = sorted(range(len(keys)), key=lambda i: (len(keys[i].values) == 1, -len(keys[i].values)))
    across, *others = (keys[i] for i in order if i == order[0] or len(keys[i].values) > 1)
    rising = np.argsort(across.positions)

    def arranged(array: np.ndarray) -> np.ndarray:
        """(values along x, combinations of the other keys)."""
        return array.transpose(order).reshape(len(rising), -1)[rising]

    columns = 2 if len(measures) == 4 else min(len(measures), 3)
    rows = math.ceil(len(measures) / columns)
    figure = new_figure(4.2 * columns + 0.6, 3.1 * rows + 0.6)
    is_map = len(others) == 1 and len(others[0].values) >= _FEWEST_FOR_A_MAP
    for place, (title, values) in enumerate(measures.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        (_map if is_map else _lines)(
            axes, across, others, arranged(values), arranged(failed), title
        )
        across.dress(axes, "x")
    legend = [line for line in figure.axes[0].lines if line.get_gid()] if others else []
    legend = (
        legend
        if len(legend) <= _MOST_IN_A_LEGEND
        else legend[:: math.ceil(len(legend) / _MOST_IN_A_LEGEND)]
    )
    labels = [str(line.get_gid()) for line in legend]
    if failed.any():
        legend, labels = [*legend, Line2D([], [], **_FAILED)], [*labels, "did not finish"]
    if legend:
        heading = None if is_map else literal(", ".join(key.label for key in others)) or None
        figure.legend(
            legend,
            labels,
            title=heading,
            loc="outside lower center",
            ncols=2 * columns,
            frameon=False,
        )
    return saved(figure, path)


def _lines(
    axes: Any,
    across: _Axis,
    others: list[_Axis],
    values: np.ndarray,
    failed: np.ndarray,
    title: str,
) -> None:
    x, count = np.sort(across.positions), values.shape[1]
    colours = (
        colormaps["tab10"](range(count))
        if count <= 3
        else colormaps["viridis"](np.linspace(0, 0.9, count))
    )
    combinations = itertools.product(*(range(len(key.values)) for key in others))
    for line, colour, indices in zip(values.T, colours, combinations):
        name = ", ".join(key.text(index) for key, index in zip(others, indices))
        axes.plot(
            x,
            line,
            "-" if across.is_numeric else ":",
            marker="o",
            markersize=4,
            color=colour,
            gid=name,
        )
    lost = x[failed.any(axis=1)]
    axes.plot(lost, np.zeros(len(lost)), transform=axes.get_xaxis_transform(), **_FAILED)
    # Every panel spans all the values, also where its measure does not exist.
    axes.update_datalim(np.column_stack([x, x]), updatey=False)
    finite = values[np.isfinite(values)]
    if len(finite) and 0 < np.ptp(finite) < 1e-7 * abs(finite).max():
        # Rounding is no trend.
        axes.set_ylim(sorted([0.95 * finite[0], 1.05 * finite[0]]))
    axes.set_ylabel(literal(title))
    axes.grid(alpha=0.3)


def _map(
    axes: Any,
    across: _Axis,
    others: list[_Axis],
    values: np.ndarray,
    failed: np.ndarray,
    title: str,
) -> None:
    (upward,), rising = others, np.argsort(others[0].positions)
    finite = values[np.isfinite(values)]
    style: dict[str, Any] = {"cmap": "viridis"}
    if len(finite) and finite.min() < 0 < finite.max():
        style = {"cmap": "RdBu_r", "vmin": -abs(finite).max(), "vmax": abs(finite).max()}
    tiles = axes.pcolormesh(
        across.edges, upward.edges, np.ma.masked_invalid(values[:, rising].T), **style
    )
    axes.figure.colorbar(tiles, ax=axes)
    column, row = np.nonzero(failed)
    axes.plot(np.sort(across.positions)[column], upward.positions[row], **_FAILED)
    axes.set(title=literal(title), facecolor="0.85")
    upward.dress(axes, "y")
