"""The resolution check: whether a run's figures hold on a finer mesh with tighter tolerances."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fem_tumour.case import Case
from fem_tumour.errors import InputError, RunError
from fem_tumour.model.plain_entries import positive_number
from fem_tumour.parallel import on_root, world
from fem_tumour.results.measures import followed_species
from fem_tumour.results.resolution_file import FOLDER, Quantity, ResolutionCheck, write_check
from fem_tumour.results.result import Result, load_result
from fem_tumour.simulation import run
from fem_tumour.studies.finer_case import refined_case, refined_settings

TOLERANCE = 0.02
NEGLIGIBLE = 1e-6
"""A value below this share of its species' peak counts as zero."""


def check_resolution(
    result: Result | Case | str | os.PathLike[str],
    *,
    tolerance: float = TOLERANCE,
    resume: bool = False,
    quiet: bool = False,
) -> ResolutionCheck:
    """Repeat a finished run with cells half as wide and tighter tolerances, and compare the two.

    If the result has a folder, the finer run is kept there in `resolution_check/`, and the
    comparison in `resolution.json`. The call is collective under MPI.

    Args:
        result: A finished result, or its folder. A `Case` is run first.
        tolerance: The largest relative change of a quantity that has converged.
        resume: Go on with a finer run that was interrupted.
        quiet: Show no progress.

    Returns:
        Each quantity in both runs, and whether it has converged. Print it for a table.

    Raises:
        InputError: The run has not finished, the finer run would exceed a limit, or `resume` is
            given for a result without a folder.
        RunError: A run failed.

    Example:
        >>> import fem_tumour as ft
        >>> case = ft.Case(ft.TumourImmune(), ft.Interval(1, cells=8), end=0.1, save_every=0.1)
        >>> check = ft.check_resolution(case, quiet=True)
        >>> check["u_mass"].converged
        True
        >>> check.refined.summary["cells"]
        16
    """
    tolerance = positive_number(tolerance, "tolerance")
    comm = world()
    coarse = _finished_result(result, quiet)
    if resume and coarse.folder is None:
        raise InputError("resume does nothing for a result without a folder.")

    finer, remarks = refined_case(coarse.case, comm)
    try:
        fine = _run_beside(coarse, finer, resume, quiet)
    except RunError as error:
        raise RunError(
            f"the run has finished, but its repeat on the finer mesh failed: {error}"
        ) from None

    quantities = tuple(
        _compared(pair, tolerance)
        for pair in _pairs(coarse, fine, tolerance)
        if np.isfinite(pair.coarse) or np.isfinite(pair.fine)
    )
    cells = f"from {coarse.summary['cells']:,} to {fine.summary['cells']:,} cells"
    check = ResolutionCheck(quantities, tolerance, f"Refined {cells}, and {remarks}", fine)
    on_root(comm, lambda: write_check(coarse, check))
    return check


def _finished_result(given: Result | Case | str | os.PathLike[str], quiet: bool) -> Result:
    if isinstance(given, Case):
        # This refuses a check that is too large, before the first run.
        refined_settings(given)
        given = run(given, quiet=quiet)
    result = given if isinstance(given, Result) else load_result(given)

    status = result.summary["status"]
    if status != "finished":
        raise InputError(
            f"the run's status is {status}, and only a finished one can be checked. "
            "Finish it with --resume."
        )
    return result


def _run_beside(coarse: Result, finer: Case, resume: bool, quiet: bool) -> Result:
    """Run the finer case into the coarse result's folder, or into memory if it has none."""
    if coarse.folder is None:
        return run(finer, quiet=quiet)
    if resume:
        # The folder may hold the check of an earlier case.
        with suppress(InputError):
            return run(finer, coarse.folder / FOLDER, resume=True, quiet=quiet)
    return run(finer, coarse.folder / FOLDER, overwrite=True, quiet=quiet)


class _Pair(NamedTuple):
    """One quantity in both runs. It is NaN in a run that lacks it."""

    name: str
    coarse: float
    fine: float
    least_scale: float = 0.0
    """The change is relative to the larger value, or to this if both are smaller."""


def _pairs(coarse: Result, fine: Result, tolerance: float) -> Iterator[_Pair]:
    """The quantities to compare, in the order of the table."""
    tables = (coarse.diagnostics, fine.diagnostics)

    def at_end(column: str, least_scale: float = 0.0) -> _Pair:
        first, second = (table[column][-1] if column in table else np.nan for table in tables)
        return _Pair(column, first, second, least_scale)

    negligible = {}
    for name in coarse.species:
        coarse_peak, fine_peak = (table[f"{name}_max"].max() for table in tables)
        negligible[name] = NEGLIGIBLE * max(coarse_peak, fine_peak)

        # On these scales, a negligible change is within the tolerance.
        value_scale = negligible[name] / tolerance
        mass_scale = negligible[name] * coarse.summary["measure"] / tolerance
        for key in ("min", "max", "amplitude"):
            yield at_end(f"{name}_{key}", value_scale)
        for column in coarse.diagnostics:
            if column == f"{name}_mass" or column.startswith(f"{name}_mass["):
                yield at_end(column, mass_scale)
        yield _Pair(f"{name}_peak", coarse_peak, fine_peak)

    # What is too faint to count has no wavelength or period to compare.
    followed = followed_species(coarse)
    amplitude = at_end(f"{followed}_amplitude")
    if max(amplitude.coarse, amplitude.fine) > negligible[followed]:
        for column in ("wavelength", "foci_count", "foci_size", "foci_spacing"):
            yield at_end(column)
    swing = max(_range_over_last_period(table, f"{followed}_probe") for table in tables)
    if swing > negligible[followed]:
        yield at_end("period")

    yield at_end("tumour_burden", negligible[coarse.species[0]] / tolerance)
    # Shares are compared in percentage points.
    yield at_end("hot_share", least_scale=1)
    yield at_end("cold_share", least_scale=1)


def _compared(pair: _Pair, tolerance: float) -> Quantity:
    """A quantity that only one run has is not converged."""
    coarse = float(pair.coarse) if np.isfinite(pair.coarse) else None
    fine = float(pair.fine) if np.isfinite(pair.fine) else None
    if coarse is None or fine is None:
        return Quantity(pair.name, coarse, fine, change=None, converged=False)

    scale = max(abs(coarse), abs(fine), float(pair.least_scale))
    change = 0.0 if coarse == fine else abs(coarse - fine) / scale
    return Quantity(pair.name, coarse, fine, change, converged=change <= tolerance)


def _range_over_last_period(diagnostics: Mapping[str, np.ndarray], column: str) -> float:
    """It is 0 where there is no period."""
    times = diagnostics["t"]
    period = np.nan_to_num(diagnostics["period"][-1])
    return float(np.ptp(diagnostics[column][times >= times[-1] - period]))
