"""Experiment 1. A small tumour grows at the rate 1 - sigma0/delta, so it dies out where sigma0 > delta."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import Outcome, Picture, below, close
from fem_tumour.paper.setting import CELLS, line, panels

TITLE = "the tumour-free threshold"
DELTA, DECAY, INVASION = 0.3, 0.5, 0.1
START = {"u": "1e-3 * (1 + 0.3*cos(2*pi*x/10))", "v": "sigma0 / delta", "w": 0}
LINEAR_UNTIL = 3
"""The invading tumour then reaches 1 % of its capacity."""


def run() -> Outcome:
    models = {sigma0: ft.TumourImmune(sigma0=sigma0, delta=DELTA) for sigma0 in (DECAY, INVASION)}
    runs = {
        sigma0: ft.simulate(model, line(), initial=START, end=60, save_every=0.25, quiet=True)
        for sigma0, model in models.items()
    }
    rates = {sigma0: _rate(result) for sigma0, result in runs.items()}
    return Outcome(
        method=f"xi = 0, delta = {DELTA}, and sigma0 = {DECAY} or {INVASION}, on {CELLS} cells to t = 60. A rate is "
        f"the slope of the logarithm of the tumour's mass up to t = {LINEAR_UNTIL}, while the tumour is still small.",
        checks=[
            close("decay rate", -0.6677, rates[DECAY], 0.01),
            close("invasion rate", 0.6635, rates[INVASION], 0.01),
            below(
                "largest u at the end of the decay", "machine zero", runs[DECAY]["u"].max(), 1e-15
            ),
            close("largest u at the end of the invasion", 0.531, runs[INVASION]["u"].max(), 0.001),
        ],
        picture=Picture("Decay and invasion of a small tumour.", partial(_draw, runs, rates)),
        remark="Theory gives -2/3 and +2/3. The invasion is a little slower, since the tumour already limits itself.",
    )


def _rate(result: Any) -> float:
    early = result.times <= LINEAR_UNTIL
    return np.polyfit(result.times[early], np.log(result.diagnostics["u_mass"][early]), 1)[0]


def _draw(runs: dict[float, Any], rates: dict[float, float]) -> Figure:
    figure, (peak, mass, rate) = panels("Tumour amplitude", "Tumour mass", "Growth rate")
    rate.plot([-1, 1], [-1, 1], "k--", linewidth=0.8, label="identity")
    for sigma0, result in runs.items():
        label = rf"$\sigma_0 = {sigma0}$, " + ("decay" if sigma0 > DELTA else "invasion")
        (curve,) = peak.semilogy(result.times, result.diagnostics["u_max"], label=label)
        mass.plot(result.times, result.diagnostics["u_mass"], label=label)
        rate.plot(1 - sigma0 / DELTA, rates[sigma0], "o", color=curve.get_color(), label=label)
    peak.set(xlabel="time $t$", ylabel=r"$\|u\|_\infty$")
    mass.set(xlabel="time $t$", ylabel=r"$\int u\,dx$")
    rate.set(xlabel=r"predicted, $1 - \sigma_0/\delta$", ylabel="measured")
    for axes in figure.axes:
        axes.legend()
    return figure
