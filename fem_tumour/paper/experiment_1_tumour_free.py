"""Experiment 1 (Section 7.1), on the tumour-free threshold of Theorem 5.1.

A small tumour grows at the rate 1 - sigma0/delta, so it dies out where sigma0 > delta.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.figure_style import panels
from fem_tumour.paper.outcome import Outcome, Picture, below, close
from fem_tumour.paper.setting import CELLS, line

TITLE = "the tumour-free threshold"
DELTA = 0.3
SIGMA0_DECAY = 0.5
SIGMA0_INVASION = 0.1
START = {"u": "1e-3 * (1 + 0.3*cos(2*pi*x/10))", "v": "sigma0 / delta", "w": 0}
"""The tumour-free state E_0 (5.2), with a small tumour."""
SAVE_EVERY = 0.25
LINEAR_UNTIL = 3
"""The invading tumour then reaches 1 % of its capacity."""


def run() -> Outcome:
    decay = _simulate(SIGMA0_DECAY)
    invasion = _simulate(SIGMA0_INVASION)

    checks = [
        close("decay rate", -0.6677, _early_rate(decay), 0.01),
        close("invasion rate", 0.6635, _early_rate(invasion), 0.01),
        below("largest u at the end of the decay", "machine zero", decay["u"].max(), 1e-15),
        close("largest u at the end of the invasion", 0.531, invasion["u"].max(), 0.001),
    ]
    draw = partial(_draw, {SIGMA0_DECAY: decay, SIGMA0_INVASION: invasion})
    return Outcome(
        method=(
            f"xi = 0, delta = {DELTA}, and sigma0 = {SIGMA0_DECAY} or {SIGMA0_INVASION}, on "
            f"{CELLS} cells to t = 60. A rate is the slope of the logarithm of the tumour's mass "
            f"up to t = {LINEAR_UNTIL}, while the tumour is still small."
        ),
        checks=checks,
        picture=Picture("Decay and invasion of a small tumour.", draw),
        remark=(
            "Theory gives -2/3 and +2/3. The invasion is a little slower, since the tumour already "
            "limits itself."
        ),
    )


def _simulate(sigma0: float) -> ft.Result:
    model = ft.TumourImmune(sigma0=sigma0, delta=DELTA)
    return ft.simulate(model, line(), initial=START, end=60, save_every=SAVE_EVERY, quiet=True)


def _early_rate(result: ft.Result) -> float:
    early = result.times <= LINEAR_UNTIL
    log_mass = np.log(result.diagnostics["u_mass"][early])
    slope, _ = np.polyfit(result.times[early], log_mass, 1)
    return slope


def _draw(runs_by_sigma0: dict[float, ft.Result]) -> Figure:
    figure, (peak, mass, rate) = panels("Tumour amplitude", "Tumour mass", "Growth rate")
    rate.plot([-1, 1], [-1, 1], "k--", linewidth=0.8, label="identity")
    for sigma0, result in runs_by_sigma0.items():
        label = rf"$\sigma_0 = {sigma0}$, " + ("decay" if sigma0 > DELTA else "invasion")
        (curve,) = peak.semilogy(result.times, result.diagnostics["u_max"], label=label)
        mass.plot(result.times, result.diagnostics["u_mass"], label=label)
        predicted = 1 - sigma0 / DELTA
        rate.plot(predicted, _early_rate(result), "o", color=curve.get_color(), label=label)

    peak.set(xlabel="time $t$", ylabel=r"$\|u\|_\infty$")
    mass.set(xlabel="time $t$", ylabel=r"$\int u\,dx$")
    rate.set(xlabel=r"predicted, $1 - \sigma_0/\delta$", ylabel="measured")
    for axes in figure.axes:
        axes.legend()
    return figure
