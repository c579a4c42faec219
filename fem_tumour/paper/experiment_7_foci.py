"""Experiment 7. On a square, the immune cells gather into foci at the chemokine's maxima."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from scipy import ndimage

import fem_tumour as ft
from fem_tumour.paper.outcome import Outcome, Picture, Table, above, below, between, passed_through
from fem_tumour.paper.setting import LENGTH, NAMES, lowest, panels

TITLE = "immune foci in two dimensions"
END, LATE = 80, 60
RTOL = 1e-7
"""Of the grid study. The peak is so sensitive that the default would add an error in time."""
# A smooth seed, since noise would be another start on each grid.
WAVES = (
    "cos(5*pi*x/10) + 0.8*cos(3*pi*x/10)*cos(4*pi*y/10) + 0.6*cos(2*pi*x/10)*cos(5*pi*y/10)"
    " - 0.7*cos(4*pi*x/10)*cos(3*pi*y/10) + 0.5*cos(pi*x/10)*cos(2*pi*y/10)"
)


def run(
    cells: int = 128, grids: tuple[int, ...] = (64, 128, 256), *, quiet: bool = True
) -> Outcome:
    model = ft.TumourImmune(xi="1.4 * xi_c")
    result = ft.simulate(
        model, _square(cells), end=END, save_every=1, solver=ft.Solver(method="euler"), quiet=quiet
    )
    u, v, w = (result[name].reshape(cells, cells) for name in "uvw")
    foci, late = v > 2 * v.mean(), result.times >= LATE

    start = {name: f"{name}_eq * (1 + 0.01*({WAVES}))" for name in "uvw"}
    solver = ft.Solver(method="auto", rtol=RTOL)
    refined = {
        n: ft.simulate(
            model, _square(n), initial=start, end=20, save_every=20, solver=solver, quiet=quiet
        )
        for n in grids
    }
    peaks = [one["v"].max() for one in refined.values()]
    ratio = f"peak of v on {grids[-1]}² cells, over that on {grids[-2]}²"
    return Outcome(
        method=f"xi = 1.4 xi_c on {cells}² cells, from the coexistence state with uniform noise of ±1 %, to t = {END} "
        f"in {result.summary['steps']:,} explicit steps under the positivity bound. A focus is a connected patch where "
        "v exceeds twice its mean. The grid study starts from five smooth cosines and stops at t = 20, with "
        f"method = auto and rtol = {RTOL:g}.",
        checks=[
            above("number of foci", "several", result.diagnostics["foci_count"][-1], 2),
            below(
                "median distance from a focus to a maximum of w",
                0,
                np.median(_offsets(v, w, foci)),
                0.3,
            ),
            below("mean of u in the foci, over its mean", "depleted", u[foci].mean() / u.mean(), 1),
            passed_through("peak of v", 33, result.times[late], result.diagnostics["v_max"][late]),
            above("lowest value", 1.6e-3, lowest(result), 0),
            between(
                ratio, "one peak, for no stated grid", peaks[-1] / peaks[-2], 0.9, 1.1
            ).varied(),
        ],
        picture=Picture(f"The three fields at t = {END}.", partial(ft.plot, result)),
        remark="The foci travel, and the channels of depleted tumour are their trails. A focus is only a few cells "
        "wide, so its height belongs to the grid and to the moment: the paper's 33 is no property of the equations. "
        "The tumour's mass hardly depends on the grid.",
        limits=Picture(
            "The same smooth start on each grid, at t = 20.", partial(_draw_grids, refined)
        ),
        table=Table(
            ["cells", "peak of v", "foci", "tumour mass"],
            [
                [
                    f"{n}²",
                    peak,
                    int(one.diagnostics["foci_count"][-1]),
                    one.diagnostics["u_mass"][-1],
                ]
                for (n, one), peak in zip(refined.items(), peaks)
            ],
        ),
    )


def _square(cells: int) -> Any:
    return ft.Rectangle(size=(LENGTH, LENGTH), cells=(cells, cells))


def _offsets(v: np.ndarray, w: np.ndarray, foci: np.ndarray) -> list[float]:
    """From the highest cell of each focus to the nearest local maximum of the chemokine."""
    distance = ndimage.distance_transform_edt(
        w < ndimage.maximum_filter(w, 3), sampling=LENGTH / len(w)
    )
    labels, count = ndimage.label(foci)
    return [distance[top] for top in ndimage.maximum_position(v, labels, range(1, count + 1))]


def _draw_grids(runs: dict[int, Any]) -> Figure:
    figure, axes = panels(*(f"{n}² cells, peak {one['v'].max():.1f}" for n, one in runs.items()))
    scale = PowerNorm(0.5, 0, max(one["v"].max() for one in runs.values()))
    for panel, (n, one) in zip(axes, runs.items()):
        image = panel.imshow(
            one["v"].reshape(n, n).T, "magma", scale, origin="lower", extent=(0, LENGTH, 0, LENGTH)
        )
        panel.set(xlabel="$x$", ylabel="$y$")
    figure.colorbar(image, ax=axes, label=f"{NAMES['v']}, square-root scale")
    return figure
