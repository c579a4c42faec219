"""Keller and Segel's collapse above the critical mass, against the virial identity.

In the plane, with -Δc = n and a mass M, the second moment ∫ r² n changes at the constant rate
4 M (1 - M / 8π) until the solution blows up. At 1.05 times the critical mass, that rate is what is
left of two terms 20 times its size.
"""

from pathlib import Path

import numpy as np
from bench import Bench, percent

import fem_tumour as ft

CASE = Path(__file__).with_name("critical_mass.toml")
ACCURACY = 0.003


def rates(result: ft.Result) -> np.ndarray:
    """Of the whole plane's second moment, between frames. The case is one quadrant."""
    squared_radii = np.sum(result.centroids**2, axis=1)
    moments = 4 * result.frames("n") @ (squared_radii * result.volumes)
    return np.diff(moments) / np.diff(result.times)


def second_moment(bench: Bench) -> None:
    """The fall of the second moment above the critical mass, before the blow-up."""
    rows = []
    for overrides in ({}, {"solver.accuracy": bench.size(ACCURACY, 0.1)}):
        result = ft.run(ft.load_case(CASE, overrides), quiet=True)
        mass = result.case.model.constants["M"]
        virial = 4 * mass * (1 - mass / (8 * np.pi))
        found = rates(result)
        own = result.summary["resolution"]

        run = f"`accuracy = {overrides['solver.accuracy']}`" if overrides else "Plain"
        furthest = percent(np.abs(found / virial - 1).max())
        span = f"{found.min():.3f} to {found.max():.3f}"
        rows.append([run, f"{own['cells']:,}", span, f"{virial:.3f}", furthest, own["verdict"]])
    bench.table(["Run", "Cells", "Rates", "The identity's", "Furthest off", "Verdict"], rows)
