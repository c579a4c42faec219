"""Running a case. Under `mpirun` every rank makes the same call, and each gets the whole result.

Start with `running`, which is the run from start to end. `preparation` puts a case on its mesh,
`solution` holds what is stepped, and `observers` are all that watch the run and write it down.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from fem_tumour.case import Case, load_case
from fem_tumour.case.frame_start import Start
from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.model.system import Model
from fem_tumour.parallel import world
from fem_tumour.stepping.settings import Solver

if TYPE_CHECKING:
    from mpi4py import MPI

    from fem_tumour.results.result import Result


def run(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: MPI.Comm | None = None,
) -> Result:
    """Simulate a case, or a case file.

    It is collective: every rank of `comm` makes the same call, and each gets the whole result.

    Args:
        case: A case that has an end, or the path of its file.
        out: The folder for the frames, tables and checkpoints. Without one, the frames stay in
            memory.
        overwrite: Replace the result that `out` holds.
        resume: Go on from the checkpoint in `out`, or start if it has none.
        quiet: Show no progress. Warnings are still given.
        comm: The mpi4py communicator of the ranks that share the run. By default, all ranks.

    Returns:
        The result.

    Raises:
        InputError: If the case cannot be run, or `out` cannot be used or resumed. An earlier
            result is then left as it was.
        RunError: If the run cannot reach its end, or cannot write its files.
        KeyboardInterrupt: After SIGINT or SIGTERM. A run with a folder saves a checkpoint first.

    Example:
        >>> import fem_tumour as ft
        >>> model, line = ft.TumourImmune(), ft.Interval(1, 8)
        >>> ft.run(ft.Case(model, line, end=1, save_every=1), "first", quiet=True)
        <Result: 2 frames of u, v, w on 8 cells, finished at t = 1>
        >>> ft.run(ft.Case(model, line, end=3, save_every=1), "first", resume=True, quiet=True)
        <Result: 4 frames of u, v, w on 8 cells, finished at t = 3>
    """
    if not isinstance(case, Case):
        case = load_case(case)
    if case.end is None and case.model.is_steady:
        case = replace(case, model=case.model.extended(events=[{"at": 0, "stop": True}]), end=1)
    if case.end is None:
        raise InputError("time.end is missing. Say when the run ends, as in [time] with end = 20.")
    if overwrite and resume:
        raise InputError("overwrite and resume contradict each other. Choose one.")
    if out is None and (overwrite or resume):
        raise InputError("overwrite and resume do nothing without an output folder.")

    # MPI and PETSc must have started before this import loads DOLFINx.
    all_ranks = world()
    from fem_tumour.simulation.running import execute

    if comm is None:
        comm = all_ranks
    return execute(case, comm, out, overwrite=overwrite, resume=resume, quiet=quiet)


def simulate(
    model: Model,
    domain: Domain,
    *,
    end: float | str | None = None,
    initial: Start | None = None,
    save_every: float | str | None = None,
    save_at: Iterable[float | str] | None = None,
    seed: int = 0,
    solver: Solver | None = None,
    refined: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
) -> Result:
    """Simulate a model on a domain. This is `run` on a `Case` that is made of the arguments.

    It is collective: every rank makes the same call, and each gets the whole result.

    Args:
        model: The equations and their parameters.
        domain: A shape with its cells, or a mesh file.
        end: When the run ends. In a physical model it may carry a unit, as in "30 day". Only a
            model whose species are all steady can do without it, and then gives one frame.
        initial: The start of every species: a number, a formula, a function of the coordinates, an
            array over the cells, or a table as in a case file. Or a `Result` or its frame, on its
            own mesh. By default, the stable uniform state with 1 % noise.
        save_every: The time between frames. By default, a fiftieth of `end`.
        save_at: The times of the frames, in place of `save_every`. The start and the end are always
            saved too.
        seed: Fixes the draws of `random()`, on any number of ranks.
        solver: The method and its tolerances. By default, `Solver()`.
        refined: Also write refined.pvd to `out`, on the cells that `solver.accuracy` has chosen.
        out: The folder for the frames, tables and checkpoints. Without one, the frames stay in
            memory.
        overwrite: Replace the result that `out` holds.
        resume: Go on from the checkpoint in `out`, or start if it has none.
        quiet: Show no progress. Warnings are still given.

    Returns:
        The result.

    Raises:
        InputError: If the arguments make no case that can be run, or `out` cannot be used or
            resumed. An earlier result is then left as it was.
        RunError: If the run cannot reach its end, or cannot write its files.
        KeyboardInterrupt: After SIGINT or SIGTERM. A run with a folder saves a checkpoint first.

    Example:
        >>> import fem_tumour as ft
        >>> start = {"u": "0.5 + 0.1*cos(pi*x)", "v": 0.5, "w": 0.4}
        >>> line = ft.Interval(1, 8)
        >>> result = ft.simulate(ft.TumourImmune(), line, initial=start, end=1, quiet=True)
        >>> result.summary["status"], result["u"].shape
        ('finished', (8,))
    """
    case = Case(
        model,
        domain,
        initial=initial,
        seed=seed,
        end=end,
        save_every=save_every,
        save_at=save_at,
        solver=solver or Solver(),
        refined=refined,
    )
    return run(case, out, overwrite=overwrite, resume=resume, quiet=quiet)
