"""An infusion of effector cells that clears the tumour, beside one that stops early.

For research, not for care.
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="keep to a coarse grid")
parser.add_argument("--out", type=Path, default="results/infusion", metavar="DIR")
options = parser.parse_args()

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.add_subplot(xlabel="time t", ylabel="tumour burden", yscale="log")

for name, stop in {"sustained": 50, "stopped": 15}.items():
    overrides = {"parameters.stop": stop}
    if options.small:
        overrides |= {"domain.cells": [12, 12], "solver.accuracy": None}
    case = ft.load_case(Path(__file__).with_suffix(".toml"), overrides)
    result = ft.run(case, options.out / name, overwrite=True)

    burden = result.diagnostics["tumour_burden"]
    print(
        f"Infusion until t = {stop}: "
        f"the burden falls to {burden.min():.2g} and ends at {burden[-1]:.3g}."
    )
    axes.plot(result.times, burden, label=f"infusion from t = 5 to {stop}")

axes.legend()
figure.savefig(options.out / "burden.png")
