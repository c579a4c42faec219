"""The first frame of a run, with the measured cells that it was made from."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fem_tumour.plotting.field_plotter import FieldPlotter
from fem_tumour.results.result import Result

MOST_DOTS = 10_000


def cells_figure(result: Result, positions: Mapping[str, np.ndarray]) -> Figure:
    """A panel for each species, with a dot for each of its (cells, 2) positions."""
    figure = FieldPlotter(result).fields(list(positions), [0]).figure
    panels = [axes for axes in figure.axes if axes.images]
    for axes, cells in zip(panels, positions.values()):
        shown = np.random.default_rng(0).permutation(len(cells))[:MOST_DOTS]
        area = float(np.clip(4000 / len(shown), 0.4, 12))
        axes.set_autoscale_on(False)
        x, y = cells[shown].T
        axes.scatter(x, y, s=area, c="white", edgecolors="black", linewidths=area / 20)
    return figure
