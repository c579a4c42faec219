"""Experiment 7 (Section 7.7), on the pattern in two dimensions.

On a square, the immune cells gather into foci at the chemokine's maxima.
"""

import math
from functools import partial

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy import ndimage

import fem_tumour as ft
from fem_tumour.paper.figure_style import NAMES, panels
from fem_tumour.paper.outcome import (
    Check,
    Outcome,
    Picture,
    Table,
    above,
    against_equations,
    below,
    between,
    passed_through,
)
from fem_tumour.paper.setting import LENGTH, accuracy_of, lowest, perturbed_start

TITLE = "immune foci in two dimensions"
END = 80
LATE = 60
ACCURACY = 0.03
GRID_STUDY_END = 20
GRID_STUDY_RTOL = 1e-7
"""The peak is so sensitive that the default would add an error in time."""
GRID_STUDY_SEED = (
    "cos(5*pi*x/10) + 0.8*cos(3*pi*x/10)*cos(4*pi*y/10) + 0.6*cos(2*pi*x/10)*cos(5*pi*y/10)"
    " - 0.7*cos(4*pi*x/10)*cos(3*pi*y/10) + 0.5*cos(pi*x/10)*cos(2*pi*y/10)"
)
"""It is smooth, since noise would be another start on each grid."""


def run(
    cells: int = 128,
    grids: tuple[int, ...] = (64, 128, 256),
    study_end: float = GRID_STUDY_END,
    *,
    quiet: bool = True,
) -> Outcome:
    """The paper's run on `cells` cells a side, and a study of its foci on each of the `grids`.

    `cells` is one of the `grids`: the study compares that one with the equations themselves.
    """
    model = ft.TumourImmune(xi="1.4 * xi_c")
    euler = ft.Solver(method="euler")
    result = ft.simulate(model, _square(cells), end=END, save_every=1, solver=euler, quiet=quiet)

    from_smooth_seed = partial(_from_smooth_seed, model, study_end, quiet)
    upwind = ft.Solver(method="auto", rtol=GRID_STUDY_RTOL)
    grid_study = {count: from_smooth_seed(count, upwind) for count in grids}
    solved = from_smooth_seed(cells, ft.Solver(method="auto", accuracy=ACCURACY))
    peak, foci, hot_share = _against_equations(grid_study[cells], solved)
    labelled = {f"{count}² cells": study for count, study in grid_study.items()}
    labelled["the equations"] = solved

    return Outcome(
        method=(
            f"xi = 1.4 xi_c on {cells}² cells, from the coexistence state with uniform noise of "
            f"±1 %, to t = {END} in {result.summary['steps']:,} explicit steps under the "
            "positivity bound. A focus is a connected patch where v exceeds twice its mean. The "
            f"grid study starts from five smooth cosines and stops at t = {study_end:g}, with "
            f"method = auto and rtol = {GRID_STUDY_RTOL:g}. For the equations themselves, it is "
            f"repeated {accuracy_of(solved)}."
        ),
        checks=[
            *_checks_of_foci(result, cells, peak),
            _check_of_peak(grid_study).varied(),
            peak,
            foci,
            hot_share,
        ],
        picture=Picture(f"The three fields at t = {END}.", partial(ft.plot, result)),
        remark=(
            "The foci travel, and the channels of depleted tumour are their trails. A focus is "
            "only a few cells wide, so its height belongs to the grid and to the moment: the "
            "paper's 33 is no property of the equations. The tumour's mass hardly depends on the "
            "grid."
        ),
        limits=Picture(
            f"The same smooth start at t = {study_end:g}: on each grid, and in the equations, "
            f"whose solution is drawn as its means over {cells}² cells.",
            partial(_draw_grids, labelled),
        ),
        table=_table(labelled),
    )


def _square(cells: int) -> ft.Rectangle:
    return ft.Rectangle(size=(LENGTH, LENGTH), cells=(cells, cells))


def _from_smooth_seed(
    model: ft.TumourImmune, end: float, quiet: bool, cells: int, solver: ft.Solver
) -> ft.Result:
    return ft.simulate(
        model,
        _square(cells),
        initial=perturbed_start(f"0.01*({GRID_STUDY_SEED})"),
        end=end,
        save_every=end,
        solver=solver,
        quiet=quiet,
    )


def _against_equations(ours: ft.Result, solved: ft.Result) -> list[Check]:
    columns = {"peak of v": "v_max", "number of foci": "foci_count", "hot share": "hot_share"}
    return [
        against_equations(
            f"{quantity} at t = {ours.times[-1]:g} from a smooth start",
            measured=ours.diagnostics[column][-1],
            equations=solved.diagnostics[column][-1],
        )
        for quantity, column in columns.items()
    ]


def _checks_of_foci(result: ft.Result, cells: int, studied_peak: Check) -> list[Check]:
    u, v, w = (result[name].reshape(cells, cells) for name in "uvw")
    in_focus = v > 2 * v.mean()
    distance = np.median(_distances_to_chemokine_maxima(v, w, in_focus))
    depletion = u[in_focus].mean() / u.mean()
    late = result.times >= LATE
    peak = passed_through("peak of v", 33, result.times[late], result.diagnostics["v_max"][late])
    return [
        above("number of foci", "several", result.diagnostics["foci_count"][-1], 2),
        below("median distance from a focus to a maximum of w", 0, distance, 0.3),
        below("mean of u in the foci, over its mean", "depleted", depletion, 1),
        peak.unless_grid_decides(studied_peak),
        above("lowest value", 1.6e-3, lowest(result), 0),
    ]


def _distances_to_chemokine_maxima(
    v: np.ndarray, w: np.ndarray, in_focus: np.ndarray
) -> list[float]:
    """From the highest cell of each focus to the nearest local maximum of w."""
    is_below_a_neighbour = w < ndimage.maximum_filter(w, 3)
    distance = ndimage.distance_transform_edt(is_below_a_neighbour, sampling=LENGTH / len(w))
    labels, count = ndimage.label(in_focus)
    highest_cells = ndimage.maximum_position(v, labels, range(1, count + 1))
    return [distance[cell] for cell in highest_cells]


def _check_of_peak(grid_study: dict[int, ft.Result]) -> Check:
    """Whether the two finest grids give the same peak."""
    *_, coarse, fine = grid_study
    ratio = grid_study[fine]["v"].max() / grid_study[coarse]["v"].max()
    quantity = f"peak of v on {fine}² cells, over that on {coarse}²"
    return between(quantity, "one peak, for no stated grid", ratio, 0.9, 1.1)


def _table(runs: dict[str, ft.Result]) -> Table:
    columns = ("v_max", "foci_count", "hot_share", "u_mass")
    rows = [
        [label, *(result.diagnostics[column][-1] for column in columns)]
        for label, result in runs.items()
    ]
    return Table(["solution", "peak of v", "foci", "hot share", "tumour mass"], rows)


def _draw_grids(runs: dict[str, ft.Result]) -> Figure:
    titles = [f"{label}, peak {run.diagnostics['v_max'][-1]:.1f}" for label, run in runs.items()]
    figure, all_axes = panels(*titles)
    fields = [run["v"].reshape(math.isqrt(len(run["v"])), -1) for run in runs.values()]

    scale = PowerNorm(0.5, 0, max(v.max() for v in fields))
    for axes, v in zip(all_axes, fields):
        image = axes.imshow(v.T, "magma", scale, origin="lower", extent=(0, LENGTH, 0, LENGTH))
        axes.set(xlabel="$x$", ylabel="$y$")
    figure.colorbar(image, ax=all_axes, shrink=0.7, label=f"{NAMES['v']}, square-root scale")
    return figure
