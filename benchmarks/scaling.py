"""How time and memory grow with cells and ranks, and what start-up costs."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from contests import FOCI

BIN = Path(sys.executable).parent
SIZES = (("100x100", "316x316", "1000x1000"), ("21x22x22", "46x46x47", "100x100x100"))


def probe(*words: object, ranks: int = 1) -> dict[str, Any]:
    launcher = [BIN / "mpirun", "-n", ranks] if ranks > 1 else []
    command = [*launcher, sys.executable, Path(__file__).with_name("probe.py"), *words]
    return json.loads(subprocess.check_output(list(map(str, command))))


def whole_run(name: object, end: float, method: str, ranks: int = 1) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        return probe("run", name, end, method, folder, ranks=ranks)


def kernel(out: Path, data: Path | None) -> None:
    """One evaluation of the right-hand side, in nanoseconds a cell."""
    for label, name in (("128 x 128", "128x128"), *([("brain", data)] if data else [])):
        times = probe("kernels", name, "ufl", "compiled")
        stencil = f", stencil stage {times['stencil']:.2f}" if "stencil" in times else ""
        print(
            f"{label}: ufl {times['ufl']:.0f}, compiled {times['compiled']:.1f}{stencil}", end="; "
        )
        print(f"compiled is {times['ufl'] / times['compiled']:.0f} times as fast (target 10)")
    # On its own, a stage would read four arrays and write one of them.
    cells, arrays = 2000**2, np.ones((2, 30_000_000))
    seconds = min(_seconds(np.add, arrays[0], arrays[1], arrays[0]) for _ in range(5))
    stage = probe("kernels", "2000x2000", "compiled")["stencil"]
    bandwidth = 1.5e-9 * arrays.nbytes / seconds
    print(
        f"{cells:,} cells: stages get through {5 * 24 / stage:.1f} GB/s, and a += b {bandwidth:.1f} GB/s"
    )


def sizes(out: Path, data: Path | None) -> None:
    """Ten times the cells."""
    for names in SIZES:
        print(", ".join(names))
        rounds = [[probe("kernels", name, "compiled") for name in names] for _ in range(3)]
        for key in ("compiled", "stencil"):
            times = np.min([[found[key] for found in row] for row in rounds], axis=0)
            print(
                f"  {key}: {times.round(1)} ns a cell, ratios {np.round(10 * times[1:] / times[:-1], 1)} (target 13)"
            )
        for method in ("auto", "bdf"):
            runs = (whole_run(name, 0.5, method) for name in names[1:])
            small, large = (run["bytes"] / run["cells"] for run in runs)
            print(
                f"  {method}: {small:.0f} and {large:.0f} bytes a cell, ratio {10 * large / small:.1f} (target 11)"
            )
    for method in ("auto", "bdf"):
        found = probe("growth", method)
        print(
            f"{found['method']}: {found['steps']:,} steps add {found['bytes'] / 1e3:.0f} kB to the peak memory"
        )


def ranks(out: Path, data: Path | None) -> None:
    """Two ranks against one, and the iterations and halos on up to eight."""
    for label, name, end in (("512 x 512", "512x512", 4), *([("brain", data, 4)] if data else [])):
        for method in ("auto", "bdf") if name is not data else ("bdf",):
            rounds = [
                [whole_run(name, end, method, n)["seconds"]["solve"] for n in (1, 2)]
                for _ in range(5)
            ]
            one, two = np.median(rounds, axis=0)
            print(
                f"{label}, {method}: {one:.2f} s on 1 rank and {two:.2f} s on 2, ratio {one / two:.2f} (target 1.6)"
            )
        for count in (1, 2, 4, 8):
            work, halo = whole_run(name, 1, "bdf", count)["work"], probe("halo", name, ranks=count)
            iterations = work["krylov_iterations"] / work["newton_iterations"]
            cells = f"at most {halo['owned']:,} own cells and {halo['ghosts']:,} ghosts"
            print(f"  {count} ranks: {iterations:.2f} Krylov iterations a solve, {cells}")


def start_up(out: Path, data: Path | None) -> None:
    """Whole processes, with the kernels cached."""
    with tempfile.TemporaryDirectory() as folder:
        tiny = [
            "--set",
            "domain.cells=[8,8]",
            "--set",
            "time.end=0.1",
            "--out",
            folder,
            "--overwrite",
            "--quiet",
        ]
        commands = {
            "import dolfinx.fem.petsc": [
                sys.executable,
                "-c",
                "import mpi4py.MPI, dolfinx.fem.petsc",
            ],
            "run on a tiny case (target 2)": [BIN / "fem-tumour", "run", FOCI, *tiny],
            "--help (target 1)": [BIN / "fem-tumour", "--help"],
        }
        rounds = [[_seconds(_quietly, command) for command in commands.values()] for _ in range(8)]
    times = np.median(rounds[1:], axis=0)
    for label, seconds in zip(commands, times):
        print(f"{label}: {seconds:.3f} s, {seconds / times[0]:.2f} times the import")


def _quietly(command: list[Any]) -> None:
    subprocess.run(command, check=True, capture_output=True)


def _seconds(action: Any, *arguments: Any) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began
