"""Ten fractions of radiotherapy, and the regrowth after them. For research, not for care."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse grid")
parser.add_argument("--out", type=Path, default="results/radiotherapy", metavar="DIR")
options = parser.parse_args()

small = {"domain.cells": [12, 12], "time.save_every": 0.4, "solver.accuracy": 0.1}
case = ft.load_case(Path(__file__).with_suffix(".toml"), small if options.small else {})
result = ft.run(case, options.out, overwrite=True)

tumour = result.diagnostics["u_mass"] / result.diagnostics["u_mass"][0]
effectors = result.diagnostics["v_mass"] / result.diagnostics["v_mass"][0]
print(f"The tumour falls to {tumour.min():.2%} of its first mass, and regrows to {tumour[-1]:.0%}.")

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.add_subplot(xlabel="time t", ylabel="mass, relative to t = 0", yscale="log")
axes.plot(result.times, tumour, label="tumour")
axes.plot(result.times, effectors, label="effector cells")
axes.legend()
figure.savefig(options.out / "masses.png")
