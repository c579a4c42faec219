"""Experiment 6 (Section 7.6), on the finite-volume scheme of Section 3.

It converges with the grid, stays positive, and leaves small residuals, (3.15) to (3.17).
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fem_tumour as ft
from fem_tumour.paper.figure_style import COLOURS, panels
from fem_tumour.paper.outcome import Check, Outcome, Picture, Table, below, between, close, equal
from fem_tumour.paper.setting import line, lowest, perturbed_start

TITLE = "grid convergence and residuals"
GRIDS = (64, 128, 256, 512)
RTOL = 1e-8
PAPER_ORDER = 1.92
PAPER_RESIDUALS = {"u": 2e-3, "v": 1e-2, "w": 6e-4}


@dataclass(frozen=True)
class GridStudy:
    """The same case on each of the grids."""

    flux: str
    label: str
    runs: list[ft.Result]
    differences: np.ndarray
    """The L² norm of U_h - U_h/2 on each grid but the finest."""

    @property
    def order(self) -> float:
        slope, _ = np.polyfit(np.log(GRIDS[:-1]), np.log(self.differences), 1)
        return -slope


def run() -> Outcome:
    tiny = _grid_study("upwind", amplitude=1e-6, end=60)
    upwind = _grid_study("upwind", amplitude=1e-2, end=15)
    exponential = _grid_study("exponential", amplitude=1e-2, end=15)

    checks = [
        _order_check("order of convergence", tiny),
        close("lowest value on any grid", 0.389, min(map(lowest, tiny.runs)), 0.005),
        *_residual_checks(tiny.runs[-1]),
        _order_check("order with a = 0.01, upwind flux", upwind).varied(),
        _order_check("order with a = 0.01, exponential flux", exponential).varied(),
    ]
    return Outcome(
        method=(
            f"xi = 1.3 xi_c on {GRIDS[0]} to {GRIDS[-1]} cells, with rtol = {RTOL:g}. The start is "
            "the coexistence state times 1 + a cos(5πx/10). The paper gives no a; 1e-6 keeps the "
            "pattern small up to t = 60. The order is the slope of the three differences. A "
            "residual is the trapezoid rule's defect over the last step."
        ),
        checks=checks,
        picture=Picture(
            "Convergence and residuals while the pattern is tiny.", partial(_draw, tiny)
        ),
        remark=(
            "The upwind flux errs at first order, in proportion to the square of the pattern's "
            "amplitude. So second order shows only while the pattern is tiny: it is lost with a "
            "smooth pattern of a few tenths, well before gradients are steep. The exponential "
            "(Scharfetter–Gummel) flux keeps it. The residuals are far below the paper's, but grow "
            "with the pattern."
        ),
        limits=Picture("With a = 0.01, at t = 15.", partial(_draw_fluxes, upwind, exponential)),
        table=_table([tiny, upwind, exponential]),
    )


def _grid_study(flux: str, *, amplitude: float, end: float) -> GridStudy:
    simulate_on = partial(
        ft.simulate,
        ft.TumourImmune(xi="1.3 * xi_c"),
        initial=perturbed_start(f"{amplitude}*cos(5*pi*x/10)"),
        end=end,
        save_every=0.5,
        solver=ft.Solver(rtol=RTOL, taxis_flux=flux),
        quiet=True,
    )
    runs = [simulate_on(line(cells)) for cells in GRIDS]
    differences = [_difference(coarse, fine) for coarse, fine in pairwise(runs)]
    return GridStudy(flux, f"{flux}, a = {amplitude:g}, t = {end:g}", runs, np.array(differences))


def _difference(coarse: ft.Result, fine: ft.Result) -> float:
    """The L² norm over all species at the end, with the fine cells averaged in pairs."""
    square = 0.0
    for name in "uvw":
        averaged = fine[name].reshape(-1, 2).mean(axis=1)
        square += (coarse[name] - averaged) ** 2 @ coarse.volumes
    return np.sqrt(square)


def _order_check(quantity: str, study: GridStudy) -> Check:
    return between(quantity, PAPER_ORDER, study.order, 1.8, 2.2)


def _residual_checks(result: ft.Result) -> list[Check]:
    # There is no residual at t = 0.
    residuals = {name: result.diagnostics[f"{name}_residual"][1:] for name in "uvw"}
    checks = [
        below(f"largest residual of {name}", paper, residuals[name].max(), limit=paper)
        for name, paper in PAPER_RESIDUALS.items()
    ]
    early, late = np.array_split(residuals["v"], 2)
    course = "falls" if late.max() < early.max() else "rises"
    return [*checks, equal("residual of v, first to second half", "falls", course)]


def _table(studies: list[GridStudy]) -> Table:
    refinements = [f"{coarse} to {fine} cells" for coarse, fine in pairwise(GRIDS)]
    rows = [[study.label, *study.differences, study.order] for study in studies]
    return Table(["study", *refinements, "order"], rows)


def _draw_differences(axes: Axes, studies_by_order: dict[int, GridStudy]) -> None:
    """Each study beside a line of the order that it should have."""
    cells = np.array(GRIDS[:-1])
    for order, study in studies_by_order.items():
        axes.loglog(cells, study.differences, "o-", label=f"{study.flux}, order {study.order:.2f}")
        guide = 0.75 * study.differences[0] * (cells[0] / cells) ** order
        style, label = ("k--", "$O(h^2)$") if order == 2 else ("k:", "$O(h)$")
        axes.loglog(cells, guide, style, linewidth=1, label=label)

    axes.set_xticks([], minor=True)
    axes.set_xticks(cells, map(str, cells))
    axes.set(xlabel="cells $N$", ylabel=r"$\|U_h - U_{h/2}\|_{L^2}$")
    axes.legend(loc="lower left")


def _draw(study: GridStudy) -> Figure:
    figure, (grids, residuals) = panels("Grid convergence", f"Residuals on {GRIDS[-1]} cells")
    _draw_differences(grids, {2: study})

    finest = study.runs[-1]
    for name in "uvw":
        norms = finest.diagnostics[f"{name}_residual"]
        residuals.semilogy(finest.times, norms, color=COLOURS[name], label=rf"$\|R_{name}\|$")
    residuals.set(xlabel="time $t$", ylabel="$L^2$ norm")
    residuals.legend(loc="upper left")
    return figure


def _draw_fluxes(upwind: GridStudy, exponential: GridStudy) -> Figure:
    figure, (grids, fields) = panels("Grid convergence", f"Effector cells on {GRIDS[0]} cells")
    _draw_differences(grids, {1: upwind, 2: exponential})

    for study in (upwind, exponential):
        coarsest = study.runs[0]
        fields.plot(coarsest.centroids[:, 0], coarsest["v"], ".", label=study.flux)
    finest = exponential.runs[-1]
    fields.plot(finest.centroids[:, 0], finest["v"], "k", linewidth=0.8, label=f"{GRIDS[-1]} cells")
    fields.set(xlabel="$x$", ylabel="effector cells $v$")
    fields.margins(y=0.2)
    fields.legend(ncols=3, loc="upper center", fontsize="small")
    return figure
