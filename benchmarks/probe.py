"""One measurement in a process of its own, perhaps under mpirun. It prints one line of JSON.

The first argument names one of the functions in `MEASUREMENTS`, and the others go to it.
"""

import json
import logging
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from cases import case_of

import fem_tumour as ft
from fem_tumour.parallel import world

# A typical step of the explicit method on foci.toml.
STAGES = 8


def peak_bytes() -> int:
    # getrusage would give the parent's peak where that is higher.
    lines = Path("/proc/self/status").read_text().splitlines()
    status = dict(line.split(":", 1) for line in lines)
    return 1024 * int(status["VmHWM"].split()[0])


def fastest(action: Callable[[], object], seconds: float = 1.0) -> float:
    """The shortest of as many calls as fit in that time."""
    deadline = time.perf_counter() + seconds
    shortest = np.inf
    while (began := time.perf_counter()) < deadline:
        action()
        shortest = min(shortest, time.perf_counter() - began)
    return shortest


def run(
    name: str, end: str, method: str, out: str, frames: str = "1", rtol: str = ""
) -> dict[str, object]:
    """A whole run, after a tiny one on the same kind of cells, which loads all the code."""
    comm = world()
    tiny = case_of("8x8" if name.count("x") == 1 else "8x8x8", 1e-3, method=method)
    if Path(name).exists():
        tiny = replace(case_of(name, 1e-3, method=method), domain=ft.Ball(5, mesh_size=2.5))
    ft.run(tiny, quiet=True)

    before = peak_bytes()
    tolerance = {"rtol": float(rtol)} if rtol else {}
    case = case_of(name, float(end), method=method, **tolerance)
    case = replace(case, save_every=case.end / int(frames))
    summary = ft.run(case, out, overwrite=True, quiet=True).summary
    return summary | {
        "bytes": comm.allreduce(peak_bytes() - before),
        "all_bytes": comm.allreduce(peak_bytes()),
        "package": str(Path(ft.__file__).parent),
    }


def halo(name: str) -> dict[str, int]:
    """The most ghost cells and own cells that a rank has."""
    comm = world()
    from fem_tumour.mesh.distribute import distribute

    mesh = distribute(case_of(name, 1).domain, comm)
    return {
        "ghosts": max(comm.allgather(mesh.index_map.num_ghosts)),
        "owned": max(comm.allgather(mesh.owned)),
    }


def kernels(name: str, *assemblies: str) -> dict[str, float]:
    """Nanoseconds a cell for one evaluation of the rates."""
    comm = world()
    from fem_tumour.discretisation.compiled.stencil import StencilStages, fits_stencil
    from fem_tumour.simulation.preparation import prepare
    from fem_tumour.stepping.explicit.chebyshev_coefficients import recurrence

    seconds = {}
    for assembly in assemblies:
        prepared = prepare(case_of(name, 1, assembly=assembly), comm)
        operator = prepared.operator
        state = prepared.start
        rate = state.copy()
        seconds[assembly] = fastest(partial(operator.rate, 0, state, rate))

    if fits_stencil(operator.scheme):
        method = recurrence(STAGES)
        stages = StencilStages(operator)
        stages.load(state.ravel(), rate.ravel())
        # No species is scarce.
        limits = np.tile([1.0, 0.0, 1.0, 0.0], (3, 1))

        def step() -> None:
            stages.advance(0, 1e-9, method.first, method.shares, method.rows)
            stages.finish(0, limits, 1.0)

        seconds["stencil"] = fastest(step) / STAGES

    cells = len(state)
    return {"cells": cells} | {key: 1e9 * taken / cells for key, taken in seconds.items()}


def growth(method: str, name: str) -> dict[str, object]:
    """What a long run adds to the peak memory of a short one."""
    ft.run(case_of(name, 20, method=method), quiet=True)
    after_short_run = peak_bytes()
    summary = ft.run(case_of(name, 70, method=method), quiet=True).summary
    return summary | {"bytes": peak_bytes() - after_short_run}


MEASUREMENTS = {"run": run, "halo": halo, "kernels": kernels, "growth": growth}

if __name__ == "__main__":
    logging.getLogger("fem_tumour").setLevel(logging.ERROR)
    measurement, *arguments = sys.argv[1:]
    found = MEASUREMENTS[measurement](*arguments)
    if world().rank == 0:
        print(json.dumps(found))
