"""A 1D tissue: profiles along it, and space against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panels import Colours, panel_grid
from fem_tumour.plotting.views import spanned_axes
from fem_tumour.results.result import Result

_MOST_COLUMNS, _MOST_ROWS = 1500, 600


@dataclass(frozen=True, eq=False)
class Line:
    """The cells in their order along the tissue. A curve is unrolled, and its pieces follow each other."""

    order: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    label: str

    @classmethod
    def of(cls, result: Result) -> Line:
        axes, labels = spanned_axes(result.points), Labels.of(result)
        if len(axes) == 1:
            ends = np.sort(result.points[result.cells, axes[0]], axis=1)
            order = np.argsort(ends[:, 0])
            return cls(
                order,
                ends[order, 0],
                ends[order, 1],
                literal(labels.titled("xyz"[axes[0]], "length")),
            )
        order = _walk(result.cells)
        edges = np.append(0, np.cumsum(result.volumes[order]))
        return cls(
            order,
            edges[:-1],
            edges[1:],
            literal(labels.titled("distance along the tissue", "length")),
        )

    def curve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions and values, with a break wherever the tissue has one."""
        gaps = np.flatnonzero(self.starts[1:] > self.ends[:-1]) + 1
        return np.insert((self.starts + self.ends) / 2, gaps, np.nan), np.insert(
            values[self.order], gaps, np.nan
        )

    def draw(self, axes: Axes, values: np.ndarray, label: str) -> Line2D:
        axes.set(xlabel=self.label, ylabel=literal(label), xlim=(self.starts[0], self.ends[-1]))
        axes.grid(True, color="0.9")
        return axes.plot(*self.curve(values), marker="." if len(values) < 40 else "")[0]


def _walk(cells: np.ndarray) -> np.ndarray:
    """The cells, depth first from a free end."""
    touching: dict[int, list[int]] = {}
    corners = cells.tolist()
    for cell, ends in enumerate(corners):
        for point in ends:
            touching.setdefault(point, []).append(cell)
    waiting = sorted(
        range(len(cells)),
        key=lambda cell: (-min(len(touching[point]) for point in corners[cell]), -cell),
    )
    visited: dict[int, None] = {}
    while waiting:
        if (cell := waiting.pop()) not in visited:
            visited[cell] = None
            waiting += [other for point in corners[cell] for other in touching[point]]
    return np.array(list(visited))


def profile_grid(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(max(4.3 * columns, 6.5), 2.9 * rows + 0.5)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def evenly_chosen(count: int, most: int) -> np.ndarray:
    """At most `most` indices at equal steps, but for the last step: the first and the last are always there."""
    step = max(1, math.ceil((count - 1) / (most - 1)))
    return np.append(np.arange(0, count - 1, step), count - 1)


def space_time(result: Result, names: Sequence[str]) -> Figure:
    line, labels, chosen = (
        Line.of(result),
        Labels.of(result),
        evenly_chosen(len(result.times), _MOST_ROWS),
    )
    edges = np.union1d(line.starts, line.ends)
    edges = edges[evenly_chosen(len(edges), _MOST_COLUMNS)]
    middles = (edges[1:] + edges[:-1]) / 2
    place = np.searchsorted(line.starts, middles, side="right") - 1
    in_tissue, cells = middles <= line.ends[place], line.order[place]
    history = np.array(
        [[frame[name][cells] for name in names] for frame in map(result.frame, chosen)]
    )
    times = result.times[chosen]
    moments = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    figure, panels = panel_grid(len(names), 1.15)
    for axes, name, values in zip(panels, names, history.transpose(1, 0, 2)):
        colours = Colours.of(result, name, chosen)
        shown = np.where(in_tissue, values - colours.base, np.nan)
        axes.pcolormesh(
            edges, moments, shown, cmap=colours.scale.cmap, norm=colours.scale.norm, rasterized=True
        )
        axes.set(xlabel=line.label, ylabel=literal(labels.time))
        colours.add_bar(axes, 1)
    return figure
