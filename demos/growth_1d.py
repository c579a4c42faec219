"""Predict how fast each mode grows on an interval, and then measure it in a simulation."""

import argparse
from pathlib import Path

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse grid")
parser.add_argument("--out", type=Path, default="results/growth_1d", metavar="DIR")
options = parser.parse_args()

model = ft.TumourImmune()
interval = ft.Interval(size=10, cells=64 if options.small else 512)
onset = ft.stability.onset(model, interval)
print(f"Patterns start at xi = {onset.value:.4f}, with wavelength {onset.wavelength:.3f}.")

# Faint noise holds every mode, and keeps the growth linear for long enough to measure it.
start = {name: f"{name}_eq * (1 + 1e-4*(random() - 0.5))" for name in model.species}
unstable = model.with_parameters(xi=1.6 * onset.value)
result = ft.simulate(
    unstable, interval, initial=start, end=30, save_every=0.25, out=options.out, overwrite=True
)

print(ft.growth_rates(result))
ft.plotting.plot_evolution(result, options.out / "evolution.png")
