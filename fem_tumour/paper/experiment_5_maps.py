"""Experiment 5 (Section 7.5), on how the onset xi_c (6.3) depends on other parameters.

They are the recruitment sigma1, the immune decay delta and the immune diffusivity d2.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import Check, Outcome, Picture, Table, equal, trend
from fem_tumour.paper.setting import line, onset_of

type Ranges = dict[str, tuple[float, float]]

TITLE = "the stability maps"
PAPER_COURSES = {"sigma1": "falls", "delta": "rises", "d2": "rises"}
"""What the paper says that xi_c does as each parameter rises."""
NEAR: Ranges = {"sigma1": (0, 1), "delta": (0.2, 0.6), "d2": (0.01, 0.5)}
WIDE: Ranges = {"sigma1": (0, 2), "delta": (0.11, 0.6), "d2": (0.01, 2)}
LISTED = {
    "sigma1": (0, 0.25, 0.5, 1, 1.5, 2),
    "delta": (0.11, 0.15, 0.2, 0.3, 0.6),
    "d2": (0.01, 0.05, 0.1, 0.2, 0.5),
}
MAP_XI = np.linspace(0, 40, 121)
COURSE_POINTS = 41


def run() -> Outcome:
    checks = _course_checks(NEAR) + [check.varied() for check in _course_checks(WIDE)]
    return Outcome(
        method=(
            "At each point of a map the coexistence state is found anew, and the largest growth "
            "rate is taken over the modes k ≥ 1. The course of xi_c comes from its closed form at "
            f"{COURSE_POINTS} values. The paper's text gives no ranges, so these are ours: one "
            "around the baseline, and a wider one."
        ),
        checks=checks,
        picture=Picture(
            "Around the baseline. Red: a pattern grows. Blue: none does.", partial(_draw, NEAR)
        ),
        remark=(
            "The onset curves are monotone only near the baseline. Strong recruitment, or slow "
            "decay of the immune cells, leaves little tumour to make the chemokine, and xi_c rises "
            "again."
        ),
        limits=Picture(
            "Over wider ranges, two of the three onset curves turn back.", partial(_draw, WIDE)
        ),
        table=_table(),
    )


def _xi_c(name: str, value: float) -> float:
    """The onset with one parameter changed from the baseline."""
    return onset_of(ft.TumourImmune(**{name: value}), line()).value


def _course_checks(ranges: Ranges) -> list[Check]:
    checks = []
    for name, (low, high) in ranges.items():
        onsets = np.array([_xi_c(name, value) for value in np.linspace(low, high, COURSE_POINTS)])
        quantity = f"xi_c as {name} goes from {low:g} to {high:g}"
        checks.append(equal(quantity, PAPER_COURSES[name], trend(onsets)))
    return checks


def _table() -> Table:
    rows = []
    for name, values in LISTED.items():
        onsets = [f"{_xi_c(name, value):.3f}" for value in values]
        rows.append([name, ", ".join(map(str, values)), ", ".join(onsets)])
    return Table(["parameter", "values", "xi_c"], rows)


def _draw(ranges: Ranges) -> Figure:
    maps = []
    for name, (low, high) in ranges.items():
        axes = {"xi": MAP_XI, name: np.linspace(low, high, len(MAP_XI))}
        maps.append(ft.stability.stability_map(ft.TumourImmune(), line(), axes))
    return ft.plotting.plot_stability_map(maps)
