"""Run the benchmarks, and write their tables to tables.md. Use a machine that does nothing else."""

import argparse
import importlib
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import accuracy  # noqa: E402 - the libraries read the thread counts as they load
import contests  # noqa: E402
import refinement  # noqa: E402
import scaling  # noqa: E402
import true_foci  # noqa: E402
import virial  # noqa: E402
from bench import Bench, markdown  # noqa: E402

# Each of these has the machine to itself.
TIMED = {
    "true-foci": true_foci.race,
    "foci": contests.foci,
    "waves": contests.waves,
    "brain": contests.brain,
    "ranks": scaling.ranks,
    "kernel": scaling.kernel,
    "sizes": scaling.sizes,
    "triangles": refinement.triangles,
    "tetrahedra": refinement.tetrahedra,
    "start-up": scaling.start_up,
}
# These report no times, so two run at once. The longest come first.
UNTIMED = {
    "accuracy": accuracy.promises,
    "verdicts": accuracy.verdicts,
    "memory": scaling.memory,
    "halos": scaling.halos,
    "virial": virial.second_moment,
}


def script(module: str, function: str) -> Callable[[Bench], None]:
    """A part that prints its own figures, and has no tiny form."""

    def part(bench: Bench) -> None:
        getattr(importlib.import_module(module), function)(bench.out, bench.data)

    part.__doc__ = f"benchmarks/{module}.py, which prints its figures."
    return part


# These run only when they are named.
FITS = {
    "fit-scratch": script("fit_scratch", "scratch_assays"),
    "fit-coverage": script("fit_coverage", "coverage"),
    "fit-spheroid": script("fit_spheroid", "spheroid"),
    "fit-glioma": script("fit_glioma", "glioma"),
}
PARTS = TIMED | FITS | UNTIMED


class Outcome(NamedTuple):
    part: str
    seconds: float
    has_failed: bool


def run_apart(part: str, options: argparse.Namespace) -> Outcome:
    """In a process of its own, so that not even a crash stops the other parts."""
    page = Bench(options.out, part).page
    page.write_text(f"## `{part}`\n\n{PARTS[part].__doc__}\n\n")
    flags = ["--tiny"] * options.tiny + ["--thorough"] * options.thorough
    command = [sys.executable, __file__, part, "--child", "--out", options.out, *flags]
    title = f"\n== {part}: {PARTS[part].__doc__}"

    began = time.perf_counter()
    if part not in UNTIMED:
        print(title, flush=True)
        done = subprocess.run(command)
    else:
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        print(title, done.stdout, sep="\n", flush=True)
    if done.returncode:
        Bench(options.out, part).note(f"FAILED with the exit status {done.returncode}.")
    return Outcome(part, time.perf_counter() - began, done.returncode != 0)


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    facts = dict(map(str.strip, line.split(":", 1)) for line in lines if ":" in line)
    vectors = [name for name in ("avx2", "avx512f") if name in facts.get("flags", "").split()]
    return ", ".join([f"{os.cpu_count()} cores of {facts.get('model name', 'a CPU')}", *vectors])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all but the fits"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("results/benchmarks"), help="for the tables and plots"
    )
    parser.add_argument("--tiny", action="store_true", help="only show that the parts work")
    parser.add_argument(
        "--thorough",
        action="store_true",
        help="search every peer's methods and settings afresh, and run more of the catalogue",
    )
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_intermixed_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"{unknown[0]} is not a part. The parts are {', '.join(PARTS)}.")

    if options.child:
        logging.getLogger("fem_tumour").setLevel(logging.ERROR)
        (part,) = options.parts
        PARTS[part](Bench(options.out, part, options.tiny, options.thorough))
        return 0

    options.out.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    chosen = options.parts or TIMED | UNTIMED
    outcomes = [run_apart(part, options) for part in TIMED | FITS if part in chosen]
    with ThreadPoolExecutor(2) as pool:
        untimed = [part for part in UNTIMED if part in chosen]
        outcomes += pool.map(run_apart, untimed, [options] * len(untimed))

    rows = [
        [f"`{part}`", f"{seconds:.0f}", "FAILED" if has_failed else "Done"]
        for part, seconds, has_failed in outcomes
    ]
    summary = f"{(time.perf_counter() - began) / 60:.1f} minutes on {processor()}.\n\n" + markdown(
        ["Part", "Seconds", "Outcome"], rows
    )
    pages = [Bench(options.out, outcome.part).page.read_text() for outcome in outcomes]
    tables = options.out / "tables.md"
    tables.write_text("".join([summary, "\n\n", *pages]))
    print(f"\n{summary}\n\nThe tables are in {tables}.")

    if failed := [outcome.part for outcome in outcomes if outcome.has_failed]:
        print(f"These parts FAILED: {', '.join(failed)}.")
    return int(bool(failed))


if __name__ == "__main__":
    raise SystemExit(main())
