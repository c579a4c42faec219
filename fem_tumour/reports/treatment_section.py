"""The report's sections on a treatment and on events: the burden, its nadir and its regrowth."""

import numpy as np

from fem_tumour.diagnostics.response import Response
from fem_tumour.plotting.labels import Labels
from fem_tumour.plotting.treatment_figure import treatment_figure
from fem_tumour.reports.page import Page
from fem_tumour.reports.run_kind import BURDEN, RunKind
from fem_tumour.results.result import Result

_MOST_TIMES_LISTED = 12
# The error of a baseline is stated from this share of it on.
_SHOWN_ERROR = 1e-3


def add_treatment(page: Page, result: Result, kind: RunKind) -> None:
    """The response of each burden, in a table and a figure."""
    if not kind.burdens:
        return
    labels = Labels.of(result)
    start = kind.schedule.start or 0.0

    page.heading("Treatment")
    page.table(
        ["Burden", "Baseline", "Nadir", "Time to regrow", "At the end"],
        [
            [
                name,
                _baseline(response, kind, labels),
                _nadir(response, kind, labels),
                _regrowth(response, start, labels),
                kind.burdens[name][-1],
            ]
            for name, response in kind.responses.items()
        ],
    )
    text = (
        f"The treatment begins at {labels.moment(start)}. "
        "The nadir is the lowest burden at a saved time since then. "
        "The time to regrow runs from that beginning until the burden is back at its baseline."
    )
    if len(result.species) > 1 and BURDEN not in kind.burdens and not labels.roles:
        text += f" To follow another quantity, give the case a measure named {BURDEN}."
    page.paragraph(text)
    page.figure(
        treatment_figure(result, kind.schedule, kind.burdens, kind.responses),
        "The burden against time, with what was done to it.",
    )


def add_events(page: Page, result: Result, kind: RunKind) -> None:
    """What each event that acted does, and when it did."""
    if not kind.schedule.events:
        return
    page.heading("Events", 3)
    page.table(
        ["Event", "What it does", Labels.of(result).with_unit("Acted at t", "time")],
        [
            [f"events[{index}]", _action(kind, index), _listed(times)]
            for index, times in kind.schedule.events.items()
        ],
    )


def _baseline(response: Response, kind: RunKind, labels: Labels) -> str:
    t, burden = response.baseline
    text = f"{burden:.4g} at {labels.moment(t)}"
    if _is_estimated(response):
        return f"{text}, give or take {response.baseline_error:.1g}: no frame shows it"
    if t == 0 and 0 in kind.schedule.changes:
        return f"{text}, after the events there"
    if t < (kind.schedule.start or 0):
        return f"{text}, the last saved time before"
    return text


def _is_estimated(response: Response) -> bool:
    return response.baseline_error > _SHOWN_ERROR * abs(response.baseline.burden)


def _nadir(response: Response, kind: RunKind, labels: Labels) -> str:
    if response.nadir is None:
        return "none: it is never below its baseline"
    t, burden = response.nadir
    text = f"{burden:.4g} at {labels.moment(t)}"
    if response.baseline.burden > 0:
        text += f", {100 * burden / response.baseline.burden:.3g} % of the baseline"
    if response.nadir_between is None:
        return f"{text}. That is the last saved time, so it may fall further"

    early, late = response.nadir_between
    ends = [end for dose in kind.schedule.doses for _, end in dose.periods]
    turns = np.array([*kind.schedule.changes, *ends])
    # A burden turns sharply at an event or a dose's end, and a frame beside that misses the turn.
    is_saved = np.isclose(turns[:, None], [early, t, late], rtol=1e-12, atol=0).any(axis=1)
    missed = turns[(early < turns) & (turns < late) & ~is_saved]
    if len(missed):
        nearest = missed[np.argmin(abs(missed - t))]
        text += f". It may be lower at {labels.moment(nearest)}, where no frame was saved"
    return text


def _regrowth(response: Response, start: float, labels: Labels) -> str | None:
    if response.nadir is None:
        return None
    if response.regrown_at is None:
        return "not within the run"
    if response.regrown_between:
        early, late = response.regrown_between
        return f"between {early - start:.4g} and {labels.amount(late - start, 'time')}"
    moment = labels.amount(response.regrown_at, "time")
    text = f"{labels.amount(response.regrown_at - start, 'time')}, at t = {moment}"
    return f"about {text}" if _is_estimated(response) else text


def _action(kind: RunKind, index: int) -> str | None:
    if kind.model is None:
        return None
    event = kind.model.events[index]
    actions = [f"{name} becomes {formula}" for name, formula in event.changes.items()]
    if event.stop:
        actions.append("the run stops")
    condition = event.when
    return ("" if condition is None else f"when {condition}: ") + "; ".join(actions)


def _listed(times: np.ndarray) -> str:
    texts = [f"{t:.6g}" for t in times]
    if len(texts) <= _MOST_TIMES_LISTED:
        return ", ".join(texts)
    return f"{', '.join(texts[:3])}, …, {texts[-1]} ({len(texts):,} times)"
