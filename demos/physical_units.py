"""Work in millimetres and days: predict a pattern's wavelength and period, then simulate it."""

import argparse
from pathlib import Path

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse grid, and stop early")
parser.add_argument("--out", type=Path, default="results/physical_units", metavar="DIR")
options = parser.parse_args()

overrides = {"domain.cells": 64, "time.end": "60 day"} if options.small else {}
case = ft.load_case(Path(__file__).with_suffix(".toml"), overrides)

fastest = ft.stability.dispersion(case.model).fastest(case.domain)
print(
    f"The fastest mode has a wavelength of {fastest.wavelength:.2f} mm "
    f"and a period of {fastest.period:.1f} days."
)

result = ft.run(case, options.out, overwrite=True)
peak = result["E"].max()
print(f"On day {result.times[-1]:g}, the effector density peaks at {peak:.3g} cells/cm^3.")
ft.plotting.plot_evolution(result, options.out / "evolution.png")
