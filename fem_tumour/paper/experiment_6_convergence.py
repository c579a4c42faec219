"""Experiment 6. The scheme converges with the grid, stays positive, and leaves small residuals."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.outcome import Outcome, Picture, Table, below, between, close, equal
from fem_tumour.paper.setting import COLOURS, line, lowest, panels

TITLE = "grid convergence and residuals"
GRIDS, RTOL = (64, 128, 256, 512), 1e-8


@dataclass(frozen=True)
class Study:
    label: str
    runs: list[Any]
    differences: np.ndarray
    """The L² norm of U_h - U_h/2 on each grid but the finest."""

    @property
    def order(self) -> float:
        return -np.polyfit(np.log(GRIDS[:-1]), np.log(self.differences), 1)[0]


def run() -> Outcome:
    tiny, upwind, exponential = (
        _study(1e-6, 60, "upwind"),
        _study(1e-2, 15, "upwind"),
        _study(1e-2, 15, "exponential"),
    )
    residuals = {name: tiny.runs[-1].diagnostics[f"{name}_residual"][1:] for name in "uvw"}
    early, late = np.array_split(residuals["v"], 2)
    printed = {"u": 2e-3, "v": 1e-2, "w": 6e-4}
    return Outcome(
        method=f"xi = 1.3 xi_c on {GRIDS[0]} to {GRIDS[-1]} cells, with rtol = {RTOL:g}. The start is the coexistence "
        "state times 1 + a cos(5πx/10). The paper gives no a; 1e-6 keeps the pattern small up to t = 60. The order is "
        "the slope of the three differences. A residual is the trapezoid rule's defect over the last step.",
        checks=[
            between("order of convergence", 1.92, tiny.order, 1.8, 2.2),
            close("lowest value on any grid", 0.389, min(map(lowest, tiny.runs)), 0.005),
            *(
                below(f"largest residual of {name}", top, residuals[name].max(), top)
                for name, top in printed.items()
            ),
            equal(
                "residual of v, first to second half",
                "falls",
                "falls" if late.max() < early.max() else "rises",
            ),
            between("order with a = 0.01, upwind flux", 1.92, upwind.order, 1.8, 2.2).varied(),
            between(
                "order with a = 0.01, exponential flux", 1.92, exponential.order, 1.8, 2.2
            ).varied(),
        ],
        picture=Picture(
            "Convergence and residuals while the pattern is tiny.", partial(_draw, tiny)
        ),
        remark="The upwind flux errs at first order, in proportion to the square of the pattern's amplitude. So second "
        "order shows only while the pattern is tiny: it is lost with a smooth pattern of a few tenths, well before "
        "gradients are steep. The exponential (Scharfetter–Gummel) flux keeps it. The residuals are far below the "
        "paper's, but grow with the pattern.",
        limits=Picture("With a = 0.01, at t = 15.", partial(_draw_fluxes, upwind, exponential)),
        table=Table(
            ["study", *(f"{coarse} to {fine} cells" for coarse, fine in pairwise(GRIDS)), "order"],
            [
                [study.label, *study.differences, study.order]
                for study in (tiny, upwind, exponential)
            ],
        ),
    )


def _study(seed: float, end: float, flux: str) -> Study:
    model, solver = ft.TumourImmune(xi="1.3 * xi_c"), ft.Solver(rtol=RTOL, taxis_flux=flux)
    start = {name: f"{name}_eq * (1 + {seed}*cos(5*pi*x/10))" for name in "uvw"}
    runs = [
        ft.simulate(
            model, line(cells), initial=start, end=end, save_every=0.5, solver=solver, quiet=True
        )
        for cells in GRIDS
    ]
    squares = [
        sum(
            (coarse[name] - fine[name].reshape(-1, 2).mean(axis=1)) ** 2 @ coarse.volumes
            for name in "uvw"
        )
        for coarse, fine in pairwise(runs)
    ]
    return Study(f"{flux}, a = {seed:g}, t = {end:g}", runs, np.sqrt(squares))


def _draw_differences(axes: Any, studies: dict[int, Study]) -> None:
    """Each study beside a line of the order that is its key."""
    cells = np.array(GRIDS[:-1])
    for order, study in studies.items():
        axes.loglog(
            cells,
            study.differences,
            "o-",
            label=f"{study.label.split(',')[0]}, order {study.order:.2f}",
        )
        guide = 0.75 * study.differences[0] * (cells[0] / cells) ** order
        style, label = ("k--", "$O(h^2)$") if order == 2 else ("k:", "$O(h)$")
        axes.loglog(cells, guide, style, linewidth=1, label=label)
    axes.set_xticks([], minor=True)
    axes.set_xticks(cells, map(str, cells))
    axes.set(xlabel="cells $N$", ylabel=r"$\|U_h - U_{h/2}\|_{L^2}$")
    axes.legend(loc="lower left")


def _draw(study: Study) -> Figure:
    figure, (grids, residuals) = panels("Grid convergence", f"Residuals on {GRIDS[-1]} cells")
    _draw_differences(grids, {2: study})
    table = study.runs[-1].diagnostics
    for name in "uvw":
        residuals.semilogy(
            table["t"], table[f"{name}_residual"], color=COLOURS[name], label=rf"$\|R_{name}\|$"
        )
    residuals.set(xlabel="time $t$", ylabel="$L^2$ norm")
    residuals.legend(loc="upper left")
    return figure


def _draw_fluxes(upwind: Study, exponential: Study) -> Figure:
    figure, (grids, fields) = panels("Grid convergence", f"Effector cells on {GRIDS[0]} cells")
    _draw_differences(grids, {1: upwind, 2: exponential})
    for study in (upwind, exponential):
        fields.plot(
            study.runs[0].centroids[:, 0], study.runs[0]["v"], ".", label=study.label.split(",")[0]
        )
    finest = exponential.runs[-1]
    fields.plot(finest.centroids[:, 0], finest["v"], "k", linewidth=0.8, label=f"{GRIDS[-1]} cells")
    fields.set(xlabel="$x$", ylabel="effector cells $v$")
    fields.margins(y=0.2)
    fields.legend(ncols=3, loc="upper center", fontsize="small")
    return figure
