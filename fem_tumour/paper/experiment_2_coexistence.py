"""Experiment 2. Without chemotaxis, a random start settles on the coexistence state."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import Outcome, Picture, below, close, equal, trend
from fem_tumour.paper.setting import CELLS, COLOURS, NAMES, coexistence, line, panels

TITLE = "the coexistence state"
RTOL, ROUNDING = 1e-8, 1e-12


def run() -> Outcome:
    state, start = coexistence(), dict.fromkeys("uvw", "0.2 + 0.3*random()")
    result = ft.simulate(
        ft.TumourImmune(),
        line(),
        initial=start,
        end=200,
        save_every=2,
        solver=ft.Solver(rtol=RTOL),
        quiet=True,
    )
    distance = np.sqrt(
        sum((result.frames(name) - value) ** 2 @ result.volumes for name, value in state.items())
    )
    printed = {"u": 0.5311, "v": 0.4689, "w": 0.3900}
    return Outcome(
        method=f"xi = 0, each species drawn from 0.2 to 0.5 in each of {CELLS} cells, to t = 200 with rtol = {RTOL:g}. "
        "The error is the L² distance from the root that the stability module finds.",
        checks=[
            *(
                close(f"mean of {name} at t = 200", printed[name], result[name].mean(), 2e-4)
                for name in state
            ),
            below("error at t = 200", 4.4e-11, distance[-1], 1e-9),
            equal(
                f"course of the error, down to {ROUNDING:g}",
                "falls",
                trend(distance[distance > ROUNDING]),
            ),
        ],
        picture=Picture(
            "The approach to the coexistence state.", partial(_draw, result, distance, state)
        ),
        remark="The error ends at the level of rounding, so its last digits mean nothing.",
    )


def _draw(result: Any, distance: np.ndarray, state: dict[str, float]) -> Figure:
    figure, (history, fields) = panels("Distance from the equilibrium", "Fields at $t = 200$")
    history.semilogy(result.times, distance)
    history.set(xlabel="time $t$", ylabel=r"$\|(u, v, w) - (u^*, v^*, w^*)\|_{L^2}$")
    for name in state:
        fields.plot(
            result.centroids[:, 0],
            result[name],
            color=COLOURS[name],
            linewidth=3,
            label=NAMES[name],
        )
    fields.hlines(
        list(state.values()), 0, 10, "black", "dashed", linewidth=1, label="analytical", zorder=3
    )
    fields.set(xlabel="$x$", ylabel="density", ylim=(0.35, 0.62))
    fields.legend(ncols=2, loc="upper center")
    return figure
