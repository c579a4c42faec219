"""Time this tree against an earlier commit, in pairs, with the error of each.

    python benchmarks/against.py dd13942 brain-4 foci

Both sides take turns, with default settings. The error is that in time: the largest relative L2
difference of a species from this tree's run at a tight tolerance, on the same cells.
"""

import argparse
import io
import os
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from bench import Bench, figure, percent
from cases import ball_file, fields_of
from ladder import SHORT, error_of
from scaling import SIZES, TINY_SIZES, probe

import fem_tumour as ft

ROOT = Path(__file__).resolve().parents[1]
FRAMES = 4
ROUNDS = 3


class Work(NamedTuple):
    label: str
    mesh: str
    """Cell counts, `brain` or `ball`."""
    end: float
    method: str
    ranks: tuple[int, ...]
    """With two numbers, the figure is the speed-up from the first to the second."""
    tight_rtol: float = 1e-7


RUNS = {
    "brain-40": Work("The brain to t = 40 on 2 ranks", "brain", 40, "bdf", (2,), 1e-6),
    "brain-40-auto": Work("The brain to t = 40 on 2 ranks", "brain", 40, "auto", (2,), 1e-6),
    "brain-4": Work("The brain to t = 4", "brain", 4, "bdf", (1,)),
    "brain-4-auto": Work("The brain to t = 4", "brain", 4, "auto", (1,)),
    "ball": Work("A ball of gmsh's tetrahedra to t = 4", "ball", 4, "bdf", (1,)),
    "foci": Work("`foci.toml`", "128x128", 20, "bdf", (1,), 1e-8),
    "ranks-square": Work("Two ranks against one on 512² cells", "512x512", 4, "bdf", (1, 2)),
    "ranks-brain": Work("Two ranks against one on the brain", "brain", 4, "bdf", (1, 2)),
}
ROWS = (*RUNS, "kernel", "memory")
HEADER = ("Work", "Then", "Now", "Gain", "Error then", "Error now")


def export(commit: str, folder: Path) -> Path:
    """The commit's tree, in a new folder inside `folder`."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"git cannot export {commit}: {archive.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder / "earlier", filter="data")
    return folder / "earlier"


class Pairs:
    """Each method gives rows under `HEADER`."""

    def __init__(self, bench: Bench, earlier: Path, folder: Path) -> None:
        self._bench = bench
        self._sides = (earlier, ROOT)
        self._folder = folder
        # Several rows share these.
        self._mesh = cache(self._mesh)
        self._tight = cache(self._tight)

    def timed(self, work: Work) -> list[list[str]]:
        if self._bench.is_tiny:
            work = work._replace(end=0.4)
        rounds, errors = [], {}
        while not rounds or (len(rounds) < self._bench.size(ROUNDS, 1) and np.max(rounds) < SHORT):
            rounds.append(times := [[], []])
            for ranks in work.ranks:
                for side, own in zip(self._sides, times):
                    summary, result = self._run(side, work.mesh, work.end, work.method, ranks)
                    own.append(summary["seconds"]["solve"])
                    errors[side] = self._errors(result, work)

        then, now = np.median(rounds, axis=0)
        figures = [
            f"{figure(seconds[0], 3)} s" if len(seconds) == 1 else f"{seconds[0] / seconds[1]:.2f}"
            for seconds in (then, now)
        ]
        gain = figure(then[-1] / now[-1], 3)
        return [[f"{work.label}, `{work.method}`", *figures, gain, *errors.values()]]

    def kernel(self) -> list[list[str]]:
        rows = []
        for label, grids in self._bench.size(SIZES, TINY_SIZES).items():
            # The kernels are not public, so each side brings its own probe.
            then, now = np.transpose(
                [[self._kernel_time(side, grid) for side in self._sides] for grid in grids]
            )
            costs = [
                ", ".join(f"{ratio:.1f}" for ratio in 10 * times[1:] / times[:-1])
                for times in (then, now)
            ]
            work = f"Ten times the cells in the facet kernel, {label}, from 10⁴ and 10⁵"
            rows.append([work, *costs, figure(then[-1] / now[-1], 3), "", ""])
        return rows

    def memory(self) -> list[list[str]]:
        meshes = {"10⁶ cubes": SIZES["3D"][-1], "a ball of tetrahedra": "ball"}
        rows = []
        for label, mesh in meshes.items():
            runs = [self._run(side, mesh, 0.5, "bdf", 1)[0] for side in self._sides]
            then, now = (run["bytes"] / run["cells"] for run in runs)
            sizes = [f"{size:,.0f}" for size in (then, now)]
            gain = figure(then / now, 3) if now else ""
            rows.append([f"Bytes a cell on {label}, `bdf`", *sizes, gain, "", ""])
        return rows

    def _kernel_time(self, side: Path, grid: str) -> float:
        script = side / "benchmarks" / "probe.py"
        return probe("kernels", grid, "compiled", source=side, script=script)["compiled"]

    def _mesh(self, name: str) -> str | Path:
        if name == "ball" or (name == "brain" and self._bench.is_tiny):
            return ball_file(self._folder, self._bench.size(0.35, 2))
        return self._bench.data if name == "brain" else self._bench.size(name, "16x16")

    def _run(
        self, side: Path, mesh: str, end: float, method: str, ranks: int, rtol: object = ""
    ) -> tuple[dict[str, Any], ft.Result]:
        out = tempfile.mkdtemp(dir=self._folder)
        words = ("run", self._mesh(mesh), end, method, out, FRAMES, rtol)
        summary = probe(*words, ranks=ranks, source=side)
        if Path(summary["package"]).resolve().parent != side.resolve():
            raise RuntimeError(f"The run used {summary['package']}, and not the one in {side}.")
        figures = f"{summary['seconds']['solve']:.1f} s in {summary['steps']} steps"
        when = "tight" if rtol else "now" if side == ROOT else "then"
        print(f"  {mesh} to {end:g}, {method} on {ranks}, {when}: {figures}", flush=True)
        return summary, ft.load_result(out)

    def _tight(self, mesh: str, end: float, rtol: float) -> ft.Result:
        return self._run(ROOT, mesh, end, "bdf", 2, rtol)[1]

    def _errors(self, result: ft.Result, work: Work) -> str:
        """At the end. The earlier frames' are printed, since a chaotic run loses any reference."""
        tight = self._tight(work.mesh, work.end, work.tight_rtol)
        errors = {
            tight.times[frame]: percent(
                error_of(fields_of(result, frame), fields_of(tight, frame), tight.volumes)
            )
            for frame in range(1, FRAMES + 1)
        }
        print("    errors: " + ", ".join(f"{error} at t = {t:g}" for t, error in errors.items()))
        return errors[tight.times[-1]]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("rows", nargs="*", help=f"of {', '.join(ROWS)}; all if none is named")
    parser.add_argument("--out", type=Path, default=Path("results/benchmarks"))
    parser.add_argument("--tiny", action="store_true", help="only show that the rows work")
    options = parser.parse_intermixed_args()

    names = options.rows or ROWS
    bench = Bench(options.out, "against", options.tiny)
    if unknown := [name for name in names if name not in ROWS]:
        parser.error(f"{unknown[0]} is not a row. The rows are {', '.join(ROWS)}.")
    if not (bench.data or bench.is_tiny) and any("brain" in name for name in names):
        parser.error("the brain's rows need FEM_TUMOUR_TEST_DATA to name the folder of ernie.xdmf.")

    options.out.mkdir(parents=True, exist_ok=True)
    rows, failed = [], []
    with tempfile.TemporaryDirectory() as folder:
        pairs = Pairs(bench, export(options.commit, Path(folder)), Path(folder))
        for name in names:
            try:
                found = pairs.timed(RUNS[name]) if name in RUNS else getattr(pairs, name)()
            except subprocess.CalledProcessError:
                failed.append(name)
                continue
            print(*(" | ".join(row) for row in found), sep="\n", flush=True)
            rows += found

    bench.table(HEADER, rows)
    if failed:
        print(f"These rows FAILED: {', '.join(failed)}.")
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
