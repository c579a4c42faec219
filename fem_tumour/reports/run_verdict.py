"""Whether a run can be trusted, and whether it did what linear theory predicts."""

from collections.abc import Iterator

import numpy as np

from fem_tumour.diagnostics.pattern import UNIFORM
from fem_tumour.plotting.labels import Labels
from fem_tumour.reports.page import Mark
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result

type Line = tuple[str, Mark | str, str, str]

BALANCE, RESIDUAL = 1e-4, 1e-2
"""Up to these a check passes. Up to `DOUBT` times as much, it is doubtful."""
DOUBT = 10
ROUNDING = 1e-10
"""A value may be this far below zero, or this share of the species' peak if that is more."""
AGREEMENT = 0.25
FORMED = 0.1
"""A pattern has formed when its amplitude is this share of the species' mean."""


def checks(result: Result) -> list[Line]:
    """Rows of the check, its outcome, what was found, and the rule."""
    return [_mass(result), _sign(result), _residual(result)]


def _graded(value: float, limit: float) -> Mark:
    if value <= limit:
        return Mark("yes", True)
    return Mark("doubtful", None) if value <= DOUBT * limit else Mark("no", False)


def _mass(result: Result) -> Line:
    # The summary of a run that stopped between frames is later than its last row.
    worst = {
        name: np.max(np.array([*result.diagnostics[f"{name}_balance"], entry["balance"]], float))
        for name, entry in result.summary["species"].items()
    }
    name = max(worst, key=lambda name: np.nan_to_num(worst[name], nan=np.inf))
    found = f"{worst[name]:.2g} of the mass of {name} is unaccounted for, at worst"
    return "Mass balanced", _graded(worst[name], BALANCE), found, f"at most {BALANCE:g}"


def _sign(result: Result) -> Line:
    lowest = {
        name: np.float64(entry["lowest"]) for name, entry in result.summary["species"].items()
    }
    holds = all(
        low >= -ROUNDING * max(1, *result.diagnostics[f"{name}_max"])
        for name, low in lowest.items()
    )
    values = ", ".join(
        f"{name} ≥ {Labels.of(result).amount(low, name, 3)}" for name, low in lowest.items()
    )
    return (
        "Non-negative",
        Mark("yes" if holds else "no", holds),
        f"over all steps, {values}",
        "0 or more, to rounding",
    )


def _residual(result: Result) -> Line:
    values, labels = result.diagnostics["residual"], Labels.of(result)
    # The residual is a rate. The paper's unit of time is 1/r.
    limit = RESIDUAL * (result.summary["parameters"].get("r", 1) if labels.units else 1)
    rule = f"mean at most {labels.amount(limit, '1/time', 2)}"
    if not np.isfinite(values).any():
        return "Residual small", Mark("unknown", None), "no frame was saved after a step", rule
    # It is the residual's integral over time that bounds the error.
    mean, worst = float(np.nanmean(values)), int(np.nanargmax(values))
    peak = f"at worst {values[worst]:.2g}, at {labels.moment(result.times[worst])}"
    return (
        "Residual small",
        _graded(mean, limit),
        f"mean {labels.amount(mean, '1/time', 2)}; {peak}",
        rule,
    )


def comparison(result: Result) -> list[Line]:
    """Rows of the quantity, whether it agrees, its prediction, and what was observed."""
    return list(_compared(result))


def _compared(result: Result) -> Iterator[Line]:
    columns, labels, name = result.diagnostics, Labels.of(result), followed_species(result)
    prediction = result.summary.get("prediction") or {}
    growth, mean = prediction.get("growth"), columns[f"{name}_mass"] / result.summary["measure"]
    contrast = columns[f"{name}_amplitude"] / np.where(mean > 0, mean, np.inf)
    observed, is_present = _outcome(contrast)
    observed += f": the amplitude of {name} ends at {contrast[-1]:.3g} times its mean"
    if growth is None:
        yield "Pattern", "", "no prediction: there is no single uniform state to analyse", observed
    else:
        is_expected = growth > 0 and bool(prediction["wavelength"])
        expected = (
            "forms"
            if is_expected
            else "none, but the uniform state is unstable"
            if growth > 0
            else "none"
        )
        mark = Mark("agrees", True) if is_present == is_expected else Mark("differs", None)
        # A front, say, that was there from the start says nothing against a stable uniform state.
        is_inherited = is_present and not is_expected and contrast[0] >= FORMED
        mark = Mark("undecided", None) if is_present is None or is_inherited else mark
        yield (
            "Pattern",
            mark,
            f"{expected} (growth rate {labels.amount(growth, '1/time', 3)})",
            observed,
        )
    # Linear theory speaks of a growing pattern while it is small, so look at the last frame of that stage too.
    formed = np.flatnonzero(contrast >= FORMED)
    onset = formed[0] if len(formed) and formed[0] > 0 else None
    for key, kind in (("wavelength", "length"), ("period", "time")):
        predicted, values = prediction.get(key) if (growth or 0) > 0 else None, columns[key]
        known = np.flatnonzero(np.isfinite(values))
        if predicted is None and (not len(known) or (key == "wavelength" and is_present is False)):
            continue
        expected = "–" if predicted is None else labels.amount(predicted, kind, 3)
        title = f"{key.capitalize()} of {name}"
        if not len(known):
            yield (
                title,
                "",
                expected,
                "none" if key == "wavelength" else _why_no_period(result, predicted or 0),
            )
            continue
        first = (
            known[-1]
            if onset is None
            else known[min(np.searchsorted(known, onset), len(known) - 1)]
        )
        # Standing waves pass through zero in turn, so one frame's strongest mode is partly chance.
        span = prediction.get("period") or 0 if key == "wavelength" else 0
        typical = {
            t: _median_up_to(result, values, t, span) for t in result.times[[first, known[-1]]]
        }
        seen = "; ".join(
            f"{labels.amount(value, kind, 3)} by {labels.moment(t)}" for t, value in typical.items()
        )
        if predicted is None:
            yield title, "", expected, seen
        elif key == "period" and _is_undersampled(result, predicted):
            yield title, "", expected, _why_no_period(result, predicted)
        else:
            agrees = abs(typical[result.times[first]] / predicted - 1) <= AGREEMENT
            yield title, Mark("agrees", True) if agrees else Mark("differs", None), expected, seen


def _median_up_to(result: Result, values: np.ndarray, t: float, span: float) -> float:
    return float(np.nanmedian(values[(t - span <= result.times) & (result.times <= t)]))


def _outcome(contrast: np.ndarray) -> tuple[str, bool | None]:
    """What became of the pattern, from its amplitude over the mean. Peaks are compared, since it may oscillate."""
    if len(contrast) < 2:
        return "only the start was saved", None
    if contrast.max() <= 10 * UNIFORM:
        return "uniform throughout", False
    third = max(1, len(contrast) // 3)
    earlier, latest = contrast[-2 * third : -third].max(), contrast[-third:].max()
    if latest >= FORMED:
        return ("present", True) if latest > earlier / 2 else ("present but fading", None)
    if latest > 1.2 * earlier and latest > 10 * UNIFORM:
        return "small and growing", True
    if latest < earlier / 1.2 or latest < 1e-6:
        return "dying away", False if latest < contrast.max() / 10 else None
    return "small and steady", None


def _is_undersampled(result: Result, period: float) -> bool:
    return len(result.times) > 1 and np.diff(result.times).max() > period / 4


def _why_no_period(result: Result, period: float) -> str:
    if _is_undersampled(result, period):
        return f"frames are too far apart; set time.save_every to {period / 8:.1g} or less"
    return "no regular oscillation, or too few cycles"
