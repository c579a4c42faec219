"""Time and memory from a table of a million synthetic cells to the first frame of a run.

    python benchmarks/cell_table.py [CELLS]

The table has QuPath's columns. The tissue is a ring, with a cell to every 100 µm².
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

HEADER = "Image\tObject type\tClassification\tParent\tCentroid X µm\tCentroid Y µm"
MEASUREMENTS = 10
CASE = """
domain = { file = "slide.tsv" }
species.n = { diffusion = 100 }
species.m = { diffusion = 100 }
initial.n = { cells = "slide.tsv", where = { Classification = "Tumor" }, smoothing = 30 }
initial.m = { cells = "slide.tsv", where = { Classification = "CD3*" }, smoothing = 30 }
time = { end = 1e-3, save_every = 1e-3 }
"""


def write_table(path: Path, count: int) -> int:
    """Return the number of tumour cells."""
    random = np.random.default_rng(0)
    outer = np.sqrt(100 * count / (0.91 * np.pi))
    radii = outer * np.sqrt(random.uniform(0.09, 1, count))
    places = outer * (1 + 1j) + radii * np.exp(2j * np.pi * random.random(count))
    classes = random.choice(["Tumor", "Stroma", "CD3: CD8"], count)
    with path.open("w", encoding="utf-8") as file:
        print(HEADER, *(f"Cell: Mean {k}" for k in range(MEASUREMENTS)), sep="\t", file=file)
        for name, place in zip(classes, places):
            means = f"\t{place.real % 7:.4f}" * MEASUREMENTS
            file.write(f"a.tif\tCell\t{name}\tRoot\t{place.real:.2f}\t{place.imag:.2f}{means}\n")
    return int(np.sum(classes == "Tumor"))


def measure(folder: Path, *arguments: str) -> None:
    start = time.perf_counter()
    command = [sys.executable, "-m", "fem_tumour", *arguments]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    print(
        f"{' '.join(arguments[:2]):16}{time.perf_counter() - start:5.1f} s, "
        f"{usage.ru_utime + usage.ru_stime:5.1f} s of processor, {usage.ru_maxrss / 1e3:4.0f} MB"
    )


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "case.toml").write_text(CASE)
        run = ("run", "case.toml", "--out", "out", "--overwrite", "--quiet")

        # A small run first, which compiles the kernel.
        write_table(folder / "slide.tsv", 1000)
        measure(folder, *run)

        tumour_cells = write_table(folder / "slide.tsv", count)
        print(f"{count:,} cells, in {(folder / 'slide.tsv').stat().st_size / 1e6:.0f} MB:")
        measure(folder, "cells", "info", "slide.tsv")
        measure(folder, *run)
        table = np.genfromtxt(folder / "out" / "diagnostics.csv", delimiter=",", names=True)
        print(f"{tumour_cells:,} tumour cells, and {table['n_mass'][0]:,.6f} in the first frame")


if __name__ == "__main__":
    main()
