"""One measurement in a process of its own, perhaps under mpirun. It prints one line of JSON."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from contests import FOCI, brain_case

import fem_tumour as ft
from fem_tumour.parallel import world

# A typical step of the explicit method on foci.toml.
STAGES = 8


def case_of(name: str, end: float, **solver: str) -> ft.Case:
    """`name` is the folder of the brain mesh, or cell counts such as 512x512, at the spacing of foci.toml in 2D."""
    if Path(name).is_dir():
        case = brain_case(Path(name), end)
    else:
        cells = [int(count) for count in name.split("x")]
        size = [count * 10 / 128 * (len(cells) - 1) for count in cells]
        case = replace(
            ft.load_case(FOCI),
            domain=(ft.Rectangle if len(cells) == 2 else ft.Box)(size, cells=cells),
        )
    return replace(case, end=end, save_every=end, solver=ft.Solver(**solver))


def peak_bytes() -> int:
    # getrusage would give the parent's peak where that is higher.
    lines = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(lines["VmHWM"].split()[0])


def fastest(action: Callable[[], Any], seconds: float = 1.0) -> float:
    deadline, best = time.perf_counter() + seconds, np.inf
    while (began := time.perf_counter()) < deadline:
        action()
        best = min(best, time.perf_counter() - began)
    return best


def run(name: str, end: str, method: str, out: str) -> dict[str, Any]:
    """A whole run, after a tiny one that loads all the code."""
    comm = world()
    ft.run(
        case_of(
            "x".join(["8"] * (name.count("x") + 1 if name[0].isdigit() else 3)), 1e-3, method=method
        ),
        quiet=True,
    )
    before = peak_bytes()
    summary = ft.run(
        case_of(name, float(end), method=method), out, overwrite=True, quiet=True
    ).summary
    return summary | {
        "bytes": comm.allreduce(peak_bytes() - before),
        "all_bytes": comm.allreduce(peak_bytes()),
    }


def halo(name: str) -> dict[str, Any]:
    comm = world()
    from fem_tumour.mesh.distribute import distribute

    mesh = distribute(case_of(name, 1).domain, comm)
    return {
        "ghosts": max(comm.allgather(mesh.index_map.num_ghosts)),
        "owned": max(comm.allgather(mesh.owned)),
    }


def kernels(name: str, *assemblies: str) -> dict[str, Any]:
    """Nanoseconds a cell for one evaluation."""
    comm, times = world(), {}
    from fem_tumour.discretisation.compiled.stencil import StencilStages, fits_stencil
    from fem_tumour.simulation.preparation import prepare
    from fem_tumour.stepping.explicit.chebyshev import recurrence

    for assembly in assemblies:
        prepared = prepare(case_of(name, 1, assembly=assembly), comm)
        operator, state, rate = prepared.operator, prepared.start, prepared.start.copy()
        times[assembly] = fastest(lambda: operator.rate(0, state, rate))  # noqa: B023 - called at once
    if fits_stencil(operator.scheme):
        stages, method = StencilStages(operator), recurrence(STAGES)
        stages.load(state, rate)
        # No species is scarce.
        limits = np.tile([1.0, 0.0, 1.0, 0.0], (3, 1))

        def step() -> None:
            stages.advance(0, 1e-9, method.first, method.shares, method.rows)
            stages.finish(0, limits, 1.0)

        times["stencil"] = fastest(step) / STAGES
    return {"cells": len(state)} | {
        key: 1e9 * seconds / len(state) for key, seconds in times.items()
    }


def growth(method: str) -> dict[str, Any]:
    """What a long run adds to the peak memory of a short one."""
    peaks = []
    for end in (20, 70):
        summary = ft.run(case_of("64x64", end, method=method), quiet=True).summary
        peaks.append(peak_bytes())
    return summary | {"bytes": peaks[1] - peaks[0]}


if __name__ == "__main__":
    found = {"run": run, "halo": halo, "kernels": kernels, "growth": growth}[sys.argv[1]](
        *sys.argv[2:]
    )
    if world().rank == 0:
        print(json.dumps(found))
