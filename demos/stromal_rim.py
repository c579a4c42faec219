"""A dense stromal rim keeps immune cells out of a tumour.

It goes from a label image to a mesh, an onset and a simulation.

Its runs warn that they are not resolved: immune cells pile up against the rim in a layer thinner
than a cell, which would take minutes to refine. Trust the exclusion, not that layer's height.
"""

import argparse
from pathlib import Path

import nrrd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse mesh and stop early")
parser.add_argument("--out", type=Path, default="results/stromal_rim", metavar="DIR")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

# A lobed nest of tumour, in a rim of stroma, in host tissue.
NEST, STROMA, HOST = 1, 2, 3
x, y = np.mgrid[-5:5:0.05, -5:5:0.05]
radius = np.hypot(x, y)
nest_radius = 1.8 + 0.25 * np.cos(3 * np.arctan2(y, x))
labels = np.zeros(radius.shape, np.uint8)
labels[radius < 4.8] = HOST
labels[radius < nest_radius + 0.6] = STROMA
labels[radius < nest_radius] = NEST

# The segments are named as 3D Slicer names them.
header = {"space dimension": 2, "space directions": 0.05 * np.eye(2), "space origin": [-5, -5]}
for label, name in {NEST: "nest", STROMA: "stroma", HOST: "host"}.items():
    header[f"Segment{label}_LabelValue"] = str(label)
    header[f"Segment{label}_Name"] = name
nrrd.write(str(options.out / "labels.nrrd"), labels, header)

tissue = ft.MeshFile(options.out / "labels.nrrd", mesh_size=0.4 if options.small else 0.15)
onset = ft.stability.onset(ft.TumourImmune(), tissue)
print(f"Were this tissue uniform, patterns would start at xi = {onset.value:.3f}.")

# Immune cells leave the blood in the host alone, and must migrate from there.
# Chemokine crosses the rim freely.
xi = 0.5 * onset.value
loose = ft.TumourImmune(
    xi=xi,
    sigma0={"host": 0.4, "default": 0},
    sigma1={"host": 0.5, "default": 0},
)
dense = loose.with_parameters(
    d2={"stroma": 0.001, "default": 0.1},
    xi={"stroma": 0.01 * xi, "default": xi},
)
start = {"u": {"nest": 0.9, "default": 0}, "v": {"host": 1, "default": 0}, "w": 0}
end = 5 if options.small else 20


def mean_in_nest(result: ft.Result, species: str) -> float:
    nest = result.regions["nest"]
    return np.average(result[species][nest], weights=result.volumes[nest])


def draw(axes: Axes, result: ft.Result, species: str, title: str, top: float) -> None:
    """One species, with the outline of the rim."""
    colours = axes.tripcolor(*result.points.T[:2], result.cells, result[species], vmin=0, vmax=top)
    axes.contour(x, y, labels == STROMA, [0.5], colors="white", linewidths=0.8)
    axes.set(title=f"{title} at t = {end}", aspect="equal")
    axes.figure.colorbar(colours, ax=axes, extend="max" if species == "v" else "neither")


figure = Figure(figsize=(9, 7.5), layout="constrained")
rows = figure.subplots(2, 2, sharex=True, sharey=True)
for (left, right), (name, model) in zip(rows, {"loose": loose, "dense": dense}.items()):
    out = options.out / name
    result = ft.simulate(model, tissue, initial=start, end=end, out=out, overwrite=True)
    print(
        f"With a {name} rim, the nest has a mean of {mean_in_nest(result, 'v'):.3f} immune cells "
        f"and {mean_in_nest(result, 'u'):.3f} tumour."
    )
    draw(left, result, "u", f"{name} rim: tumour", top=1)
    draw(right, result, "v", f"{name} rim: immune cells", top=2)
figure.savefig(options.out / "exclusion.png", dpi=120)
