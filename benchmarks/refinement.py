"""Local refinement of triangles and tetrahedra, beside uniform refinement of the same mesh.

Uniform refinement is given the answer: it pays for no estimate, and stops at the first level that
is accurate enough. Every run is on 2 ranks. Seconds are by the wall clock, without start-up.
"""

import subprocess
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bench import Bench, figure, percent
from catalogue.cells import Cells
from catalogue.equations import Equations
from catalogue.problem import stored, true_errors
from catalogue.spectral import Spectral

import fem_tumour as ft
from fem_tumour.case.writing import case_text

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
RANKS = 2
NEARLY = 1.2
"""An error that is at most so many times another counts as the same."""


class Trial(NamedTuple):
    file: str
    mesh_size: float
    end: float
    accuracy: float
    reference: Spectral


TRIANGLES = Trial("foci_true.toml", 0.4, 16, 0.03, Spectral((160, 160), dt=0.0125))
TETRAHEDRA = Trial("foci_3d.toml", 0.8, 0.5, 0.05, Spectral((72, 72, 72), dt=1 / 120))
_TINY = {"end": 2, "accuracy": 0.2, "reference": Spectral((32, 32), dt=0.05)}


def triangles(bench: Bench) -> None:
    """foci_true.toml on gmsh's triangles, to 3 % at t = 16."""
    compare(bench, bench.size(TRIANGLES, TRIANGLES._replace(**_TINY)))


def tetrahedra(bench: Bench) -> None:
    """foci_3d.toml on gmsh's tetrahedra, to 5 %."""
    compare(bench, bench.size(TETRAHEDRA, TETRAHEDRA._replace(accuracy=0.2)))


def compare(bench: Bench, trial: Trial) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        on_simplices = {"domain.cells": None, "domain.mesh_size": trial.mesh_size}
        domain = ft.load_case(HERE / trial.file, on_simplices).domain
        mesh = ft.build_mesh(domain, folder / "mesh.msh")
        tissue = mesh.tissue()
        truth = true_means(trial, tissue.points[tissue.cells])

        def measure(label: str, level: int, solver: Mapping[str, object]) -> tuple[float, int]:
            """Add a run's row, and return its true error and its most cells."""
            result = solve(trial, ft.MeshFile(mesh.file, refine=level), solver, folder)
            error = true_error(result, truth)
            own = result.summary["resolution"]
            estimate = percent(own["error"]) if solver["accuracy"] else ""
            seconds = figure(result.summary["seconds"]["solve"])
            rows.append([label, f"{own['cells']:,}", seconds, percent(error), estimate])
            return error, own["cells"]

        error, cells = measure(f"`accuracy = {trial.accuracy}`", 0, {"accuracy": trial.accuracy})
        plain = {"accuracy": None, "taxis_flux": "high-order"}
        uniform = [measure("As it is", 0, plain)]
        while uniform[-1][0] > min(trial.accuracy, NEARLY * error) and not bench.is_tiny:
            uniform.append(measure(f"Halved {len(uniform)} times", len(uniform), plain))

    case = f"`{trial.file}` on {len(tissue.cells):,} cells, to t = {trial.end:g}"
    header = ["Case", "Run", "Cells", "Seconds", "True error", "Estimate"]
    bench.table(header, [[case if row is rows[0] else "", *row] for row in rows])
    print(f"The accuracy is {'met' if error <= trial.accuracy else 'MISSED'}.")
    for goal, limit in {"the accuracy": trial.accuracy, "the same error": NEARLY * error}.items():
        for needed in [count for found, count in uniform if found <= limit][:1]:
            print(f"It took {cells / needed:.2f} of uniform refinement's cells for {goal}.")


def solve(
    trial: Trial, domain: ft.MeshFile, solver: Mapping[str, object], folder: Path
) -> ft.Result:
    changes = {f"solver.{key}": value for key, value in solver.items()}
    case = ft.load_case(HERE / trial.file, {"time.end": trial.end, **changes})
    (folder / "input.toml").write_text(case_text(replace(case, domain=domain)))

    run = [BIN / "fem-tumour", "run", folder / "input.toml", "--out", folder / "out", "--overwrite"]
    subprocess.run([BIN / "mpirun", "-n", str(RANKS), *run], check=True, capture_output=True)
    return ft.load_result(folder / "out")


def true_means(trial: Trial, corners: np.ndarray) -> np.ndarray:
    """[time, species, cell] over the cells with these corners."""
    equations = Equations.read(HERE / trial.file, {})
    equations.tables["time"]["end"] = trial.end
    frames = stored(
        Path(trial.file).stem,
        [equations.tables, trial.reference],
        lambda: trial.reference.solve(equations, None, fineness=1),
    )
    return trial.reference.means(equations, frames, Cells(corners, None), fineness=1)


def true_error(result: ft.Result, truth: np.ndarray) -> float:
    """The largest over the frames. `domain.refine` keeps the children of a cell together."""
    cells = truth.shape[-1]
    frames = np.array([list(result.frame(i).values()) for i in range(len(result.times))])
    volumes = result.volumes.reshape(cells, -1).sum(axis=1)
    means = (frames * result.volumes).reshape(*truth.shape, -1).sum(axis=-1) / volumes
    return float(true_errors(means, truth, volumes).max())
