"""Running a case. Under `mpirun` every rank makes the same call, and each gets the whole result."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fem_tumour.case import Case, load_case
from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.model.system import Model
from fem_tumour.parallel import world
from fem_tumour.stepping.settings import Solver

if TYPE_CHECKING:
    from fem_tumour.results.result import Result

type Folder = str | os.PathLike[str]


def run(
    case: Case | str | os.PathLike[str],
    out: Folder | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: Any = None,
) -> Result:
    """Simulate a case, or a case file. Without `out` the frames stay in memory. `comm` is an mpi4py communicator."""
    case = case if isinstance(case, Case) else load_case(case)
    if case.end is None:
        raise InputError("time.end is missing. Say when the run ends, as in [time] with end = 20.")
    if overwrite and resume:
        raise InputError("overwrite and resume contradict each other. Choose one.")
    if out is None and (overwrite or resume):
        raise InputError("overwrite and resume do nothing without an output folder.")
    everyone = world()
    from fem_tumour.simulation.running import execute

    return execute(
        case,
        everyone if comm is None else comm,
        out,
        overwrite=overwrite,
        resume=resume,
        quiet=quiet,
    )


def simulate(
    model: Model,
    domain: Domain,
    *,
    end: float | str,
    initial: Mapping[str, Any] | None = None,
    save_every: float | str | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    out: Folder | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
) -> Result:
    """Simulate a model on a domain. The arguments are those of `Case` and of `run`."""
    case = Case(
        model,
        domain,
        initial=initial,
        seed=seed,
        end=end,
        save_every=save_every,
        solver=solver or Solver(),
    )
    return run(case, out, overwrite=overwrite, resume=resume, quiet=quiet)
