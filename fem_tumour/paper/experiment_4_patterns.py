"""Experiment 4. Noise dies away below xi_c, lingers at it, and becomes a pattern above it."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import (
    Outcome,
    Picture,
    above,
    below,
    between,
    equal,
    passed_through,
    trend,
)
from fem_tumour.paper.setting import CELLS, COLOURS, LENGTH, NAMES, line, lowest, panels

TITLE = "pattern formation"
REGIMES = {0.7: "below the onset", 1.0: "at the onset", 1.8: "above the onset"}
END, LATE = 120, 80


def run(cells: int = CELLS) -> Outcome:
    runs = {
        share: ft.simulate(
            ft.TumourImmune(xi=f"{share} * xi_c"), line(cells), end=END, save_every=0.2, quiet=True
        )
        for share in REGIMES
    }
    under, onset, over = runs.values()
    late = over.times >= LATE
    times, swing = over.times[late], _range(onset, "u")[late]
    period = ft.stability.onset(ft.TumourImmune(), line()).period
    motion = "steady" if np.ptp(swing) < 0.1 * swing.max() else trend(swing)
    return Outcome(
        method=f"xi = 0.7, 1 and 1.8 xi_c, from the coexistence state with the same uniform noise of ±1 %, on {cells} "
        f"cells to t = {END}. A range is the largest value in space minus the smallest. A steady one changes by less "
        "than a tenth.",
        checks=[
            below("range of u at 0.7 xi_c", 1e-9, _range(under, "u")[-1], 1e-8),
            between("range of u at xi_c", 5e-3, swing[-1], 1e-4, 1e-2),
            equal(f"course of that range after t = {LATE}", "steady", motion),
            passed_through("range of u at 1.8 xi_c", 0.69, times, _range(over, "u")[late]),
            passed_through("range of v at 1.8 xi_c", 6.9, times, _range(over, "v")[late]),
            above("lowest value at 1.8 xi_c", 0.06, lowest(over), 0),
        ],
        picture=Picture(
            f"The fields at t = {END}, and the tumour's range against time.", partial(_draw, runs)
        ),
        remark=f"The transition holds, but no pattern here is steady. The onset is oscillatory, with a period of "
        f"{period:.3g} by linear theory, and the peaks at 1.8 xi_c keep moving, so the paper's values are one "
        "snapshot. The two small ranges are proportional to the noise, whose size the paper does not give.",
        limits=Picture(
            "The same runs through time: neither pattern comes to rest.",
            partial(_draw_motion, runs),
        ),
    )


def _range(result: Any, name: str) -> np.ndarray:
    return result.diagnostics[f"{name}_max"] - result.diagnostics[f"{name}_min"]


def _draw(runs: dict[float, Any]) -> Figure:
    settings = [r"$\xi = \xi_c$" if share == 1 else rf"$\xi = {share}\,\xi_c$" for share in runs]
    figure, axes = panels(
        *(f"{xi}, {regime}" for xi, regime in zip(settings, REGIMES.values())), *settings, rows=2
    )
    for result, fields, history in zip(runs.values(), axes[:3], axes[3:]):
        for name in "uv":
            fields.plot(
                result.centroids[:, 0], result[name], color=COLOURS[name], label=NAMES[name]
            )
        fields.set(xlabel="$x$", ylabel="density")
        fields.margins(y=0.3)
        fields.set_ylim(bottom=max(fields.get_ylim()[0], 0))
        fields.legend(ncols=2, loc="upper center")
        history.semilogy(result.times, _range(result, "u"), color=COLOURS["u"])
        history.set(xlabel="time $t$", ylabel=r"$\max\,u - \min\,u$")
    return figure


def _draw_motion(runs: dict[float, Any]) -> Figure:
    figure, axes = panels(
        r"Tumour at $\xi_c$", r"Effector cells at $1.8\,\xi_c$", r"Their range at $1.8\,\xi_c$"
    )
    late = runs[1.8].times >= LATE
    for panel, share, name, colours in zip(axes, (1.0, 1.8), "uv", ("viridis", "magma")):
        frames = runs[share].frames(name)[late]
        image = panel.imshow(
            frames, colours, origin="lower", aspect="auto", extent=(0, LENGTH, LATE, END)
        )
        figure.colorbar(image, label=NAMES[name]).formatter.set_useOffset(False)  # type: ignore[attr-defined]
        panel.set(xlabel="$x$", ylabel="time $t$")
    axes[2].plot(
        runs[1.8].times[late], _range(runs[1.8], "v")[late], color=COLOURS["v"], label="this run"
    )
    axes[2].axhline(6.9, color="black", linestyle="--", linewidth=1, label="the paper's value")
    axes[2].set(xlabel="time $t$", ylabel=r"$\max\,v - \min\,v$", ylim=(0, None))
    axes[2].legend(loc="lower center")
    return figure
