"""From a label image to a mesh, an onset and a simulation: a dense stromal rim keeps immune cells out of a tumour."""

import argparse
from pathlib import Path

import matplotlib.figure
import nrrd
import numpy as np

import fem_tumour as ft

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="use a coarse mesh and stop early")
parser.add_argument("--out", type=Path, default="results/stromal_rim", metavar="DIR")
options = parser.parse_args()
options.out.mkdir(parents=True, exist_ok=True)

# A lobed nest of tumour, in a rim of stroma, in host tissue. The segments are named as 3D Slicer names them.
x, y = np.mgrid[-5:5:0.05, -5:5:0.05]
radius, edge = np.hypot(x, y), 1.8 + 0.25 * np.cos(3 * np.arctan2(y, x))
labels = np.select([radius < edge, radius < edge + 0.6, radius < 4.8], [1, 2, 3]).astype(np.uint8)
header = {"space dimension": 2, "space directions": 0.05 * np.eye(2), "space origin": [-5, -5]}
for label, name in enumerate(("nest", "stroma", "host"), 1):
    header |= {f"Segment{label}_LabelValue": str(label), f"Segment{label}_Name": name}
nrrd.write(str(options.out / "labels.nrrd"), labels, header)

tissue = ft.MeshFile(options.out / "labels.nrrd", mesh_size=0.4 if options.small else 0.15)
onset = ft.stability.onset(ft.TumourImmune(), tissue)
print(f"Were this tissue uniform, patterns would start at xi = {onset.value:.3f}.")

# Immune cells leave the blood in the host alone, and must migrate from there. Chemokine crosses the rim freely.
xi = 0.5 * onset.value
loose = ft.TumourImmune(
    xi=xi, sigma0={"host": 0.4, "default": 0}, sigma1={"host": 0.5, "default": 0}
)
dense = loose.with_parameters(
    d2={"stroma": 0.001, "default": 0.1}, xi={"stroma": 0.01 * xi, "default": xi}
)
start = {"u": {"nest": 0.9, "default": 0}, "v": {"host": 1, "default": 0}, "w": 0}

figure = matplotlib.figure.Figure(figsize=(9, 7.5), layout="constrained")
panels, end = figure.subplots(2, 2, sharex=True, sharey=True), 5 if options.small else 20
for row, (name, model) in zip(panels, {"loose": loose, "dense": dense}.items()):
    result = ft.simulate(
        model, tissue, initial=start, end=end, out=options.out / name, overwrite=True
    )
    nest = result.regions["nest"]
    u, v = (np.average(result[species][nest], weights=result.volumes[nest]) for species in "uv")
    print(f"With a {name} rim, the nest has a mean of {v:.3f} immune cells and {u:.3f} tumour.")
    for axes, species, title, top in zip(row, "uv", ("tumour", "immune cells"), (1, 2)):
        colours = axes.tripcolor(
            *result.points.T[:2], result.cells, result[species], vmin=0, vmax=top
        )
        axes.contour(x, y, labels == 2, [0.5], colors="white", linewidths=0.8)
        axes.set(title=f"{name} rim: {title} at t = {end}", aspect="equal")
        figure.colorbar(colours, ax=axes, extend="max" if species == "v" else "neither")
figure.savefig(options.out / "exclusion.png", dpi=120)
