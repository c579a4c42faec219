"""Estimating parameters from measurements. Start with `fitting`, which is a fit from start to end.

The statistics know no mesh: `likelihood` turns predictions into a `Trial`, `descent` and
`profiles` walk from trial to trial, and `estimation` orders their work. `table_data` and
`snapshot_data` read the measurements, and `objective` runs the model for them.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from fem_tumour.case import Case, load_case
from fem_tumour.errors import InputError
from fem_tumour.model.plain_entries import whole_number
from fem_tumour.parallel import world

if TYPE_CHECKING:
    from fem_tumour.results.fit_result import Fit


def fit(
    case: Case | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    jobs: int | None = None,
    quiet: bool = False,
) -> Fit:
    """Estimate the parameters in a case's `[fit]` table, with 95 % profile-likelihood intervals.

    It is collective: every rank makes the same call, and each gets the whole result.

    Args:
        case: A case that has `fit`, or the path of its file. Its own values are the first guess.
        out: The folder for `fit.json`, `report.html`, and the best run in `best/`.
        overwrite: Replace the fit that `out` holds.
        resume: Go on from the runs that `out` has recorded, or start if it has none.
        jobs: How many runs go at once. By default one for each core, if the runs are long enough
            to repay starting processes. The answer does not depend on it. Not for use under MPI.
        quiet: Show no progress. Warnings are still given.

    Returns:
        The fit. It has the `values` of the `parameters`, the `summary` that is fit.json, the
        `observations` with their residuals, and the `best` run.

    Raises:
        InputError: If the case or its data are wrong, or `out` cannot be used or resumed. An
            earlier fit is then left as it was.
        RunError: If the model cannot be solved from any start.
        KeyboardInterrupt: After SIGINT. `resume` goes on from there, as it does after any kill.

    Example:
        >>> import fem_tumour as ft
        >>> with open("masses.csv", "w") as file:
        ...     print("t,n_mass", "1,0.24", "2,0.45", "3,0.68", sep="\\n", file=file)
        >>> species = {"n": {"diffusion": "D", "reaction": "r*n*(1 - n)"}}
        >>> model = ft.Model(species, parameters={"D": 1, "r": 0.5})
        >>> data = [{"file": "masses.csv", "sigma": 0.02}]
        >>> wanted = {"parameters": {"r": [0.1, 3]}, "data": data}
        >>> case = ft.Case(model, ft.Interval(1, 8), initial={"n": 0.1}, end=4, fit=wanted)
        >>> found = ft.fit(case, "growth", quiet=True)
        >>> round(found.values["r"], 1), found.parameters["r"]["identifiable"]
        (1.0, True)
    """
    if isinstance(case, str | os.PathLike):
        case = load_case(case)
    if not isinstance(case, Case):
        raise InputError(f"a fit needs a Case or a case file, and this is a {type(case).__name__}.")
    if case.fit is None:
        raise InputError(
            "[fit] is missing. Give it parameters = { D = [10, 10000] }, and a [[fit.data]] "
            'with file = "measured.csv".'
        )
    if overwrite and resume:
        raise InputError("overwrite and resume contradict each other. Choose one.")

    # MPI and PETSc must have started before the import below loads DOLFINx.
    comm = world()
    if jobs is not None:
        jobs = whole_number(jobs, "jobs", 1)
        if comm.size > 1:
            raise InputError("jobs does nothing under mpirun, where the ranks share the work.")
    from fem_tumour.studies.fit.fitting import Options, execute

    folder = comm.bcast(Path(os.path.expanduser(out)).absolute())
    return execute(case, comm, folder, Options(overwrite, resume, jobs, quiet))
