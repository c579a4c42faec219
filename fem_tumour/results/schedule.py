"""What was done to a run, and when: the events that acted, and the doses that vary in time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.expression import COMPARISONS, Expression, number
from fem_tumour.model.switches import jumps
from fem_tumour.model.system import Model
from fem_tumour.model.values import ByRegion
from fem_tumour.results.result import Result

_SAMPLES = 20_001
# A smooth dose has begun once it has moved by this share of its range.
_ONSET = 0.01


class Dose(NamedTuple):
    """A parameter, or a part of a formula, that depends on the time alone."""

    name: str
    times: np.ndarray
    values: np.ndarray
    start: float
    periods: list[tuple[float, float]]
    """When a pulse or a comparison in it is on. A smooth dose has none."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """Up to the time that the run has reached."""

    events: Mapping[int, np.ndarray]
    """The times at which each event acted, by its index in the case."""
    changes: np.ndarray
    """The times of those that changed something, and did not merely stop the run."""
    doses: list[Dose]

    @classmethod
    def of(cls, result: Result) -> Schedule:
        model = model_of(result)
        events = event_times(result)
        changing = [
            times for index, times in events.items() if model is None or model.events[index].changes
        ]
        doses = list(_doses(model, result)) if model else []
        return cls(events, np.unique(np.concatenate([[], *changing])), doses)

    @property
    def start(self) -> float | None:
        """When the first change or dose began. None if there was none."""
        return min([*self.changes, *(dose.start for dose in self.doses)], default=None)


def model_of(result: Result) -> Model | None:
    """None where the case no longer loads, as when its mesh file has moved."""
    try:
        return result.case.model
    except InputError:
        return None


def event_times(result: Result) -> dict[int, np.ndarray]:
    """The times at which each event acted, by its index in the case."""
    acted = result.summary.get("events")
    if acted is None:
        acted = _planned_events(result)
    times: dict[int, list[float]] = {}
    for event in acted:
        times.setdefault(int(event["index"]), []).append(event["t"])
    return {index: np.sort(times[index]) for index in sorted(times)}


def _planned_events(result: Result) -> Iterator[dict[str, float]]:
    """An older summary lists no events, but then all had fixed times."""
    model = model_of(result)
    constants = result.summary["parameters"]
    for index, event in enumerate(model.events if model else ()):
        times = [float(at.evaluate(constants)) for at in event.at if at.names <= constants.keys()]
        yield from ({"index": index, "t": t} for t in times if 0 <= t <= result.summary["t"])


def _doses(model: Model, result: Result) -> Iterator[Dose]:
    end = result.summary["t"]
    constants = {name: number(value) for name, value in result.summary["parameters"].items()}
    courses: dict[str, Expression] = {}

    def search(part: Expression) -> None:
        if not model.varies_in_time(part.names) or str(part) == "t":
            return
        course = model.expand(part.substitute(constants)).substitute(constants)
        if course.names == {"t"} and not _holds_a_plainer_dose(part):
            courses[str(part)] = course
            return
        value = model.parameters.get(part.value) if part.kind == "name" else None
        if isinstance(value, ByRegion):
            inner = list(value.formulas.values())
        else:
            inner = [value] if isinstance(value, Expression) else list(part.arguments)
        for each in inner:
            search(each)

    for place, formula in model.formulas():
        if place.startswith(("species.", "boundary.", "compartments.", "derived.")):
            search(formula)
    for name, course in courses.items():
        if end > 0 and (dose := _sampled(name, course, end)):
            yield dose


def _holds_a_plainer_dose(part: Expression) -> bool:
    """As `r - kill` holds `kill`, and `r - 2*pulse(t, 1, 4)` holds its second term."""
    if part.kind == "name":
        return False
    varying = [argument for argument in part.arguments if "t" in argument.names]
    is_offset = part.kind in ("+", "neg") and len(varying) == 1 and bool(varying[0].arguments)
    return is_offset or not varying


def _sampled(name: str, course: Expression, end: float) -> Dose | None:
    """None if it has not acted yet."""
    edges = np.array([0, *jumps([(name, course)], end), end])
    middles = (edges[1:] + edges[:-1]) / 2
    is_on = np.zeros(len(middles), bool)
    for node in course.walk():
        if node.kind in ("pulse", *COMPARISONS) and node.names:
            is_on |= node.evaluate({"t": middles}) > 0
    periods = list(zip(edges[:-1][is_on], edges[1:][is_on]))

    # Both sides of each jump are sampled, so that no pulse is too brief to be drawn.
    nudge = 1e-6 * np.diff(edges)
    smooth = np.linspace(0, end, _SAMPLES)[1:-1]
    times = np.unique(np.concatenate([smooth, edges[:-1] + nudge, edges[1:] - nudge]))
    values = course.evaluate({"t": times})

    # A dose of 0 switches nothing, as in the control arm of a trial.
    if periods and (np.ptp(values) > 0 or (is_on.all() and values.any())):
        return Dose(name, times, values, periods[0][0], periods)
    moved = np.flatnonzero(abs(values - values[0]) > _ONSET * np.ptp(values))
    if not len(moved):
        return None
    # One that moves from the first moment on, such as exp(-t), was there at the start.
    start = times[moved[0]] if times[moved[0]] > 2 * _ONSET * end else 0.0
    return Dose(name, times, values, start, [])
