"""How much of a fit is the error of its cells and steps, found by a run on finer ones."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.errors import InputError, RunError
from fem_tumour.simulation.sensitivity import AtPoints, InBoxes, Observation
from fem_tumour.studies.finer_case import is_per_cell, refined_case
from fem_tumour.studies.fit.likelihood import standardised
from fem_tumour.studies.fit.objective import Problem, Runs, without_warnings
from fem_tumour.studies.fit.trial import Trial

MOST_CELLS = 150_000
"""Of the finer run, where `solver.max_cells` says nothing. Beyond it the check would cost more than
the fit."""
# An error is small below this share of the noise, if it also moves the fit by less than so many
# standard errors.
_SMALL_BESIDE_NOISE = 0.25
_SMALL_SHIFT = 0.5
_CARRIERS = ("taxis", "velocity")
_REMEDY = "Use finer cells, or a smaller solver.rtol."

type Errors = np.ndarray
"""That of the model's number, for each measurement."""


def error_of_cells(runs: Runs, point: np.ndarray, fitted: np.ndarray, cells: int) -> Errors | None:
    """Collective. None if the finer run would have too many `cells`, or cannot be made."""
    problem = runs.problem
    if cells > (problem.case.solver.max_cells or MOST_CELLS):
        return None
    try:
        with without_warnings():
            case, _ = refined_case(problem.case_at(point), runs.comm)
        with closing(Runs(replace(problem, case=case, most_steps=None), runs.comm)) as finer:
            difference = np.nan_to_num(fitted - _fitted_where_inside(finer, point))
    except (InputError, RunError):
        return None
    return difference / (1 - 0.5 ** _order_in_space(case))


def _order_in_space(case: Case) -> int:
    """Halving the cells leaves half the error of upwinding, and a quarter of any other."""
    keys = (place.split(".") for place, _ in case.model.equation_formulas())
    is_carried = any(key[0] == "species" and key[2].startswith(_CARRIERS) for key in keys)
    return 1 if is_carried and case.solver.taxis_flux == "upwind" else 2


def _fitted_where_inside(runs: Runs, point: np.ndarray) -> np.ndarray:
    """A point just off a curved wall counts as inside for coarse cells alone. Here it gets NaN."""
    measurements = runs.problem.measurements
    observations: list[Observation] = []
    masks = []
    for each in measurements.observations:
        if isinstance(each, AtPoints):
            masks.append(runs.experiment.inside(each.points))
            observations.append(replace(each, points=each.points[masks[-1]]))
        else:
            count = math.prod(len(e) - 1 for e in each.edges) if isinstance(each, InBoxes) else 1
            masks.append(np.ones(count, bool))
            observations.append(each)

    is_inside = np.concatenate(masks)
    numbers = np.full(len(is_inside), np.nan)
    numbers[is_inside] = runs.predict(point, observations, derivatives=False).values
    return measurements.matched(numbers)


def relative_error(problem: Problem, fitted: np.ndarray, errors: Errors) -> float:
    """The largest over the series."""
    return max(
        float(np.linalg.norm(errors[rows]) / (np.linalg.norm(fitted[rows]) or 1.0))
        for rows in problem.measurements.rows
    )


def on_finer_cells(runs: Runs) -> Runs | None:
    """Collective. None if arrays, random draws or points at a wall tie the fit to its cells."""
    problem = runs.problem
    case = problem.case
    if any(map(is_per_cell, [*case.start.values(), *case.model.parameters.values()])):
        return None
    finer = replace(
        problem,
        case=replace(case, domain=case.domain.refined()),
        level=problem.level + 1,
        most_steps=problem.most_steps and 2 * problem.most_steps,
    )
    finer_runs = Runs(finer, runs.comm)
    places = [
        each.points for each in problem.measurements.observations if isinstance(each, AtPoints)
    ]
    return finer_runs if all(finer_runs.experiment.inside(each).all() for each in places) else None


def judged_by_finer(
    runs: Runs, best: Trial, fitted: np.ndarray, errors: Errors
) -> tuple[dict[str, Any], str | None]:
    """Collective. The entry of fit.json, and a warning if the error is not small."""
    measurements = runs.problem.measurements
    groups = [group for _, group in measurements.groups]
    _, weights, _ = standardised(groups, fitted)
    error = weights * errors
    beside_noise = max(float(np.sqrt(np.mean(error[group.rows] ** 2))) for group in groups)

    # Only the part of the error that a change of the parameters can mimic moves them.
    derivatives = runs.predict(best.point).derivatives
    assert derivatives is not None
    jacobian = measurements.matched(derivatives * runs.problem.bounds.slopes(best.point))
    directions, strengths, _ = np.linalg.svd(weights[:, None] * jacobian, full_matrices=False)
    shift = float(np.linalg.norm(error @ directions[:, strengths > 1]))

    is_small = beside_noise < _SMALL_BESIDE_NOISE and shift < _SMALL_SHIFT
    entry = {"from": "finer cells", "beside_noise": beside_noise, "shift": shift, "small": is_small}
    warning = (
        f"the numerical error is not small beside the noise: it is {beside_noise:.2g} times the "
        f"noise, and moves the estimates by up to {shift:.2g} standard errors. {_REMEDY}"
    )
    return entry, None if is_small else warning


def judged_by_summary(
    problem: Problem, fitted: np.ndarray, summary: Mapping[str, Any]
) -> tuple[dict[str, Any], str | None]:
    """The same from the best run's estimate of its own error, where no finer run is made."""
    error = (summary.get("resolution") or {}).get("error")
    if error is None or problem.case.solver.accuracy:
        warning = "the numerical error of the fit could not be estimated. Repeat it on finer cells."
        return {"from": None, "beside_noise": None, "shift": None, "small": None}, warning

    groups = [group for _, group in problem.measurements.groups]
    _, weights, _ = standardised(groups, fitted)
    scaled = error * weights * fitted
    beside_noise = max(float(np.sqrt(np.mean(scaled[group.rows] ** 2))) for group in groups)
    # All of the error may lie along what the parameters can mimic.
    shift = float(np.linalg.norm(scaled))

    is_small = beside_noise < _SMALL_BESIDE_NOISE and shift < _SMALL_SHIFT
    entry = {"from": "best run", "beside_noise": beside_noise, "shift": shift, "small": is_small}
    warning = (
        f"the numerical error may not be small beside the noise: the best run puts it at "
        f"{100 * error:.2g} %, which is {beside_noise:.2g} times the noise, and could move the "
        f"estimates by up to {shift:.2g} standard errors. {_REMEDY}"
    )
    return entry, None if is_small else warning
