"""Fit three measured scratch assays, and time the search against SciPy's differences.

The data are those of Jin et al. (2016), doi:10.1016/j.jtbi.2015.10.040, which are not part of this
project. Give the folder with scratch_assay_10k.csv, _14k.csv and _20k.csv. Each has the columns t
(h), x (um, from 25 to 1875) and n (cells/um^2).
"""

import argparse
import logging
import os
import subprocess
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.optimize import least_squares

import fem_tumour as ft

# The value and the ends of the interval, of D and of r, from an independent fit.
EXPECTED = {
    "10k": [[309.7, 234.1, 397.8], [0.04397, 0.04243, 0.04551]],
    "14k": [[729.2, 638.9, 827.7], [0.04817, 0.04660, 0.04976]],
    "20k": [[1038.9, 903.2, 1188.1], [0.06408, 0.06041, 0.06803]],
}
CASE = """
[parameters]
D = {D}
r = {r}
K = 1.7e-3

[species.n]
diffusion = "D"
reaction = "r*n*(1 - n/K)"

[domain]
shape = "interval"
size = 1850
cells = 370

[initial]
n = {{ table = "{file}" }}

[time]
end = 72

[fit]
parameters = {{ D = [10, 10000], r = [0.001, 1] }}

[[fit.data]]
file = "{file}"
"""


def write_case(name: str, data: Path, out: Path) -> tuple[Path, np.ndarray]:
    """An interval begins at 0, so the table is shifted. The first guess is five times off."""
    rows = np.loadtxt(data / f"scratch_assay_{name}.csv", delimiter=",", skiprows=1) - [0, 25, 0]
    file = f"scratch_{name}.csv"
    np.savetxt(out / file, rows, delimiter=",", header="t,x,n", comments="")
    (D, *_), (r, *_) = EXPECTED[name]
    case = out / f"scratch_{name}.toml"
    case.write_text(CASE.format(D=5 * D, r=r / 5, file=file))
    return case, rows[rows[:, 0] > 0]


def by_differences(case: ft.Case, rows: np.ndarray) -> tuple[np.ndarray, int]:
    """What a user would write without `fit`: the best values, and the number of runs."""
    times = np.unique(rows[:, 0])
    runs = 0

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        nonlocal runs
        runs += 1
        model = case.model.with_parameters(**dict(zip("Dr", np.exp(logarithms))))
        result = ft.simulate(
            model, case.domain, initial=case.initial, end=times[-1], save_at=times, quiet=True
        )
        x = result.centroids[:, 0]
        frames = dict(zip(result.times, result.frames("n")))
        return np.array([np.interp(place, x, frames[t]) - n for t, place, n in rows]) / 1e-4

    guess = np.log([case.model.constants[name] for name in "Dr"])
    bounds = np.log([[10, 0.001], [10000, 1]])
    # SciPy's default step is below the noise of adaptive time steps.
    found = least_squares(residuals, guess, bounds=bounds, diff_step=1e-3, ftol=1e-6)
    return np.exp(found.x), runs


def scratch_assays(out: Path, data: Path | None) -> None:
    """Three scratch assays: estimates, intervals, and the time against differences."""
    if data is None or not (data / "scratch_assay_10k.csv").exists():
        print("Skipped: the scratch assays are not in the folder of data.")
        return
    out.mkdir(parents=True, exist_ok=True)
    for name, expected in EXPECTED.items():
        path, rows = write_case(name, data, out)
        folder = out / f"scratch_{name}"
        command = ["fit", str(path), "--out", str(folder), "--overwrite", "--quiet"]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "fem_tumour", *command], check=True)
        whole = time.perf_counter() - started

        # Both searches start from the first guess alone, on one core, with compiled kernels.
        case = ft.load_case(path, {"fit.starts": 1})
        # The first fit loads the libraries, which the search by differences is spared too.
        for _ in range(2):
            single = ft.fit(case, out / "scratch_single", overwrite=True, jobs=1, quiet=True)
        fit = ft.fit(path, out / "scratch_all", overwrite=True, jobs=1, quiet=True)
        started = time.perf_counter()
        values, runs = by_differences(case, rows)
        theirs = time.perf_counter() - started

        found = [[entry["value"], *entry["interval"]] for entry in fit.parameters.values()]
        print(f"\n{name}: {fit.summary['runs']} runs; the whole command takes {whole:.1f} s\n{fit}")
        print(
            f"Largest miss of the six numbers: {np.abs(np.divide(found, expected) - 1).max():.2%}"
        )
        print(f"Differences: D = {values[0]:.5g}, r = {values[1]:.5g}, {runs} runs, {theirs:.2f} s")
        for label, each in (("one start", single), ("all starts", fit)):
            # The run at the first guess is part of the set-up.
            ours = each.summary["seconds"]["setup"] + each.summary["seconds"]["search"]
            print(f"Set-up and search, {label}: {ours:.2f} s, {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    options = parser.parse_args()
    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    scratch_assays(options.out, options.data)
