"""The verdict on a run, in words: how it ended, and how it did in each numerical check.

`diagnostics.verdict` decides. This module hands it the result's numbers, and words its outcomes.
"""

from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics import verdict
from fem_tumour.diagnostics.tumour_measures import reference_rate
from fem_tumour.diagnostics.verdict import Grade
from fem_tumour.plotting.labels import Labels
from fem_tumour.reports.page import Mark, Page
from fem_tumour.results.resolution_file import read_check
from fem_tumour.results.result import Result
from fem_tumour.results.schedule import model_of

_IS_GOOD = dict.fromkeys(Grade, None) | {Grade.PASSED: True, Grade.FAILED: False}
_ENDINGS = {"finished": "finished at", "interrupted": "was interrupted at", "failed": "failed at"}
_NUMBER_WORDS = ("no", "one", "two", "three", "four", "five", "six")


class Check(NamedTuple):
    """A row of the table of checks."""

    title: str
    grade: Grade
    found: str
    rule: str
    measures_time_error: bool = False


def checks(result: Result) -> list[Check]:
    """Every check of a run. The headline and the table both follow from this list."""
    return [_balance(result), _sign(result), _residual(result), _resolution(result)]


def add_verdict(page: Page, result: Result) -> None:
    """The headline, the table of checks, what to do about them, and the run's warnings."""
    summary = result.summary
    rows = checks(result)

    page.heading("Verdict")
    page.paragraph(_headline(result, rows))
    if summary["status"] == "failed" and summary.get("message"):
        page.paragraph(f"Why it failed: {summary['message']}")

    page.table(
        ["Check", "", "Found", "Rule"],
        [[row.title, Mark(row.grade, _IS_GOOD[row.grade]), row.found, row.rule] for row in rows],
    )
    time_error_grades = [row.grade for row in rows if row.measures_time_error]
    if verdict.needs_shorter_steps(time_error_grades, frames=len(result.times)):
        setting = verdict.step_setting(summary["method"], summary["solver"])
        page.paragraph(
            "Mass balance and residual measure the error in time. "
            f"A smaller solver.{setting} reduces both."
        )

    if rows[-1].grade is not Grade.PASSED and "accuracy" not in summary["solver"]:
        page.paragraph(
            "Only the last check sees the error from the cells' size. "
            "With solver.accuracy set, a run chooses the cells and steps that it needs."
        )

    if resolution := read_check(result):
        is_good = True if resolution.converged else None
        page.paragraph(Mark(f"Resolution check: {resolution.outcome}", is_good))
    if summary.get("warnings"):
        page.heading("Warnings", 3)
        page.bullets(summary["warnings"])


def _headline(result: Result, rows: list[Check]) -> Mark:
    status = result.summary["status"]
    ending = _ENDINGS.get(status, "is still going, or was killed. It had reached")
    moment = Labels.of(result).moment(result.summary["t"])

    not_passed = [f"“{row.title}”" for row in rows if row.grade is not Grade.PASSED]
    if not_passed:
        checks = "check" if len(not_passed) == 1 else "checks"
        outcome = f"It does not pass the {checks} {', '.join(not_passed)}."
    elif status == "finished":
        outcome = f"All {_NUMBER_WORDS[len(rows)]} checks pass."
    else:
        outcome = f"Up to there, all {_NUMBER_WORDS[len(rows)]} checks pass."

    grade = verdict.overall_grade(status, [row.grade for row in rows])
    return Mark(f"The run {ending} {moment}. {outcome}", _IS_GOOD[grade])


def _balance(result: Result) -> Check:
    # The summary of a run that stopped between frames is later than its last row.
    balances = {
        name: np.array([*result.diagnostics[f"{name}_balance"], latest["balance"]], float)
        for name, latest in result.summary["species"].items()
    }
    check = verdict.check_balance(balances)
    return Check(
        "Mass balanced",
        check.grade,
        found=f"{check.worst:.2g} of the mass of {check.species} is unaccounted for, at worst",
        rule=f"at most {verdict.BALANCE_LIMIT:g}",
        measures_time_error=True,
    )


def _sign(result: Result) -> Check:
    labels = Labels.of(result)
    model = model_of(result)
    species = model.species if model else {}
    # A null in the summary becomes NaN.
    lowest = {
        name: np.float64(latest["lowest"])
        for name, latest in result.summary["species"].items()
        if not (name in species and species[name].signed)
    }
    if not lowest:
        return Check("Non-negative", Grade.PASSED, "every species is signed", "none")
    maxima = {name: result.diagnostics[f"{name}_max"] for name in lowest}
    bounds = [f"{name} ≥ {labels.amount(value, name, 3)}" for name, value in lowest.items()]
    return Check(
        "Non-negative",
        verdict.check_sign(lowest, maxima),
        found=f"over all steps, {', '.join(bounds)}",
        rule="0 or more, to rounding",
    )


def _residual(result: Result) -> Check:
    labels = Labels.of(result)
    residuals = result.diagnostics["residual"]
    rate = reference_rate(result.summary["parameters"]) if labels.units else 1
    check = verdict.check_residual(residuals, rate)

    if check.mean is None or check.worst_frame is None:
        found = "no frame was saved after a step"
    else:
        mean = labels.amount(check.mean, "1/time", 2)
        moment = labels.moment(result.times[check.worst_frame])
        found = f"mean {mean}; at worst {residuals[check.worst_frame]:.2g}, at {moment}"

    rule = f"mean at most {labels.amount(check.limit, '1/time', 2)}"
    return Check("Residual small", check.grade, found, rule, measures_time_error=True)


def _resolution(result: Result) -> Check:
    entry = result.summary.get("resolution")
    refined_run = read_check(result)
    has_converged = refined_run.converged if refined_run else None
    grade = verdict.check_resolution(entry["verdict"] if entry else None, has_converged)

    found = _found_of_resolution(result) if entry else "not measured: the result is an older one"
    if has_converged is False:
        found += "; a run on finer cells differs"
    limit = verdict.resolution_limit(result.summary["solver"].get("accuracy"))
    return Check("Resolved", grade, found, f"estimated true error at most {100 * limit:g} %")


def _found_of_resolution(result: Result) -> str:
    entry = result.summary["resolution"]
    if entry["error"] is None:
        return f"{entry['verdict']}: the error was not measured"

    found = f"{entry['verdict']}: an estimated {100 * entry['error']:.2g} % off at worst"
    if entry["error"] >= verdict.SATURATED_ERROR:
        found = f"{entry['verdict']}: over {100 * verdict.SATURATED_ERROR:g} % off"
    if entry["verdict"] != verdict.Resolution.RESOLVED and entry["trusted_until"] > 0:
        found += f"; resolved up to {Labels.of(result).moment(entry['trusted_until'])}"
    if entry["cells"] != result.summary["cells"]:
        found += f"; on up to {entry['cells']:,} cells"
    return found
