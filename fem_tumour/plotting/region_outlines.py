"""The borders between the regions of a mesh, drawn over its fields."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from fem_tumour.plotting.views import View
from fem_tumour.results.result import Result

# More borders than this along a line would hide its profile.
_MOST_BORDERS = 40


def region_numbers(result: Result) -> np.ndarray | None:
    """For each cell, a number that changes across any region's border. None if there is none."""
    regions = list(result.regions.values())
    if all(cells.all() or not cells.any() for cells in regions):
        return None
    numbers = np.zeros(len(result.volumes), int)
    for cells in regions:
        # Regions may overlap, so each splits the classes so far.
        _, numbers = np.unique(2 * numbers + cells, return_inverse=True)
    return numbers


def outline_regions(axes: Axes, view: View, numbers: np.ndarray) -> None:
    """A line along each side of a pixel that parts two regions."""
    region = np.append(numbers, -1)[view.cell]
    left, right, bottom, top = view.extent
    x = np.linspace(left, right, region.shape[1] + 1)
    y = np.linspace(bottom, top, region.shape[0] + 1)

    def differ(one: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.nonzero((one != other) & (one >= 0) & (other >= 0))

    row, column = differ(region[:, :-1], region[:, 1:])
    upright = [(x[column + 1], y[row]), (x[column + 1], y[row + 1])]
    row, column = differ(region[:-1], region[1:])
    level = [(x[column], y[row + 1]), (x[column + 1], y[row + 1])]

    # (start, end and a break; x and y; sides)
    sides = np.concatenate([upright, level], axis=2)
    broken = np.concatenate([sides, np.full_like(sides[:1], np.nan)])
    # White within black shows on every colour.
    axes.plot(
        *broken.transpose(1, 2, 0).reshape(2, -1),
        color="white",
        linewidth=0.7,
        path_effects=[withStroke(linewidth=1.6, foreground="0.15")],
        snap=False,
        scalex=False,
        scaley=False,
    )


def mark_borders(axes: Axes, ends: np.ndarray, numbers: np.ndarray, colour: str) -> None:
    """An upright line at each border along a 1D tissue, from its cells in their order."""
    borders = ends[:-1][numbers[1:] != numbers[:-1]]
    if len(borders) <= _MOST_BORDERS:
        for position in borders:
            axes.axvline(position, color=colour, linestyle="--", linewidth=0.9)
