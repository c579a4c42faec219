"""The measures of a sweep over its varied values: as lines, or as a map over two keys."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_tumour.plotting.figures import Destination, literal, new_figure, saved
from fem_tumour.plotting.panel_layout import rows_and_columns

_FEWEST_FOR_A_MAP = 5
_MOST_IN_A_LEGEND = 12
# Values whose range is below this share of their size differ by rounding, which is no trend.
_ROUNDING = 1e-7
# Matplotlib's options for the mark of a run that did not finish.
CROSS: dict[str, Any] = {
    "color": "crimson",
    "marker": "x",
    "linestyle": "none",
    "clip_on": False,
    "in_layout": False,
}


@dataclass(frozen=True)
class VariedKey:
    """A key of the case and its values, as an axis. Values that are words stand a unit apart."""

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
        return _widest_gap(np.log(rising)) < _widest_gap(rising)

    @property
    def scale(self) -> str:
        return "log" if self.is_logarithmic else "linear"

    @property
    def edges(self) -> np.ndarray:
        """Of a map's tiles, rising."""
        rising = np.sort(np.log(self.positions) if self.is_logarithmic else self.positions)
        middles = (rising[1:] + rising[:-1]) / 2
        edges = np.array([2 * rising[0] - middles[0], *middles, 2 * rising[-1] - middles[-1]])
        return np.exp(edges) if self.is_logarithmic else edges

    @property
    def texts(self) -> list[str]:
        return [_shortened(value) for value in self.values]

    def label_x_axis(self, axes: Axes) -> None:
        axes.set(xlabel=literal(self.label), xscale=self.scale)
        if self.is_numeric:
            return
        if sum(map(len, self.texts)) > 30:
            axes.set_xticks(self.positions, self.texts, rotation=30, ha="right")
        else:
            axes.set_xticks(self.positions, self.texts)

    def label_y_axis(self, axes: Axes) -> None:
        axes.set(ylabel=literal(self.label), yscale=self.scale)
        if not self.is_numeric:
            axes.set_yticks(self.positions, self.texts)


def _widest_gap(rising: np.ndarray) -> float:
    """As a share of the whole range."""
    gaps = np.diff(rising)
    return float(gaps.max() / gaps.sum())


def _shortened(value: float | str) -> str:
    text = " ".join(value.split()) if isinstance(value, str) else f"{value:.6g}"
    return literal(text if len(text) <= 30 else f"{text[:14]}…{text[-14:]}")


def plot_sweep(
    varied: Mapping[str, Sequence[float | str]],
    measures: Mapping[str, np.ndarray],
    failed: np.ndarray,
    path: Destination | None = None,
) -> Figure:
    """A panel for each measure. The key with the most values runs along x.

    Args:
        varied: The values of each key.
        measures: By title, arrays with an axis for each varied key.
        failed: Which runs did not finish, as such an array.
        path: A file to write.
    """
    keys = [VariedKey(label, values) for label, values in varied.items()]
    longest_first = sorted(range(len(keys)), key=lambda index: -len(keys[index].values))
    across = keys[longest_first[0]]
    others = [keys[index] for index in longest_first[1:] if len(keys[index].values) > 1]
    is_map = len(others) == 1 and len(others[0].values) >= _FEWEST_FOR_A_MAP

    def arranged(array: np.ndarray) -> np.ndarray:
        """(values along x, rising; combinations of the other keys)."""
        table = array.transpose(longest_first).reshape(len(across.values), -1)
        return table[np.argsort(across.positions)]

    rows, columns = rows_and_columns(len(measures))
    figure = new_figure(4.2 * columns + 0.6, 3.1 * rows + 0.6)
    for place, (title, values) in enumerate(measures.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        if is_map:
            _draw_map(axes, across, others[0], arranged(values), arranged(failed), title)
        else:
            _draw_lines(axes, across, others, arranged(values), arranged(failed), title)
        across.label_x_axis(axes)

    _add_legend(figure, [] if is_map else others, bool(failed.any()), columns=2 * columns)
    return saved(figure, path)


def _draw_lines(
    axes: Axes,
    across: VariedKey,
    others: list[VariedKey],
    values: np.ndarray,
    failed: np.ndarray,
    title: str,
) -> None:
    """A line for each combination of the other keys. Its `gid` is its name in the legend."""
    x = np.sort(across.positions)
    count = values.shape[1]
    if count <= 3:
        colours = colormaps["tab10"](range(count))
    else:
        colours = colormaps["viridis"](np.linspace(0, 0.9, count))

    dashes = "-" if across.is_numeric else ":"
    combinations = itertools.product(*(key.texts for key in others))
    for line, colour, texts in zip(values.T, colours, combinations):
        axes.plot(x, line, dashes, marker="o", markersize=4, color=colour, gid=", ".join(texts))

    failed_x = x[failed.any(axis=1)]
    at_bottom = np.zeros(len(failed_x))
    axes.plot(failed_x, at_bottom, transform=axes.get_xaxis_transform(), **CROSS)

    # Every panel spans all the values, also where its measure does not exist.
    axes.update_datalim(np.column_stack([x, x]), updatey=False)
    finite = values[np.isfinite(values)]
    if len(finite) and 0 < np.ptp(finite) < _ROUNDING * abs(finite).max():
        axes.set_ylim(*sorted([0.95 * finite[0], 1.05 * finite[0]]))
    axes.set_ylabel(literal(title))
    axes.grid(alpha=0.3)


def _draw_map(
    axes: Axes,
    across: VariedKey,
    upward: VariedKey,
    values: np.ndarray,
    failed: np.ndarray,
    title: str,
) -> None:
    """A tile for each run. A measure that changes sign is white at zero."""
    shown = np.ma.masked_invalid(values[:, np.argsort(upward.positions)].T)
    finite = values[np.isfinite(values)]
    if len(finite) and finite.min() < 0 < finite.max():
        reach = float(abs(finite).max())
        tiles = axes.pcolormesh(
            across.edges, upward.edges, shown, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
    else:
        tiles = axes.pcolormesh(across.edges, upward.edges, shown, cmap="viridis")
    axes.figure.colorbar(tiles, ax=axes)

    column, row = np.nonzero(failed)
    axes.plot(np.sort(across.positions)[column], upward.positions[row], **CROSS)
    axes.set(title=literal(title), facecolor="0.85")
    upward.label_y_axis(axes)


def _add_legend(figure: Figure, keys: list[VariedKey], any_failed: bool, columns: int) -> None:
    """Of the lines, which differ in these keys, and of the cross. Of many lines it has a sample."""
    lines = [line for line in figure.axes[0].lines if line.get_gid()]
    if len(lines) > _MOST_IN_A_LEGEND:
        lines = lines[:: math.ceil(len(lines) / _MOST_IN_A_LEGEND)]
    names = [str(line.get_gid()) for line in lines]
    if any_failed:
        lines.append(Line2D([], [], **CROSS))
        names.append("did not finish")

    if lines:
        title = literal(", ".join(key.label for key in keys)) or None
        figure.legend(
            lines, names, title=title, loc="outside lower center", ncols=columns, frameon=False
        )
