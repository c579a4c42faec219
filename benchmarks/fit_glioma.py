"""Recover a glioma's D and r from two synthetic noisy scans, on a mesh of a brain.

The scans come from a run on the same mesh, so this tests the fit and not the mesh. The start is
known. Give a mesh in mm, and a point inside it.
"""

import argparse
import json
import logging
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fem_tumour as ft
from fem_tumour.parallel import alone

TRUTH = {"D": 0.3, "r": 0.03}
DAYS = (60, 120)
CENTRE = (-23.0, -23.0, 13.0)
VOXEL = 2.0
NOISE = 0.05
CASE = """
[parameters]
D = 1.0
r = 0.01

[species.u]
diffusion = "D"
reaction = "r*u*(1 - u)"

[domain]
file = {mesh}

[initial]
u = "0.8*exp(-((x - ({0}))^2 + (y - ({1}))^2 + (z - ({2}))^2)/100)"

[time]
end = 180
save_every = 30

[fit]
parameters = {{ D = [0.02, 2], r = [0.003, 0.1] }}
starts = 2

[[fit.data]]
t = 60
u = {{ image = "glioma_60.nii.gz" }}

[[fit.data]]
t = 120
u = {{ image = "glioma_120.nii.gz" }}
"""


def write_scans(case: ft.Case, out: Path) -> None:
    # MPI must have started before DOLFINx is loaded.
    comm = alone()
    import nibabel

    from fem_tumour.simulation.sensitivity import AtPoints, Experiment

    points = case.domain.tissue().points
    origin = points.min(axis=0)
    shape = tuple((np.ptp(points, axis=0) // VOXEL + 1).astype(int))
    centres = origin + VOXEL * np.indices(shape).reshape(3, -1).T
    affine = np.diag([VOXEL, VOXEL, VOXEL, 1])
    affine[:3, 3] = origin

    experiment = Experiment(case, list(TRUTH), [], comm)
    is_inside = experiment.inside(centres)
    experiment.observe([AtPoints("u", day, centres[is_inside]) for day in DAYS])
    frames = experiment.predict(list(TRUTH.values()), derivatives=False).values
    experiment.close()

    random = np.random.default_rng(0)
    for day, frame in zip(DAYS, frames.reshape(len(DAYS), -1)):
        voxels = NOISE * random.standard_normal(len(centres))
        voxels[is_inside] += frame
        scan = nibabel.Nifti1Image(voxels.reshape(shape).astype(np.float32), affine)
        nibabel.save(scan, out / f"glioma_{day}.nii.gz")


def recover(mesh: Path, centre: tuple[float, ...], out: Path, ranks: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    path = out / "glioma.toml"
    path.write_text(CASE.format(*centre, mesh=json.dumps(str(mesh.absolute()))))
    write_scans(ft.load_case(path), out)

    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)]
    command = ["fit", str(path), "--out", str(out / "glioma"), "--overwrite"]
    started = time.perf_counter()
    subprocess.run([*launcher, sys.executable, "-m", "fem_tumour", *command], check=True)
    seconds = time.perf_counter() - started

    summary = json.loads((out / "glioma" / "fit.json").read_text())
    print(f"{summary['observations']:,} voxels, {summary['runs']} runs, {seconds:.0f} s")
    for name, truth in TRUTH.items():
        low, high = summary["parameters"][name]["interval"]
        is_held = None not in (low, high) and low <= truth <= high
        print(f"The true {name} = {truth} is {'in' if is_held else 'OUTSIDE'} [{low}, {high}]")


def glioma(out: Path, data: Path | None) -> None:
    """A glioma's D and r from two synthetic scans, on the brain mesh and 2 ranks."""
    if data is None or not (data / "ernie.xdmf").exists():
        print("Skipped: ernie.xdmf is not in the folder of data.")
        return
    recover(data / "ernie.xdmf", CENTRE, out, ranks=2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", type=Path)
    parser.add_argument("--centre", type=float, nargs=3, default=CENTRE)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    options = parser.parse_args()
    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    recover(options.mesh, options.centre, options.out, options.ranks)
