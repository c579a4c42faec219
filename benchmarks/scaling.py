"""How time and memory grow with cells and ranks, and what start-up costs."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bench import Bench, figure
from cases import FOCI

BIN = Path(sys.executable).parent
PROBE = Path(__file__).with_name("probe.py")
# Each grid has ten times the cells of the one before.
SIZES = {
    "2D": ("100x100", "316x316", "1000x1000"),
    "3D": ("21x22x22", "46x46x47", "100x100x100"),
}
TINY_SIZES = {"2D": ("10x10", "32x32", "100x100")}


def probe(
    *words: object, ranks: int = 1, source: Path | None = None, script: Path = PROBE
) -> dict[str, Any]:
    """Take one of the measurements of probe.py, perhaps of the package in another `source` tree."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    command = [*launcher, sys.executable, script, *words]
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    if ranks > os.cpu_count():
        # MPICH's ranks would spin on the cores that the others are waiting for.
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
    return json.loads(subprocess.check_output(list(map(str, command)), env=environment))


def whole_run(mesh: str | Path, end: float, method: str, ranks: int = 1) -> dict[str, Any]:
    """The run's summary, with its memory."""
    with tempfile.TemporaryDirectory() as folder:
        return probe("run", mesh, end, method, folder, ranks=ranks)


def seconds_of(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def _meshes(bench: Bench, grid: str) -> dict[str, str | Path]:
    """A square, and the brain if it is there, by their labels."""
    grid = bench.size(grid, "24x24")
    meshes: dict[str, str | Path] = {f"{grid.split('x')[0]}² cells": grid}
    if bench.data and not bench.is_tiny:
        meshes["The brain"] = bench.data
    return meshes


def kernel(bench: Bench) -> None:
    """One evaluation of the right-hand side, in nanoseconds a cell."""
    rows = []
    for label, mesh in _meshes(bench, "128x128").items():
        times = probe("kernels", mesh, "ufl", "compiled")
        kinds = ("ufl", "compiled", "stencil")
        rows.append([label, *(figure(times[kind]) if kind in times else "" for kind in kinds)])
    bench.table(["Mesh", "UFL assembly", "Facet kernel", "Stencil"], rows)

    a, b = np.ones((2, 30_000_000))
    seconds = min(seconds_of(partial(np.add, a, b, out=a)) for _ in range(5))
    # The sum reads two arrays and writes one.
    bandwidth = 3e-9 * a.nbytes / seconds

    # On its own, a stage would read four arrays of three doubles a cell, and write one of them.
    bytes_a_cell = 5 * 3 * 8
    stage = probe("kernels", bench.size("2000x2000", "64x64"), "compiled")
    bench.note(
        f"On {stage['cells']:,} cells the stencil gets through "
        f"{bytes_a_cell / stage['stencil']:.0f} GB/s, and NumPy's `a += b` {bandwidth:.0f} GB/s."
    )


def sizes(bench: Bench) -> None:
    """The kernels on ten and a hundred times the cells, in nanoseconds a cell."""
    rows = []
    for label, grids in bench.size(SIZES, TINY_SIZES).items():
        rounds = [
            [probe("kernels", grid, "compiled") for grid in grids] for _ in range(bench.size(2, 1))
        ]
        for key, name in {"compiled": "Facet kernel", "stencil": "Stencil"}.items():
            times = np.min([[each[key] for each in found] for found in rounds], axis=0)
            ratios = ", ".join(f"{ratio:.1f}" for ratio in 10 * times[1:] / times[:-1])
            rows.append([f"{name}, {label}", *map(figure, times), ratios])
    bench.table(["Kernel", "10⁴ cells", "10⁵", "10⁶", "Cost of ten times the cells"], rows)


def memory(bench: Bench) -> None:
    """Peak memory beyond the imports, in bytes a cell."""
    meshes: dict[str, str | Path] = {}
    for label, (_, small, large) in bench.size(SIZES, TINY_SIZES).items():
        meshes |= {f"{label}: 10⁵ cells": small, f"{label}: 10⁶": large}
    if bench.data and not bench.is_tiny:
        meshes["The brain"] = bench.data

    rows = []
    for method in ("auto", "bdf"):
        runs = [whole_run(mesh, 0.5, method) for mesh in meshes.values()]
        long_run = probe("growth", method, bench.size("64x64", "8x8"))
        added = f"{long_run['bytes'] / 1e6:.1f} MB in {long_run['steps']:,} steps"
        rows.append(
            [f"`{method}`", *(f"{run['bytes'] / run['cells']:,.0f}" for run in runs), added]
        )
    bench.table(["Method", *meshes, "Added by a long run on 64² cells"], rows)


def ranks(bench: Bench) -> None:
    """Two ranks against one, to t = 4."""
    rows = []
    for label, mesh in _meshes(bench, "512x512").items():
        for method in ("auto", "bdf"):
            rounds = [
                [whole_run(mesh, 4, method, count)["seconds"]["solve"] for count in (1, 2)]
                for _ in range(bench.size(3, 1))
            ]
            one, two = np.median(rounds, axis=0)
            times = [f"{figure(seconds, 3)} s" for seconds in (one, two)]
            rows.append([f"{label}, `{method}`", *times, f"{one / two:.2f}"])
    bench.table(["Case", "1 rank", "2 ranks", "Speed-up"], rows)


def halos(bench: Bench) -> None:
    """Cells, ghosts and iterations on up to eight ranks, under `bdf` to t = 1."""
    meshes = _meshes(bench, "512x512")
    rows = []
    for count in bench.size((1, 2, 4, 8), (2,)):
        rows.append(row := [str(count)])
        for mesh in meshes.values():
            work = whole_run(mesh, 1, "bdf", count)["work"]
            iterations = work["krylov_iterations"] / work["newton_iterations"]
            halo = probe("halo", mesh, ranks=count)
            row += [f"{halo['owned']:,}", f"{halo['ghosts']:,}", f"{iterations:.1f}"]
    titles = [[f"{label}: own", "Ghosts", "Krylov iterations a solve"] for label in meshes]
    bench.table(["Ranks", *np.ravel(titles)], rows)


def start_up(bench: Bench) -> None:
    """Whole processes, with the kernels cached."""

    def process_time(command: Sequence[str | Path]) -> float:
        return seconds_of(partial(subprocess.run, command, check=True, capture_output=True))

    with tempfile.TemporaryDirectory() as folder:
        bare_import = [sys.executable, "-c", "import mpi4py.MPI, dolfinx.fem.petsc"]
        tiny_run = [BIN / "fem-tumour", "run", FOCI, "--out", folder, "--overwrite", "--quiet"]
        tiny_run += ["--set", "domain.cells=[8,8]", "--set", "time.end=0.1"]
        commands = {
            "`import dolfinx.fem.petsc`": bare_import,
            "`fem-tumour run` on 8² cells": tiny_run,
            "`fem-tumour --help`": [BIN / "fem-tumour", "--help"],
        }
        rounds = [list(map(process_time, commands.values())) for _ in range(bench.size(6, 2))]

    # The first round fills the caches.
    times = np.median(rounds[1:], axis=0)
    rows = [[label, f"{seconds:.2f}"] for label, seconds in zip(commands, times)]
    bench.table(["Whole process, with the kernels cached", "Seconds"], rows)
