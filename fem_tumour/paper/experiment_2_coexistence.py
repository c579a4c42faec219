"""Experiment 2 (Section 7.2), on the coexistence state of Proposition 5.3.

Without chemotaxis, a random start settles on that state.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.figure_style import COLOURS, NAMES, panels
from fem_tumour.paper.outcome import Outcome, Picture, below, close, equal, trend
from fem_tumour.paper.setting import CELLS, LENGTH, coexistence, line

TITLE = "the coexistence state"
PAPER_STATE = {"u": 0.5311, "v": 0.4689, "w": 0.3900}  # (7.1)
RTOL = 1e-8
ROUNDING = 1e-12


def run() -> Outcome:
    state = coexistence()
    result = ft.simulate(
        ft.TumourImmune(),
        line(),
        initial=dict.fromkeys("uvw", "0.2 + 0.3*random()"),
        end=200,
        save_every=2,
        solver=ft.Solver(rtol=RTOL),
        quiet=True,
    )
    error = _distance_from(state, result)

    checks = [
        close(f"mean of {name} at t = 200", value, result[name].mean(), 2e-4)
        for name, value in PAPER_STATE.items()
    ]
    checks += [
        below("error at t = 200", 4.4e-11, error[-1], 1e-9),
        equal(
            f"course of the error, down to {ROUNDING:g}", "falls", trend(error[error > ROUNDING])
        ),
    ]
    draw = partial(_draw, result, error, state)
    return Outcome(
        method=(
            f"xi = 0, each species drawn from 0.2 to 0.5 in each of {CELLS} cells, to t = 200 with "
            f"rtol = {RTOL:g}. The error is the L² distance from the root that the stability "
            "module finds."
        ),
        checks=checks,
        picture=Picture("The approach to the coexistence state.", draw),
        remark="The error ends at the level of rounding, so its last digits mean nothing.",
    )


def _distance_from(state: dict[str, float], result: ft.Result) -> np.ndarray:
    """The L² distance of each frame, over all three species."""
    squares = [(result.frames(name) - value) ** 2 @ result.volumes for name, value in state.items()]
    return np.sqrt(sum(squares))


def _draw(result: ft.Result, error: np.ndarray, state: dict[str, float]) -> Figure:
    figure, (history, fields) = panels("Distance from the equilibrium", "Fields at $t = 200$")
    history.semilogy(result.times, error)
    history.set(xlabel="time $t$", ylabel=r"$\|(u, v, w) - (u^*, v^*, w^*)\|_{L^2}$")

    x = result.centroids[:, 0]
    for name in state:
        fields.plot(x, result[name], color=COLOURS[name], linewidth=3, label=NAMES[name])
    levels = list(state.values())
    fields.hlines(levels, 0, LENGTH, "black", "dashed", linewidth=1, label="analytical", zorder=3)
    fields.set(xlabel="$x$", ylabel="density", ylim=(0.35, 0.62))
    fields.legend(ncols=2, loc="upper center")
    return figure
