"""Experiment 3 (Section 7.3), on the dispersion relation (6.2).

The eigenvalues of M_k (6.1) tell which modes grow in the nonlinear system, and how fast.
"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.figure_style import panels
from fem_tumour.paper.outcome import Outcome, Picture, Table, above, below, close, equal
from fem_tumour.paper.setting import CELLS, LENGTH, line, onset_of, perturbed_start
from fem_tumour.prediction.growth import GrowthRates
from fem_tumour.stability.linear import Dispersion

TITLE = "the dispersion relation"
NOISE = 1e-6
ACTIVE_ABOVE = -0.1
"""A mode whose predicted rate exceeds this is in the active band."""
DRAWN_MODES = np.arange(20)
LISTED_MODES = 14


def run() -> Outcome:
    xi_c = onset_of(ft.TumourImmune(), line()).value
    unbounded_xi_c = onset_of(ft.TumourImmune(), None).value
    dispersions = {
        multiple: ft.stability.dispersion(ft.TumourImmune(xi=multiple * xi_c))
        for multiple in (0, 0.6, 1.6)
    }
    subcritical_rate = dispersions[0.6].fastest(line()).growth

    model = ft.TumourImmune(xi=1.6 * xi_c)
    start = perturbed_start(f"{NOISE}*(2*random() - 1)")
    result = ft.simulate(model, line(), initial=start, end=30, save_every=0.25, quiet=True)
    rates = ft.growth_rates(result)
    dominant_mode = int(rates.orders[rates.measured.argmax(), 0])
    active = rates.predicted > ACTIVE_ABOVE
    correlation = np.corrcoef(rates.predicted[active], rates.measured[active])[0, 1]

    checks = [
        close("xi_c", 12.47, xi_c, 0.001),
        below("largest rate at 0.6 xi_c", "negative", subcritical_rate, 0),
        equal("dominant mode", 6, dominant_mode),
        close("predicted rate of the dominant mode", 0.267, rates.predicted.max(), 0.005),
        close("measured rate of the dominant mode", 0.273, rates.measured.max(), 0.03),
        above("correlation in the active band", 0.980, correlation, 0.98),
    ]
    draw = partial(_draw, dispersions, rates, active)
    return Outcome(
        method=(
            f"xi = 1.6 xi_c, from the coexistence state with relative noise {NOISE:g}, on {CELLS} "
            "cells to t = 30. The modes oscillate, so a complex rate is fitted to each one's "
            "cosine amplitudes, of all three species together. The active band has predicted rates "
            f"above {ACTIVE_ABOVE}."
        ),
        checks=checks,
        picture=Picture("Growth rates of the Neumann modes.", draw),
        remark=(
            f"The paper's 12.47 is the onset over all real wavenumbers, here {unbounded_xi_c:.4f}; "
            f"the modes that fit the interval give {xi_c:.4f}. In the paper the damped modes sit "
            "on a noise floor. Here each is fitted only while it stands above that floor."
        ),
        table=_table(rates),
    )


def _table(rates: GrowthRates) -> Table:
    columns = {
        "mode k": rates.orders[:, 0],
        "predicted rate": rates.predicted,
        "measured rate": rates.measured,
        "predicted frequency": rates.predicted_frequency,
        "measured frequency": rates.measured_frequency,
    }
    rows = list(zip(*columns.values()))
    return Table(list(columns), rows[:LISTED_MODES])


def _mu(k: np.ndarray) -> np.ndarray:
    return (k * np.pi / LENGTH) ** 2


def _draw(dispersions: dict[float, Dispersion], rates: GrowthRates, active: np.ndarray) -> Figure:
    titles = "Linear theory", r"Theory and simulation at $\xi = 1.6\,\xi_c$"
    figure, (theory, comparison) = panels(*titles)

    real_k = np.linspace(0, DRAWN_MODES[-1], 400)
    for multiple, dispersion in dispersions.items():
        label = rf"$\xi = {multiple}\,\xi_c$" if multiple else r"$\xi = 0$"
        (curve,) = theory.plot(real_k, dispersion.growth(_mu(real_k)), label=label)
        omega = dispersion.growth(_mu(DRAWN_MODES))
        theory.plot(DRAWN_MODES, omega, "o", color=curve.get_color(), markersize=4)

    k = rates.orders[:, 0]
    omega = rates.measured
    comparison.plot(k, rates.predicted, color="C2", label="linear theory")
    comparison.plot(k[active], omega[active], "ks", fillstyle="none", label="measured, active band")
    comparison.plot(k[~active], omega[~active], "x", color="0.35", label="measured, damped")

    for axes in (theory, comparison):
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(xlabel="mode $k$", ylabel=r"growth rate, largest $\mathrm{Re}\,\lambda$")
        axes.set_xticks(DRAWN_MODES[::2])
        axes.legend(loc="lower left")
    return figure
