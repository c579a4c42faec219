"""A 1D tissue: profiles along it, and space against time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fem_tumour.plotting.colour_scales import ColourScale
from fem_tumour.plotting.figures import literal, new_figure
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.panel_layout import add_panels, image_panels, rows_and_columns
from fem_tumour.plotting.region_outlines import mark_borders, region_numbers
from fem_tumour.plotting.views import spanned_axes
from fem_tumour.results.result import Result

# Of a picture of space against time.
_MOST_COLUMNS = 1500
_MOST_ROWS = 600


@dataclass(frozen=True, eq=False)
class UnrolledTissue:
    """The cells in their order along a 1D tissue. The pieces of a curve follow each other."""

    order: np.ndarray
    starts: np.ndarray
    """Where each cell starts, in that order."""
    ends: np.ndarray
    label: str
    """The title of the axis along the tissue."""
    regions: np.ndarray | None
    """A number for each cell's region, in the mesh's order. None if there is only one."""

    @classmethod
    def of(cls, result: Result) -> UnrolledTissue:
        axes = spanned_axes(result.points)
        if len(axes) == 1:
            name = "xyz"[axes[0]]
            spans = np.sort(result.points[result.cells, axes[0]], axis=1)
            order = np.argsort(spans[:, 0])
            starts, ends = spans[order].T
        else:
            name = "distance along the tissue"
            order = _depth_first_order(result.cells)
            edges = np.append(0, np.cumsum(result.volumes[order]))
            starts, ends = edges[:-1], edges[1:]
        label = literal(Labels.of(result).with_unit(name, "length"))
        return cls(order, starts, ends, label, region_numbers(result))

    def profile(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions and values, with a break wherever the tissue has one."""
        gaps = np.flatnonzero(self.starts[1:] > self.ends[:-1]) + 1
        positions = (self.starts + self.ends) / 2
        return np.insert(positions, gaps, np.nan), np.insert(values[self.order], gaps, np.nan)

    def draw(self, axes: Axes, values: np.ndarray, label: str) -> Line2D:
        """Draw the profile of values on the cells."""
        axes.set(xlabel=self.label, ylabel=literal(label), xlim=(self.starts[0], self.ends[-1]))
        axes.grid(True, color="0.9")
        (line,) = axes.plot(*self.profile(values), marker="." if len(values) < 40 else "")
        self.mark_regions(axes, "0.4")
        return line

    def mark_regions(self, axes: Axes, colour: str) -> None:
        """Draw a line at each border between regions."""
        if self.regions is not None:
            mark_borders(axes, self.ends, self.regions[self.order], colour)


def _depth_first_order(cells: np.ndarray) -> np.ndarray:
    """The cells of a curve, from a free end if it has one."""
    ends_of = cells.tolist()
    cells_at: dict[int, list[int]] = defaultdict(list)
    for cell, ends in enumerate(ends_of):
        for point in ends:
            cells_at[point].append(cell)

    def fewest_cells_at_an_end(cell: int) -> int:
        return min(len(cells_at[point]) for point in ends_of[cell])

    # A stack, with the free ends on top.
    waiting = sorted(range(len(cells)), key=fewest_cells_at_an_end)[::-1]
    visited: dict[int, None] = {}
    while waiting:
        cell = waiting.pop()
        if cell not in visited:
            visited[cell] = None
            for point in ends_of[cell]:
                waiting += cells_at[point]
    return np.array(list(visited))


def profile_panels(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with room for `count` profiles."""
    rows, columns = rows_and_columns(count)
    figure = new_figure(max(4.3 * columns, 6.5), 2.9 * rows + 0.5)
    return figure, add_panels(figure, count, rows, columns)


def evenly_chosen(count: int, most: int) -> list[int]:
    """At most `most` indices from the first to the last, at equal steps but for the last step."""
    step = max(1, math.ceil((count - 1) / (most - 1)))
    return [*range(0, count - 1, step), count - 1]


def space_time(result: Result, names: Sequence[str]) -> Figure:
    """For each species, a map with the tissue across and time upward."""
    tissue = UnrolledTissue.of(result)

    # A column shows the cell at its middle.
    edges = np.union1d(tissue.starts, tissue.ends)
    edges = edges[evenly_chosen(len(edges), _MOST_COLUMNS)]
    middles = (edges[1:] + edges[:-1]) / 2
    place = np.searchsorted(tissue.starts, middles, side="right") - 1
    is_in_tissue = middles <= tissue.ends[place]
    cells = tissue.order[place]

    # A row shows one frame, and reaches halfway to the next.
    frames = evenly_chosen(len(result.times), _MOST_ROWS)
    times = result.times[frames]
    time_edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    rows: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for fields in map(result.frame, frames):
        for name in rows:
            rows[name].append(fields[name][cells])

    figure, panels = image_panels(len(names), aspect=1.15)
    for axes, name in zip(panels, names):
        scale = ColourScale.of(result, name, frames)
        shown = np.where(is_in_tissue, np.array(rows[name]) - scale.base, np.nan)
        axes.pcolormesh(
            edges, time_edges, shown, cmap=scale.colour_map, norm=scale.norm, rasterized=True
        )
        axes.set(xlabel=tissue.label, ylabel=literal(Labels.of(result).time))
        tissue.mark_regions(axes, "0.7")
        scale.add_bar(axes, aspect=1)
    return figure
