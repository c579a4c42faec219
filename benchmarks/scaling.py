"""How time and memory grow with cells and ranks, and what start-up costs."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from contests import FOCI

BIN = Path(sys.executable).parent
# In 2D and in 3D. Each grid has ten times the cells of the one before.
SIZES = (("100x100", "316x316", "1000x1000"), ("21x22x22", "46x46x47", "100x100x100"))


def probe(*words: object, ranks: int = 1) -> dict[str, Any]:
    """Take one of the measurements of probe.py."""
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    command = [*launcher, sys.executable, Path(__file__).with_name("probe.py"), *words]
    return json.loads(subprocess.check_output(list(map(str, command))))


def whole_run(mesh: str | Path, end: float, method: str, ranks: int = 1) -> dict[str, Any]:
    """The run's summary, with its memory."""
    with tempfile.TemporaryDirectory() as folder:
        return probe("run", mesh, end, method, folder, ranks=ranks)


def seconds_of(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def kernel(out: Path, data: Path | None) -> None:
    """One evaluation of the right-hand side, in nanoseconds a cell."""
    _compare_assemblies("128 x 128", "128x128")
    if data:
        _compare_assemblies("brain", data)
    _compare_with_memory_bandwidth()


def _compare_assemblies(label: str, mesh: str | Path) -> None:
    times = probe("kernels", mesh, "ufl", "compiled")
    stencil = f", stencil stage {times['stencil']:.2f}" if "stencil" in times else ""
    print(
        f"{label}: ufl {times['ufl']:.0f}, compiled {times['compiled']:.1f}{stencil}; "
        f"compiled is {times['ufl'] / times['compiled']:.0f} times as fast (target 10)"
    )


def _compare_with_memory_bandwidth() -> None:
    a, b = np.ones((2, 30_000_000))
    seconds = min(seconds_of(partial(np.add, a, b, out=a)) for _ in range(5))
    # The sum reads two arrays and writes one.
    bandwidth = 3e-9 * a.nbytes / seconds

    # On its own, a stage would read four arrays of three doubles a cell, and write one of them.
    bytes_a_cell = 5 * 3 * 8
    stage = probe("kernels", "2000x2000", "compiled")
    print(
        f"{stage['cells']:,} cells: stages get through {bytes_a_cell / stage['stencil']:.1f} GB/s, "
        f"and a += b {bandwidth:.1f} GB/s"
    )


def sizes(out: Path, data: Path | None) -> None:
    """Ten times the cells."""
    for grids in SIZES:
        print(", ".join(grids))
        _time_against_size(grids)
        _memory_against_size(*grids[1:])

    for method in ("auto", "bdf"):
        run = probe("growth", method)
        added = f"{run['bytes'] / 1e3:.0f} kB"
        print(f"{run['method']}: {run['steps']:,} steps add {added} to the peak memory")


def _time_against_size(grids: Sequence[str]) -> None:
    shortest = {key: np.full(len(grids), np.inf) for key in ("compiled", "stencil")}
    for _ in range(3):
        found = [probe("kernels", grid, "compiled") for grid in grids]
        for key in shortest:
            shortest[key] = np.minimum(shortest[key], [times[key] for times in found])

    for key, times in shortest.items():
        ratios = 10 * times[1:] / times[:-1]
        print(f"  {key}: {times.round(1)} ns a cell, ratios {ratios.round(1)} (target 13)")


def _memory_against_size(small_grid: str, large_grid: str) -> None:
    for method in ("auto", "bdf"):
        runs = [whole_run(grid, 0.5, method) for grid in (small_grid, large_grid)]
        small, large = (run["bytes"] / run["cells"] for run in runs)
        print(
            f"  {method}: {small:.0f} and {large:.0f} bytes a cell, "
            f"ratio {10 * large / small:.1f} (target 11)"
        )


def ranks(out: Path, data: Path | None) -> None:
    """Two ranks against one, and the iterations and halos on up to eight."""
    _speed_on_two_ranks("512 x 512", "512x512", "auto")
    _speed_on_two_ranks("512 x 512", "512x512", "bdf")
    _work_against_ranks("512x512")
    if data:
        _speed_on_two_ranks("brain", data, "bdf")
        _work_against_ranks(data)


def _speed_on_two_ranks(label: str, mesh: str | Path, method: str) -> None:
    def solve_time(ranks: int) -> float:
        return whole_run(mesh, 4, method, ranks)["seconds"]["solve"]

    one, two = np.median([(solve_time(1), solve_time(2)) for _ in range(5)], axis=0)
    print(
        f"{label}, {method}: {one:.2f} s on 1 rank and {two:.2f} s on 2, "
        f"ratio {one / two:.2f} (target 1.6)"
    )


def _work_against_ranks(mesh: str | Path) -> None:
    for count in (1, 2, 4, 8):
        work = whole_run(mesh, 1, "bdf", count)["work"]
        iterations = work["krylov_iterations"] / work["newton_iterations"]
        halo = probe("halo", mesh, ranks=count)
        cells = f"at most {halo['owned']:,} own cells and {halo['ghosts']:,} ghosts"
        print(f"  {count} ranks: {iterations:.2f} Krylov iterations a solve, {cells}")


def start_up(out: Path, data: Path | None) -> None:
    """Whole processes, with the kernels cached."""

    def process_time(command: Sequence[str | Path]) -> float:
        return seconds_of(partial(subprocess.run, command, check=True, capture_output=True))

    with tempfile.TemporaryDirectory() as folder:
        bare_import = [sys.executable, "-c", "import mpi4py.MPI, dolfinx.fem.petsc"]
        tiny_run = [BIN / "fem-tumour", "run", FOCI, "--out", folder, "--overwrite", "--quiet"]
        tiny_run += ["--set", "domain.cells=[8,8]", "--set", "time.end=0.1"]
        commands = {
            "import dolfinx.fem.petsc": bare_import,
            "run on a tiny case (target 2)": tiny_run,
            "--help (target 1)": [BIN / "fem-tumour", "--help"],
        }
        rounds = [list(map(process_time, commands.values())) for _ in range(8)]

    # The first round fills the caches.
    times = np.median(rounds[1:], axis=0)
    for label, seconds in zip(commands, times):
        print(f"{label}: {seconds:.3f} s, {seconds / times[0]:.2f} times the import")
