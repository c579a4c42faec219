"""What the experiments share: the paper's tissue and equilibrium, and the look of their figures."""

from string import ascii_lowercase
from typing import Any

from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.plotting.figures import new_figure

LENGTH = 10
CELLS = 256
"""The paper names a grid only in experiment 6."""
NAMES = {"u": "tumour $u$", "v": "effector cells $v$", "w": "chemokine $w$"}
COLOURS = {"u": "#d55e00", "v": "#0072b2", "w": "#009e73"}


def line(cells: int = CELLS) -> Any:
    return ft.Interval(size=LENGTH, cells=cells)


def coexistence() -> dict[str, float]:
    """(u*, v*, w*) at the baseline."""
    (state,) = (
        one.state for one in ft.stability.equilibria(ft.TumourImmune()) if one.kind == "coexistence"
    )
    return dict(state)


def lowest(result: Any) -> float:
    """The least value of any species in any cell, over all steps."""
    return min(species["lowest"] for species in result.summary["species"].values())


def panels(*titles: str, rows: int = 1) -> tuple[Figure, list[Any]]:
    """Axes titled (a), (b) and so on, row by row."""
    columns = len(titles) // rows
    figure = new_figure(min(5.2 * columns, 12.6), 3.9 if rows == 1 else 3.3 * rows)
    every = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes, letter, title in zip(every, ascii_lowercase, titles):
        axes.set_title(f"({letter}) {title}", loc="left", fontsize="medium")
    return figure, every
