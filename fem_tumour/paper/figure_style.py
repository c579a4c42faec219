"""The look that the figures of the experiments share."""

from string import ascii_lowercase

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_tumour.plotting.figures import new_figure

NAMES = {"u": "tumour $u$", "v": "effector cells $v$", "w": "chemokine $w$"}
COLOURS = {"u": "#d55e00", "v": "#0072b2", "w": "#009e73"}


def panels(*titles: str, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure with axes titled (a), (b) and so on, row by row."""
    columns = len(titles) // rows
    width = min(5.2 * columns, 12.6)  # inches
    height = 3.9 if rows == 1 else 3.3 * rows
    figure = new_figure(width, height)

    all_axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes, letter, title in zip(all_axes, ascii_lowercase, titles):
        axes.set_title(f"({letter}) {title}", loc="left", fontsize="medium")
    return figure, all_axes
