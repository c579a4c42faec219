"""Fit the gallery's spheroid to the measured radii of one line of melanoma cells.

The data are those of Browning et al. (2021), doi:10.7554/eLife.73020, which are not part of this
project. Give the folder with spheroid_radii.csv, whose columns include CellLine, InitialCondition,
Day and R (um).
"""

import argparse
import logging
import os
from importlib.resources import as_file, files
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import fem_tumour as ft

# The gallery's model has no units. Three more parameters give it days and micrometres.
IN_DAYS = {
    "parameters.growth": 0.6,
    "parameters.length": 200,
    "parameters.seeded": 0.6,
    "derived.necrosis": "growth*death*live*(1 - tanh((oxygen - hypoxia)/0.1))/2",
    "species.live.diffusion": "growth*0.005",
    "species.live.reaction": "growth*oxygen*live*(1 - live - dead) - necrosis",
    "measures.radius": "length*(3*total(live + dead)/(4*pi))^(1/3)",
    "initial.live": "0.8*exp(-(r/seeded)^4)",
    "domain.size": 4,
    "domain.cells": 120,
    "time.end": 30,
    "solver.accuracy": None,
    "solver.rtol": 1e-4,
}
FITS = {
    "growth": {"growth": [0.05, 5], "length": [30, 1000], "seeded": [0.2, 2]},
    "all": {
        "growth": [0.05, 5],
        "length": [30, 1000],
        "seeded": [0.2, 2],
        "uptake": [0.5, 100],
        "death": [0.05, 5],
    },
}


def spheroid(out: Path, data: Path | None) -> None:
    """The gallery's spheroid against measured radii: what is identifiable."""
    if data is None or not (data / "spheroid_radii.csv").exists():
        print("Skipped: spheroid_radii.csv is not in the folder of data.")
        return
    radii = {
        "file": str(data.absolute() / "spheroid_radii.csv"),
        "columns": {"t": "Day", "radius": "R"},
        "where": {"CellLine": "983b", "InitialCondition": 5000},
    }
    for name, bounds in FITS.items():
        settings = {"parameters": bounds, "data": [radii], "starts": 2}
        with as_file(files("fem_tumour.cli") / "gallery" / "avascular-spheroid.toml") as path:
            case = ft.load_case(path, IN_DAYS | {"fit": settings})
        fit = ft.fit(case, out / f"spheroid_{name}", overwrite=True)

        summary = fit.summary
        print(f"\n{summary['observations']} radii, {summary['runs']} runs\n{fit}")
        print(f"The residuals have a standard deviation of {summary['noise'][0]['sigma']:.3g} um.")
        print(*summary["warnings"], sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    options = parser.parse_args()
    logging.getLogger("fem_tumour").addHandler(logging.NullHandler())
    spheroid(options.out, options.data)
