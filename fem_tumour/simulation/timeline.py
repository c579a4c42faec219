"""The times that a run must land on: frames, the edges of pulses, and events.

A *jump* is a time at which the state or a coefficient may change at once. Jumps cut the run into
*stretches*. Over a stretch, pulses and comparisons in time are *held* at the value that they have
in its middle, so that no step sees the far side of a jump.
"""

import bisect
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from fem_tumour.case import Case
from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression
from fem_tumour.model.fast_changes import INSTANT
from fem_tumour.model.parts import Event
from fem_tumour.model.switches import jumps
from fem_tumour.model.system import Model
from fem_tumour.model.values import formulas_of

# A coefficient is sampled at so many even times, and in up to about so many stretches.
_EVEN_SAMPLES = 32
_MOST_STRETCHES_SAMPLED = 200

type Sample = tuple[float, float]
"""A time, and the middle of its stretch."""


@dataclass
class Stop:
    """A time to land on.

    Attributes:
        t: The time.
        saves: Whether a frame is saved here.
        jumps: Whether the state or a coefficient may jump here, so that the stepper must restart.
        events: The numbers of the events that act here, in order.
        crossed: Those among them whose conditions the solution has come to meet in its last step.
    """

    t: float
    saves: bool = False
    jumps: bool = False
    events: list[int] = field(default_factory=list)
    crossed: list[int] = field(default_factory=list)


class Timeline:
    """The stops of a case.

    Attributes:
        end: The end of the run.
        stops: In order. Times that differ by rounding alone are one stop.
        edges: The ends of the stretches: 0, each jump, and the end of the run.
        unreached: The times of events after the end.
    """

    def __init__(self, case: Case) -> None:
        saved_times = case.saved_times
        self.end = saved_times[-1]
        self.unreached: list[float] = []
        # How far the coefficients keep from the edges of a stretch.
        self._margin = 0.0

        switch_times = jumps(formulas_with_switches(case.model), self.end or case.end)
        stops = [Stop(t, saves=True) for t in saved_times]
        stops += [Stop(t, jumps=True) for t in switch_times]
        for number, event in enumerate(case.model.events):
            times = event_times(case.model, event)
            _check_event_times(number, times)
            for t in times:
                if is_at_or_before(t, self.end):
                    stops.append(Stop(t, jumps=True, events=[number]))
                else:
                    self.unreached.append(t)

        self.stops = [stop for stop in _merged(stops) if is_at_or_before(stop.t, self.end)]
        # A run that stops at once still has one stretch, whose coefficients its start sees.
        self.edges = sorted({0.0, self.end or case.end, *self._jump_times()})

    def add_unheld_jumps(self, times: Iterable[float]) -> None:
        """Land also where a comparison such as `t > x` switches in some cell.

        Error control cannot always get across such a jump. These times are known to an instant,
        and the comparison is not held, so from now on `within` keeps a few instants clear of every
        edge.
        """
        instant = INSTANT * self.end
        for t in map(float, times):
            if t > self.end:
                continue
            self._margin = 4 * instant
            i = bisect.bisect_left(self.stops, t - 2 * instant, key=lambda stop: stop.t)
            if self.stops[i].t > t + 2 * instant:
                self.stops.insert(i, Stop(t))
            self.stops[i].jumps = True
        self.edges = sorted({*self.edges, *self._jump_times()})

    def after(self, t: float) -> list[Stop]:
        """The stops that are later than t by more than rounding."""
        return [stop for stop in self.stops if not is_at_or_before(stop.t, t)]

    def middle(self, t: float) -> float:
        """The middle of the stretch from t to the next jump."""
        return (t + self.edges[self._next_edge(t)]) / 2

    def within(self, t: float) -> tuple[float, float]:
        """The earliest and the latest time that coefficients may see, from t to the next jump."""
        if not self._margin:
            return -math.inf, math.inf
        i = self._next_edge(t)
        return self.edges[i - 1] + self._margin, self.edges[i] - self._margin

    def samples(self) -> list[Sample]:
        """Times spread over the stretches, and over the run."""
        stride = 1 + len(self.edges) // _MOST_STRETCHES_SAMPLED
        middles = [self.middle(edge) for edge in self.edges[:-1:stride]]
        even = [self.end * k / _EVEN_SAMPLES for k in range(_EVEN_SAMPLES)]
        return [(t, self.middle(t)) for t in middles + even]

    def _next_edge(self, t: float) -> int:
        """The index of the first edge after t, or else of the last."""
        return min(bisect.bisect_right(self.edges, t), len(self.edges) - 1)

    def _jump_times(self) -> list[float]:
        return [stop.t for stop in self.stops if stop.jumps]


def is_at_or_before(t: float, other: float) -> bool:
    """Times that differ by rounding alone, such as 0.1 + 0.2 and 0.3, are the same."""
    return t <= other + 8 * math.ulp(other)


def event_times(model: Model, event: Event) -> list[float]:
    """As numbers. A case may give them as formulas of its parameters."""
    return [float(model.expand(time).evaluate({})) for time in event.at]


def _check_event_times(number: int, times: list[float]) -> None:
    has_repeats = len(set(times)) < len(times)
    if has_repeats or not all(0 <= t < math.inf for t in times):
        raise InputError(
            f"events[{number}].at = {times}: each time must be 0 or later, and be listed once."
        )


def _merged(stops: list[Stop]) -> list[Stop]:
    """In order, with one stop for all that are at the same time. A frame keeps its exact time."""
    merged: list[Stop] = []
    for stop in sorted(stops, key=lambda stop: stop.t):
        if not merged or not is_at_or_before(stop.t, merged[-1].t):
            merged.append(Stop(stop.t))
        last = merged[-1]
        if stop.saves:
            last.t = stop.t
            last.saves = True
        last.jumps |= stop.jumps
        last.events = sorted(last.events + stop.events)
    return merged


def formulas_with_switches(model: Model) -> Iterator[tuple[str, Expression]]:
    """Each formula of the equations and conditions, with its key and its parameters written out."""
    terms = list(model.equation_formulas())
    terms += [(key, formula) for key, formula in model.formulas() if key.endswith("].when")]
    names = set().union(*(formula.names for _, formula in terms))
    for name in sorted(model.parameters_behind(names)):
        for formula in formulas_of(model.expanded[name]):
            yield f"{model.table}.{name}", formula
    for key, formula in terms:
        yield key, model.expand(formula)
