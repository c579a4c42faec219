"""The rows and columns of a figure's panels, and their size. Lengths are in inches."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fem_tumour.plotting.figures import new_figure

PAGE_WIDTH = 12.6
"""Of a figure that fills the page."""
MOST_SLENDER = 10
"""A tissue whose length is more than this times its width is stretched across."""
# An image whose height over width is below this takes a row of its own.
_WIDE_ASPECT = 0.4


def rows_and_columns(count: int, most_columns: int = 3) -> tuple[int, int]:
    """Four panels make a square, where a row of three would leave one alone."""
    columns = 2 if count == 4 and most_columns == 3 else min(count, most_columns)
    return math.ceil(count / columns), columns


def add_panels(figure: Figure, count: int, rows: int, columns: int) -> list[Axes]:
    """The last row may stay short."""
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def image_panels(count: int, aspect: float, most_columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure with room for `count` images of this height over width, each with a colour bar."""
    is_wide = aspect < _WIDE_ASPECT
    rows, columns = rows_and_columns(count, 1 if is_wide else most_columns)
    if is_wide:
        width = 9.0
    elif count == 1:
        width = 4.6
    else:
        width = 2.6 if columns > 2 else 3.6

    # A tall image gives up width, to keep within the greatest height.
    height = min(width * max(aspect, 1 / MOST_SLENDER), 5.0)
    width = min(width, height / aspect)

    # The margins hold the colour bar, the labels and the titles.
    panel_width = max(width, 1.2) + 1.8
    panel_height = max(height, 1.2) + 0.95
    figure = new_figure(columns * panel_width, rows * panel_height + 0.35)
    return figure, add_panels(figure, count, rows, columns)
