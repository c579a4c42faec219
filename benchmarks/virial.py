"""Keller and Segel's collapse above the critical mass, against the virial identity.

In the plane, with -Δc = n and a mass M, the second moment ∫ r² n changes at the constant rate
4 M (1 - M / 8π) until the solution blows up. At 1.05 times the critical mass, that rate is what is
left of two terms 20 times its size.
"""

from pathlib import Path

import numpy as np

import fem_tumour as ft

CASE = Path(__file__).with_name("critical_mass.toml")
ACCURACY = 0.003
TARGET = 0.03


def rates(result: ft.Result) -> np.ndarray:
    """Of the whole plane's second moment, between frames. The case is one quadrant."""
    squared_radii = np.sum(result.centroids**2, axis=1)
    moments = 4 * result.frames("n") @ (squared_radii * result.volumes)
    return np.diff(moments) / np.diff(result.times)


def second_moment(out: Path, data: Path | None) -> None:
    """The fall of the second moment above the critical mass, before the blow-up."""
    for overrides in ({}, {"solver.accuracy": ACCURACY}):
        result = ft.run(ft.load_case(CASE, overrides), quiet=True)
        mass = result.case.model.constants["M"]
        virial = 4 * mass * (1 - mass / (8 * np.pi))
        found = rates(result)
        own = result.summary["resolution"]

        print(f"accuracy = {ACCURACY}" if overrides else "A plain run", end=": ")
        print(f"{own['verdict']}, {own['cells']} cells, {result.summary['seconds']['solve']:.1f} s")
        print(f"  rates between frames: {found.round(3).tolist()}; the identity gives {virial:.3f}")
        print(f"  the furthest is {np.abs(found / virial - 1).max():.1%} off (target {TARGET:.0%})")
