"""Follow effector cells from the surface of a spheroid to its core, and draw a cut-away."""

import argparse
from pathlib import Path

import numpy as np

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="keep to coarse tetrahedra")
parser.add_argument("--out", type=Path, default="results/spheroid_3d", metavar="DIR")
options = parser.parse_args()

ball = ft.Ball(radius=3, mesh_size=0.7 if options.small else 0.5)
start = {"u": 0.8, "v": "0.05 + (x^2 + y^2 + z^2 > 2.5^2)", "w": 0}
result = ft.simulate(
    ft.TumourImmune(xi=10),
    ball,
    initial=start,
    end=6,
    solver=ft.Solver(method="auto", accuracy=None if options.small else 0.05),
    out=options.out,
    overwrite=True,
)

core = np.linalg.norm(result.centroids, axis=1) < 1.5
core_density = np.average(result.frames("v")[:, core], axis=1, weights=result.volumes[core])
peak_time = result.times[core_density.argmax()]
print(f"The core's effector density peaks at {core_density.max():.3f}, at t = {peak_time:g}.")
ft.plot(result, options.out / "cut_away.png")
