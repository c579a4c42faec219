"""Experiment 4 (Section 7.4), on the onset xi_c of Proposition 6.2.

Noise dies away below xi_c, lingers at it, and becomes a pattern above it.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

import fem_tumour as ft
from fem_tumour.paper.figure_style import COLOURS, NAMES, panels
from fem_tumour.paper.outcome import (
    Check,
    Outcome,
    Picture,
    above,
    against_equations,
    below,
    between,
    equal,
    passed_through,
    trend,
)
from fem_tumour.paper.setting import CELLS, LENGTH, accuracy_of, line, lowest, onset_of

TITLE = "pattern formation"
REGIMES = {0.7: "below the onset", 1.0: "at the onset", 1.8: "above the onset"}
"""By xi as a multiple of xi_c."""
END = 120
LATE = 80
PAPER_RANGE_OF_V = 6.9
ACCURACY = 0.02


def run(cells: int = CELLS, solved_until: float = END) -> Outcome:
    """The three runs on `cells` cells, and the equations themselves up to `solved_until`."""
    runs = {multiple: _simulate(multiple, cells) for multiple in REGIMES}
    subcritical, critical, supercritical = runs.values()
    accurate = replace(supercritical.case, end=solved_until, solver=ft.Solver(accuracy=ACCURACY))
    solved = ft.run(accurate, quiet=True)
    peak, foci, hot_share = _against_equations(supercritical, solved)
    period = onset_of(ft.TumourImmune(), line()).period

    late = supercritical.times >= LATE
    times = supercritical.times[late]
    critical_range = _range(critical, "u")[late]
    is_steady = np.ptp(critical_range) < 0.1 * critical_range.max()
    course = "steady" if is_steady else trend(critical_range)
    range_of_u = _range(supercritical, "u")[late]
    range_of_v = _range(supercritical, "v")[late]

    checks = [
        below("range of u at 0.7 xi_c", 1e-9, _range(subcritical, "u")[-1], 1e-8),
        between("range of u at xi_c", 5e-3, critical_range[-1], 1e-4, 1e-2),
        equal(f"course of that range after t = {LATE}", "steady", course),
        passed_through("range of u at 1.8 xi_c", 0.69, times, range_of_u),
        passed_through(
            "range of v at 1.8 xi_c", PAPER_RANGE_OF_V, times, range_of_v
        ).unless_grid_decides(peak),
        above("lowest value at 1.8 xi_c", 0.06, lowest(supercritical), 0),
        peak,
        foci,
        hot_share,
    ]
    return Outcome(
        method=(
            "xi = 0.7, 1 and 1.8 xi_c, from the coexistence state with the same uniform noise of "
            f"±1 %, on {cells} cells to t = {END}. A range is the largest value in space minus the "
            "smallest. A steady one changes by less than a tenth. For the equations themselves, "
            f"the run at 1.8 xi_c is repeated from the same start {accuracy_of(solved)}."
        ),
        checks=checks,
        picture=Picture(
            f"The fields at t = {END}, and the tumour's range against time.", partial(_draw, runs)
        ),
        remark=(
            "The transition holds, but no pattern here is steady. The onset is oscillatory, with a "
            f"period of {period:.3g} by linear theory, and the peaks at 1.8 xi_c keep moving, so "
            "the paper's values are one snapshot. The two small ranges are proportional to the "
            "noise, whose size the paper does not give."
        ),
        limits=Picture(
            "The same runs through time: neither pattern comes to rest.",
            partial(_draw_motion, critical, supercritical, solved),
        ),
    )


def _simulate(multiple: float, cells: int) -> ft.Result:
    model = ft.TumourImmune(xi=f"{multiple} * xi_c")
    return ft.simulate(model, line(cells), end=END, save_every=0.2, quiet=True)


def _against_equations(ours: ft.Result, solved: ft.Result) -> list[Check]:
    """The peaks keep moving, so these are taken over the last third of the frames."""
    since = solved.times[-1] * LATE / END
    late = np.flatnonzero(solved.times >= since)
    measures: list[tuple[str, str, Callable[[np.ndarray], float]]] = [
        ("highest peak of v", "v_max", np.max),
        ("mean number of foci", "foci_count", np.mean),
        ("mean hot share", "hot_share", np.mean),
    ]
    return [
        against_equations(
            f"{quantity} after t = {since:g} at 1.8 xi_c",
            measured=statistic(ours.diagnostics[column][late]),
            equations=statistic(solved.diagnostics[column][late]),
        )
        for quantity, column, statistic in measures
    ]


def _range(result: ft.Result, name: str) -> np.ndarray:
    """The largest value of a species minus the smallest, in each frame."""
    return result.diagnostics[f"{name}_max"] - result.diagnostics[f"{name}_min"]


def _xi_label(multiple: float) -> str:
    return r"$\xi = \xi_c$" if multiple == 1 else rf"$\xi = {multiple}\,\xi_c$"


def _draw(runs: dict[float, ft.Result]) -> Figure:
    upper_titles = [f"{_xi_label(multiple)}, {REGIMES[multiple]}" for multiple in runs]
    lower_titles = [_xi_label(multiple) for multiple in runs]
    figure, axes = panels(*upper_titles, *lower_titles, rows=2)

    for result, fields, history in zip(runs.values(), axes[:3], axes[3:]):
        x = result.centroids[:, 0]
        for name in "uv":
            fields.plot(x, result[name], color=COLOURS[name], label=NAMES[name])
        fields.set(xlabel="$x$", ylabel="density")
        fields.margins(y=0.3)
        fields.set_ylim(bottom=max(fields.get_ylim()[0], 0))
        fields.legend(ncols=2, loc="upper center")

        history.semilogy(result.times, _range(result, "u"), color=COLOURS["u"])
        history.set(xlabel="time $t$", ylabel=r"$\max\,u - \min\,u$")
    return figure


def _draw_motion(critical: ft.Result, supercritical: ft.Result, solved: ft.Result) -> Figure:
    figure, (tumour, effectors, history) = panels(
        r"Tumour at $\xi_c$", r"Effector cells at $1.8\,\xi_c$", r"Their range at $1.8\,\xi_c$"
    )
    late = supercritical.times >= LATE

    kymographs = [(tumour, critical, "u", "viridis"), (effectors, supercritical, "v", "magma")]
    for axes, result, name, colours in kymographs:
        frames = result.frames(name)[late]
        extent = (0, LENGTH, LATE, END)
        image = axes.imshow(frames, colours, origin="lower", aspect="auto", extent=extent)
        figure.colorbar(image, label=NAMES[name], format=ScalarFormatter(useOffset=False))
        axes.set(xlabel="$x$", ylabel="time $t$")

    range_of_v = _range(supercritical, "v")[late]
    history.plot(supercritical.times[late], range_of_v, color=COLOURS["v"], label="this run")
    history.plot(solved.times, _range(solved, "v"), color="grey", lw=1, label="the equations")
    history.axhline(
        PAPER_RANGE_OF_V, color="black", linestyle="--", linewidth=1, label="the paper's value"
    )
    history.set(xlabel="time $t$", ylabel=r"$\max\,v - \min\,v$", xlim=(LATE, END), ylim=(0, None))
    history.legend(loc="lower center", fontsize="small")
    return figure
