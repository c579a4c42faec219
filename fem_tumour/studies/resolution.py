"""Whether a run's figures hold on a finer mesh with a tighter tolerance."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fem_tumour.case import Case
from fem_tumour.errors import InputError, RunError
from fem_tumour.model.values import positive_number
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
    """Collective. Run a finished result's case again, with cells half as wide and a tighter tolerance, and compare.

    A quantity has converged if it changes by at most `tolerance`. A folder stands for its result, and a Case is run
    first. The finer run is kept in the result's folder, where `resume` goes on with one that was interrupted.
    """
    tolerance, comm = positive_number(tolerance, "tolerance"), world()
    if isinstance(result, Case):
        refined_settings(result)
        result = run(result, quiet=quiet)
    coarse = result if isinstance(result, Result) else load_result(result)
    if (status := coarse.summary["status"]) != "finished":
        raise InputError(
            f"the run's status is {status}, and only a finished one can be checked. Finish it with --resume."
        )
    if resume and coarse.folder is None:
        raise InputError("resume does nothing for a result without a folder.")
    case, remarks = refined_case(coarse.case, comm)
    try:
        fine = _run_beside(coarse, case, resume, quiet)
    except RunError as error:
        raise RunError(
            f"the run has finished, but its repeat on the finer mesh failed: {error}"
        ) from None
    sizes = f"Refined from {coarse.summary['cells']:,} to {fine.summary['cells']:,} cells, and {remarks}"
    check = ResolutionCheck(tuple(_compared(coarse, fine, tolerance)), tolerance, sizes, fine)
    on_root(comm, lambda: write_check(coarse, check))
    return check


def _run_beside(coarse: Result, case: Case, resume: bool, quiet: bool) -> Result:
    if coarse.folder is None:
        return run(case, quiet=quiet)
    if resume:
        # The folder may hold the check of an earlier case.
        with suppress(InputError):
            return run(case, coarse.folder / FOLDER, resume=True, quiet=quiet)
    return run(case, coarse.folder / FOLDER, overwrite=True, quiet=quiet)


def _compared(coarse: Result, fine: Result, tolerance: float) -> Iterator[Quantity]:
    runs = coarse.diagnostics, fine.diagnostics

    def at_end(key: str) -> list[float]:
        return [columns[key][-1] if key in columns else np.nan for columns in runs]

    def compare(name: str, values: list[float], least: float = 0) -> Iterator[Quantity]:
        first, second = (float(value) if np.isfinite(value) else None for value in values)
        if first is not None and second is not None:
            change = (
                abs(first - second) / max(abs(first), abs(second), float(least))
                if first != second
                else 0.0
            )
            yield Quantity(name, first, second, change, change <= tolerance)
        elif first is not None or second is not None:
            yield Quantity(name, first, second, None, False)

    zero = {}
    for name in coarse.species:
        peaks = [columns[f"{name}_max"].max() for columns in runs]
        zero[name] = NEGLIGIBLE * max(peaks)
        for key in ("min", "max", "amplitude"):
            yield from compare(f"{name}_{key}", at_end(f"{name}_{key}"), zero[name] / tolerance)
        for key in (
            key
            for key in coarse.diagnostics
            if key == f"{name}_mass" or key.startswith(f"{name}_mass[")
        ):
            yield from compare(key, at_end(key), zero[name] * coarse.summary["measure"] / tolerance)
        yield from compare(f"{name}_peak", peaks)
    followed = followed_species(coarse)
    # What is too faint to count has no wavelength or period to compare.
    if max(at_end(f"{followed}_amplitude")) > zero[followed]:
        for key in ("wavelength", "foci_count", "foci_size", "foci_spacing"):
            yield from compare(key, at_end(key))
    if max(_last_swing(columns, f"{followed}_probe") for columns in runs) > zero[followed]:
        yield from compare("period", at_end("period"))
    yield from compare(
        "tumour_burden", at_end("tumour_burden"), zero[coarse.species[0]] / tolerance
    )
    for key in ("hot_share", "cold_share"):
        yield from compare(key, at_end(key), 1)


def _last_swing(columns: dict[str, np.ndarray], key: str) -> float:
    """The range of a column over the last period, or 0 where there is no period."""
    times, period = columns["t"], np.nan_to_num(columns["period"][-1])
    return float(np.ptp(columns[key][times >= times[-1] - period]))
