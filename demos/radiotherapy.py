"""Ten fractions of radiotherapy, and the regrowth after them. For research, not for care."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse grid")
parser.add_argument("--out", type=Path, default="results/radiotherapy", metavar="DIR")
options = parser.parse_args()

changes = {"domain.cells": [12, 12], "time.save_every": 0.4} if options.small else {}
result = ft.run(
    ft.load_case(Path(__file__).with_suffix(".toml"), changes), options.out, overwrite=True
)

tumour, effectors = (
    result.diagnostics[f"{name}_mass"] / result.diagnostics[f"{name}_mass"][0] for name in "uv"
)
print(f"The tumour falls to {tumour.min():.2%} of its first mass, and regrows to {tumour[-1]:.0%}.")

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.add_subplot(xlabel="time t", ylabel="mass, relative to t = 0", yscale="log")
axes.plot(result.times, tumour, label="tumour")
axes.plot(result.times, effectors, label="effector cells")
axes.legend()
figure.savefig(options.out / "masses.png")
