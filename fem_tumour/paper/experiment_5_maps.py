"""Experiment 5. How recruitment, immune decay and immune diffusion move the onset."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import Check, Outcome, Picture, Table, equal, trend
from fem_tumour.paper.setting import line

TITLE = "the stability maps"
CLAIMS = {"sigma1": "falls", "delta": "rises", "d2": "rises"}
NEAR = {"sigma1": (0, 1), "delta": (0.2, 0.6), "d2": (0.01, 0.5)}
WIDE = {"sigma1": (0, 2), "delta": (0.11, 0.6), "d2": (0.01, 2)}
LISTED = {
    "sigma1": (0, 0.25, 0.5, 1, 1.5, 2),
    "delta": (0.11, 0.15, 0.2, 0.3, 0.6),
    "d2": (0.01, 0.05, 0.1, 0.2, 0.5),
}
XI, POINTS = np.linspace(0, 40, 121), 41

type Ranges = dict[str, tuple[float, float]]


def run() -> Outcome:
    return Outcome(
        method="At each point of a map the coexistence state is found anew, and the largest growth rate is taken over "
        f"the modes k ≥ 1. The course of xi_c comes from its closed form at {POINTS} values. The paper's text gives "
        "no ranges, so these are ours: one around the baseline, and a wider one.",
        checks=[*_courses(NEAR), *(check.varied() for check in _courses(WIDE))],
        picture=Picture(
            "Around the baseline. Red: a pattern grows. Blue: none does.", partial(_draw, NEAR)
        ),
        remark="The onset curves are monotone only near the baseline. Strong recruitment, or slow decay of the immune "
        "cells, leaves little tumour to make the chemokine, and xi_c rises again.",
        limits=Picture(
            "Over wider ranges, two of the three onset curves turn back.", partial(_draw, WIDE)
        ),
        table=Table(
            ["parameter", "values", "xi_c"],
            [
                [
                    name,
                    ", ".join(map(str, values)),
                    ", ".join(f"{onset_at(name, value):.3f}" for value in values),
                ]
                for name, values in LISTED.items()
            ],
        ),
    )


def onset_at(name: str, value: float) -> float:
    return ft.stability.onset(ft.TumourImmune(**{name: value}), line()).value


def _courses(ranges: Ranges) -> list[Check]:
    checks = []
    for name, (low, high) in ranges.items():
        onsets = np.array([onset_at(name, value) for value in np.linspace(low, high, POINTS)])
        checks.append(
            equal(f"xi_c as {name} goes from {low:g} to {high:g}", CLAIMS[name], trend(onsets))
        )
    return checks


def _draw(ranges: Ranges) -> Figure:
    planes = [{"xi": XI, name: np.linspace(*limits, len(XI))} for name, limits in ranges.items()]
    return ft.plotting.plot_stability_map(
        [ft.stability.stability_map(ft.TumourImmune(), line(), plane) for plane in planes]
    )
