"""The pattern that linear theory predicts beside the one that a run shows, in words.

`diagnostics.verdict` decides whether they agree.
"""

from typing import NamedTuple

import numpy as np

from fem_tumour.diagnostics import verdict
from fem_tumour.diagnostics.verdict import Agreement
from fem_tumour.plotting.labels import Labels
from fem_tumour.reports.page import Mark, Page
from fem_tumour.results.measures import followed_species
from fem_tumour.results.result import Result
from fem_tumour.results.result_columns import followed_contrast, pattern_column


class Comparison(NamedTuple):
    """A row of the table. Its agreement is None where there are not two things to compare."""

    title: str
    agreement: Agreement | None
    predicted: str
    observed: str


def comparisons(result: Result) -> list[Comparison]:
    """The pattern, then its wavelength and its period where there is anything to say of them."""
    contrast = followed_contrast(result)
    rows = [_pattern(result, contrast), _wavelength(result, contrast), _period(result, contrast)]
    return [row for row in rows if row is not None]


def add_comparison(page: Page, result: Result) -> None:
    """The table of comparisons, and the rule by which they agree."""
    rows = comparisons(result)
    page.heading("The pattern, predicted and observed")
    page.table(
        ["", "", "Predicted", "Observed"],
        [[row.title, _marked(row.agreement), row.predicted, row.observed] for row in rows],
    )
    if result.summary.get("prediction"):
        page.paragraph(
            "The prediction is the fastest mode of linear theory, in a tissue without bounds. "
            "A wavelength or a period agrees if its first value above lies within "
            f"{100 * verdict.AGREEMENT_LIMIT:g} % of it. "
            "A small tissue, or a pattern that has grown large, may rightly differ."
        )


def _marked(agreement: Agreement | None) -> Mark | str:
    if agreement is None:
        return ""
    return Mark(agreement, True if agreement is Agreement.AGREES else None)


def _pattern(result: Result, contrast: np.ndarray) -> Comparison:
    trend = verdict.observed_pattern(contrast).trend
    name = followed_species(result)
    observed = f"{trend}: the amplitude of {name} ends at {contrast[-1]:.3g} times its mean"

    growth = _fastest_mode(result, "growth")
    if growth is None:
        predicted = "no prediction: there is no single uniform state to analyse"
        return Comparison("Pattern", None, predicted, observed)

    expected = verdict.expected_pattern(growth, _fastest_mode(result, "wavelength"))
    predicted = f"{expected} (growth rate {Labels.of(result).amount(growth, '1/time', 3)})"
    return Comparison("Pattern", verdict.pattern_agreement(expected, contrast), predicted, observed)


def _wavelength(result: Result, contrast: np.ndarray) -> Comparison | None:
    labels = Labels.of(result)
    title = f"Wavelength of {followed_species(result)}"

    # Standing waves pass through zero in turn, so one frame's strongest mode is partly chance.
    span = _fastest_mode(result, "period") or 0
    typical = verdict.typical_values(
        result.times, pattern_column(result, "wavelength"), contrast, span
    )
    observed = _listed(typical, "length", labels) or "none"

    wavelength = _if_mode_grows(result, "wavelength")
    if wavelength is None:
        has_no_pattern = verdict.observed_pattern(contrast).is_present is False
        return None if has_no_pattern or not typical else Comparison(title, None, "–", observed)

    agreement = verdict.value_agreement(typical, wavelength) if typical else None
    return Comparison(title, agreement, labels.amount(wavelength, "length", 3), observed)


def _period(result: Result, contrast: np.ndarray) -> Comparison | None:
    labels = Labels.of(result)
    title = f"Period of {followed_species(result)}"
    typical = verdict.typical_values(result.times, pattern_column(result, "period"), contrast)
    observed = _listed(typical, "time", labels)

    period = _if_mode_grows(result, "period")
    if period is None:
        return Comparison(title, None, "–", observed) if typical else None

    predicted = labels.amount(period, "time", 3)
    if verdict.is_undersampled(result.times, period):
        save_every = verdict.advised_save_every(period)
        advice = f"frames are too far apart; set time.save_every to {save_every:.1g} or less"
        return Comparison(title, None, predicted, advice)
    if not typical:
        return Comparison(title, None, predicted, "no regular oscillation, or too few cycles")
    return Comparison(title, verdict.value_agreement(typical, period), predicted, observed)


def _fastest_mode(result: Result, quantity: str) -> float | None:
    """The growth, wavelength or period of the fastest mode, if it has one."""
    return (result.summary.get("prediction") or {}).get(quantity)


def _if_mode_grows(result: Result, quantity: str) -> float | None:
    grows = verdict.mode_grows(_fastest_mode(result, "growth"))
    return _fastest_mode(result, quantity) if grows else None


def _listed(typical: dict[float, float], kind: str, labels: Labels) -> str:
    return "; ".join(
        f"{labels.amount(value, kind, 3)} by {labels.moment(t)}" for t, value in typical.items()
    )
