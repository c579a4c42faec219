"""What a fit has found, in the entries of fit.json and in plain words."""

from typing import Any

import numpy as np

from fem_tumour.case.fit_table import dimension_of
from fem_tumour.studies.fit.combinations import Combination, determined_combinations
from fem_tumour.studies.fit.estimation import Estimate
from fem_tumour.studies.fit.likelihood import standardised
from fem_tumour.studies.fit.misfit import signs_of_misfit
from fem_tumour.studies.fit.objective import Problem
from fem_tumour.studies.fit.profiles import THRESHOLD

_AT_A_BOUND = 1e-4
# With fewer measurements to spare, an estimated noise makes the intervals clearly too narrow.
_FEWEST_SPARE = 10


def findings(problem: Problem, estimate: Estimate, fitted: np.ndarray) -> dict[str, Any]:
    bounds = problem.bounds
    loose = [index for index in range(len(bounds.names)) if not _is_identifiable(estimate, index)]
    combinations = determined_combinations(bounds, estimate.best, loose, estimate.plausible())
    misses = fitted - problem.measurements.measured
    return {
        "observations": len(fitted),
        "sum_of_squares": float(misses @ misses),
        "parameters": {
            name: _parameter(problem, estimate, index, combinations)
            for index, name in enumerate(bounds.names)
        },
        "combinations": [
            {
                "formula": each.formula,
                "value": each.value,
                "interval": list(each.interval),
                "local": each.is_local,
            }
            for each in combinations
        ],
        "noise": _noise(problem, fitted),
        "starts": [
            {
                "values": dict(zip(bounds.names, bounds.values(descent.best.point).tolist())),
                "excess": descent.best.deviance - estimate.best.deviance,
            }
            if descent.best
            else None
            for descent in estimate.optima.of_starts
        ],
    }


def doubts(problem: Problem, estimate: Estimate, found: dict[str, Any]) -> list[str]:
    """The warnings that go with the `findings`."""
    texts = []
    is_unsettled = any(end.outcome == "better" for pair in estimate.ends for end in pair)
    if is_unsettled or not estimate.optima.distinct[0].is_converged:
        texts.append(
            "the search has not settled, so a better fit may exist. "
            "Give narrower bounds, more fit.starts, or a smaller solver.rtol."
        )
    for (name, entry), position in zip(found["parameters"].items(), estimate.best.point):
        if not entry["identifiable"]:
            texts.append(f"{name} is {entry['verdict']}")
        if not _AT_A_BOUND < position < 1 - _AT_A_BOUND and entry["interval"] != [None, None]:
            texts.append(f"the best {name} lies on its bound. Widen the bound, if it may be wider.")
    if len(estimate.optima.distinct) > 1 and all(
        entry["identifiable"] for entry in found["parameters"].values()
    ):
        texts.append(
            f"{len(estimate.optima.distinct)} separate optima fit about equally well. "
            "The intervals span them all, and the values between them may not fit."
        )
    for entry in found["noise"]:
        if entry["misfit"]:
            texts.append(
                f"the model does not fit {entry['quantity']}: {'; '.join(entry['misfit'])}. "
                "The intervals assume a right model and independent noise, so they are too narrow."
            )
        spare = entry["observations"] - len(problem.bounds.names)
        if entry["estimated"] and spare < _FEWEST_SPARE:
            texts.append(
                f"the noise of {entry['quantity']} is estimated from only {entry['observations']} "
                "measurements, which makes the intervals too narrow. Give its sigma."
            )
    return texts


def _is_identifiable(estimate: Estimate, index: int) -> bool:
    return all(end.outcome == "closed" for end in estimate.ends[index])


def _parameter(
    problem: Problem, estimate: Estimate, index: int, combinations: list[Combination]
) -> dict[str, Any]:
    bounds = problem.bounds
    model = problem.case.model
    name = bounds.names[index]
    best = estimate.best
    ends = estimate.ends[index]
    interval = [
        bounds.value(index, end.position) if end.outcome == "closed" else None for end in ends
    ]
    dimension = dimension_of(name, model)

    trials = [best, *ends[0].trials, *ends[1].trials]
    profile = {
        bounds.value(index, trial.point[index]): trial.deviance - best.deviance
        for trial in sorted(trials, key=lambda trial: -trial.deviance)
    }
    profile |= {end: THRESHOLD for end in interval if end is not None and end not in profile}
    return {
        "value": bounds.value(index, best.point[index]),
        "interval": interval,
        "identifiable": _is_identifiable(estimate, index),
        "verdict": _verdict(
            interval,
            {end.outcome for end in ends},
            [each for each in combinations if name in each.parameters],
        ),
        "bounds": [float(bounds.low[index]), float(bounds.high[index])],
        "unit": model.units.label(dimension) if model.units and dimension else None,
        "profile": [list(pair) for pair in sorted(profile.items())],
    }


def _verdict(
    interval: list[float | None], outcomes: set[Any], combinations: list[Combination]
) -> str:
    low, high = interval
    if low is not None and high is not None:
        return "determined by the data."

    if low is not None:
        text = f"not identifiable: the data say only that it is above {low:.4g}."
    elif high is not None:
        text = f"not identifiable: the data say only that it is below {high:.4g}."
    else:
        text = "not identifiable: the data close neither end of its interval."
    if "other bound" in outcomes:
        text += " What stops it is another parameter's bound."
    if "unsolved" in outcomes:
        text += " Its profile ends where the model could not be solved or fitted."
    for each in combinations:
        where = "Near the best fit, the" if each.is_local else "The"
        text += f" {where} data determine {each.formula} = {each.value:.4g}."
    return text


def _noise(problem: Problem, fitted: np.ndarray) -> list[dict[str, Any]]:
    measurements = problem.measurements
    return [
        {
            "quantity": series.quantity,
            "data": series.kind,
            "observations": len(group.rows),
            "kind": group.kind,
            "sigma": None if group.kind == "counting" else group.noise(group.misses(fitted)[0]),
            "estimated": group.sigma is None,
            "misfit": signs_of_misfit(group, fitted, measurements.where),
        }
        for series, group in measurements.groups
    ]


def observation_table(problem: Problem, fitted: np.ndarray) -> dict[str, np.ndarray]:
    """A row for each measurement. A residual is measured less fitted, in units of the noise."""
    measurements = problem.measurements
    residuals, _, _ = standardised([group for _, group in measurements.groups], fitted)
    counts = list(map(len, measurements.rows))
    return {
        "series": np.repeat(np.arange(len(counts)), counts),
        **dict(zip("txyz", measurements.where.T)),
        "measured": measurements.measured,
        "fitted": fitted,
        "residual": -residuals,
    }
