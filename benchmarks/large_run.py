"""The time and memory of each phase of a short run on millions of tetrahedra.

    python benchmarks/large_run.py cube.xdmf --cells 5000000

If the file is missing it is made: irregular tetrahedra as large as the brain mesh's, numbered at
random. The run is the brain's, under the default solver and with an output folder.
It needs about 3 kB of memory a cell.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from bench import figure, markdown
from cases import tumour_in
from large_mesh import shaken_cube
from probe import peak_bytes

import fem_tumour as ft
from fem_tumour.parallel import world

CELL_VOLUME = 0.007
REST = "All else"


def write_cube(cells: int, file: Path) -> None:
    import meshio

    cube = shaken_cube(cells)
    side = (len(cube.cells) * CELL_VOLUME) ** (1 / 3)
    points = (cube.points / 10 - 0.5) * side
    meshio.write_points_cells(file, points, [("tetra", cube.cells)], compression=None)


class Phases:
    """This rank's time in each phase, without that of the phases inside it, and its peak memory."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.peaks: dict[str, int] = defaultdict(int)
        self._running = [REST]
        self._since = time.perf_counter()

    def watch(self, phase: str, owner: object, *names: str) -> None:
        """Count the calls of these functions of a module or a class towards the phase."""
        self.seconds[phase] = 0
        for name in names:
            setattr(owner, name, self._watched(phase, getattr(owner, name)))

    def book(self) -> None:
        now = time.perf_counter()
        phase = self._running[-1]
        self.seconds[phase] += now - self._since
        self.peaks[phase] = max(self.peaks[phase], peak_bytes())
        # Linux then starts the peak again from what is resident now.
        Path("/proc/self/clear_refs").write_text("5")
        self._since = now

    def _watched(self, phase: str, function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object, **options: object) -> object:
            self.book()
            self._running.append(phase)
            try:
                return function(*arguments, **options)
            finally:
                self.book()
                self._running.pop()

        return call


def watched_phases() -> Phases:
    from fem_tumour.simulation import observers, preparation, running
    from fem_tumour.simulation.solution import Solution

    phases = Phases()
    phases.watch("Reading and partitioning", preparation, "distribute")
    phases.watch("Geometry, start and operator", running, "prepare")
    phases.watch("Setting up the stepper", Solution, "__init__")
    phases.watch("Setting up the estimate and measures", observers.Observers, "__init__")
    phases.watch("Advice", running, "give_advice")
    phases.watch("Steps", Solution, "step")
    phases.watch("Estimate of the error", observers.ErrorFollower, "after_step", "estimate")
    phases.watch("Two frames, measured and judged", observers.Observers, "save_frame", "residuals")
    phases.watch("Two checkpoints", observers.Observers, "save_checkpoint")
    phases.watch("Naming the pattern", observers, "name_pattern")
    return phases


def measure(file: Path, end: float, parallel: bool, out: Path) -> None:
    """Collective."""
    comm = world()
    logging.getLogger("fem_tumour").setLevel(logging.ERROR)

    def case_on(mesh: Path) -> ft.Case:
        return tumour_in(ft.MeshFile(mesh, parallel=parallel), end)

    # Load and compile all the code first.
    ft.run(case_on(out.with_name("small.xdmf")), quiet=True)
    libraries = peak_bytes()

    phases = watched_phases()
    summary = ft.run(case_on(file), out, quiet=True).summary
    phases.book()

    peaks = comm.gather(phases.peaks)
    if comm.rank > 0:
        return
    rows = [
        [phase, figure(seconds), *(f"{own[phase] / 1e9:.2f}" for own in peaks)]
        for phase, seconds in phases.seconds.items()
    ]
    highest = [max(own.values()) for own in peaks]
    total = figure(sum(phases.seconds.values()))
    rows.append(["The whole run", total, *(f"{peak / 1e9:.2f}" for peak in highest)])
    ranks = [f"Peak of rank {rank}, GB" for rank in range(comm.size)]
    print(markdown(["Phase", "Seconds", *ranks], rows))

    cells = summary["cells"]
    written = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    print(
        f"\n{cells:,} tetrahedra, {summary['steps']} steps to t = {end:g}: "
        f"{(sum(highest) - comm.size * libraries) / cells:,.0f} bytes a cell beyond the "
        f"{libraries / 1e9:.2f} GB that a rank needs for a tiny mesh, and {written / 1e9:.2f} GB "
        "of output."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path, help="an XDMF mesh; it is made if it is missing")
    parser.add_argument("--cells", type=int, default=5_000_000, help="of the mesh that is made")
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--end", type=float, default=1e-6)
    parser.add_argument("--whole", action="store_true", help="rank 0 reads the whole file")
    parser.add_argument("--child-out", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()

    if options.child_out:
        measure(options.file, options.end, not options.whole, options.child_out)
        return
    if not options.file.exists():
        write_cube(options.cells, options.file)
    with tempfile.TemporaryDirectory(dir=options.file.parent) as folder:
        write_cube(3000, Path(folder, "small.xdmf"))
        launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(options.ranks)]
        child = [sys.executable, *sys.argv, "--child-out", Path(folder, "out")]
        raise SystemExit(subprocess.call([*launcher, *child]))


if __name__ == "__main__":
    main()
