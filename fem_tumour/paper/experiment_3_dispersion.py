"""Experiment 3. The eigenvalues of M_k tell which modes grow in the nonlinear system, and how fast."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import Outcome, Picture, Table, above, below, close, equal
from fem_tumour.paper.setting import CELLS, LENGTH, line, panels

TITLE = "the dispersion relation"
SEED = 1e-6
ACTIVE = -0.1
"""A mode whose predicted rate exceeds this is in the active band."""
MODES = np.arange(20)


def run() -> Outcome:
    xi_c = ft.stability.onset(ft.TumourImmune(), line()).value
    relations = {
        share: ft.stability.dispersion(ft.TumourImmune(xi=share * xi_c)) for share in (0, 0.6, 1.6)
    }
    start = {name: f"{name}_eq * (1 + {SEED}*(2*random() - 1))" for name in "uvw"}
    result = ft.simulate(
        ft.TumourImmune(xi=1.6 * xi_c), line(), initial=start, end=30, save_every=0.25, quiet=True
    )
    rates = ft.growth_rates(result)
    modes, active = rates.orders[:, 0], rates.predicted > ACTIVE
    correlation = np.corrcoef(rates.predicted[active], rates.measured[active])[0, 1]
    return Outcome(
        method=f"xi = 1.6 xi_c, from the coexistence state with relative noise {SEED:g}, on {CELLS} cells to t = 30. "
        "The modes oscillate, so a complex rate is fitted to each one's cosine amplitudes, of all three species "
        f"together. The active band has predicted rates above {ACTIVE}.",
        checks=[
            close("xi_c", 12.47, xi_c, 0.001),
            below("largest rate at 0.6 xi_c", "negative", relations[0.6].fastest(line()).growth, 0),
            equal("dominant mode", 6, int(modes[rates.measured.argmax()])),
            close("predicted rate of the dominant mode", 0.267, rates.predicted.max(), 0.005),
            close("measured rate of the dominant mode", 0.273, rates.measured.max(), 0.03),
            above("correlation in the active band", 0.980, correlation, 0.98),
        ],
        picture=Picture(
            "Growth rates of the Neumann modes.", partial(_draw, relations, rates, active)
        ),
        remark=f"The paper's 12.47 is the onset over all real wavenumbers, here "
        f"{ft.stability.onset(ft.TumourImmune()).value:.4f}; the modes that fit the interval give {xi_c:.4f}. In the "
        "paper the damped modes sit on a noise floor. Here each is fitted only while it stands above that floor.",
        table=Table(
            [
                "mode k",
                "predicted rate",
                "measured rate",
                "predicted frequency",
                "measured frequency",
            ],
            list(
                zip(
                    modes,
                    rates.predicted,
                    rates.measured,
                    rates.predicted_frequency,
                    rates.measured_frequency,
                )
            )[:14],
        ),
    )


def _draw(relations: dict[float, Any], rates: Any, active: np.ndarray) -> Figure:
    figure, (theory, measured) = panels(
        "Linear theory", r"Theory and simulation at $\xi = 1.6\,\xi_c$"
    )
    k, modes = np.linspace(0, MODES[-1], 400), rates.orders[:, 0]
    for share, relation in relations.items():
        label = rf"$\xi = {share}\,\xi_c$" if share else r"$\xi = 0$"
        (curve,) = theory.plot(k, relation.growth((k * np.pi / LENGTH) ** 2), label=label)
        theory.plot(
            MODES,
            relation.growth((MODES * np.pi / LENGTH) ** 2),
            "o",
            color=curve.get_color(),
            markersize=4,
        )
    measured.plot(modes, rates.predicted, color="C2", label="linear theory")
    measured.plot(
        modes[active], rates.measured[active], "ks", fillstyle="none", label="measured, active band"
    )
    measured.plot(
        modes[~active], rates.measured[~active], "x", color="0.35", label="measured, damped"
    )
    for axes in (theory, measured):
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(
            xlabel="mode $k$",
            ylabel=r"growth rate, largest $\mathrm{Re}\,\lambda$",
            xticks=MODES[::2],
        )
        axes.legend(loc="lower left")
    return figure
