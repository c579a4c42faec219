"""The times that a run must land on: frames, the edges of pulses, and events."""

import bisect
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from fem_tumour.case import Case
from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression
from fem_tumour.model.fast_changes import INSTANT
from fem_tumour.model.switches import jumps
from fem_tumour.model.system import Model
from fem_tumour.model.values import formulas_of


@dataclass
class Stop:
    t: float
    saves: bool = False
    jumps: bool = False
    """Whether the state or a coefficient may jump here, so that the stepper must restart."""
    events: list[int] = field(default_factory=list)


class Timeline:
    def __init__(self, case: Case) -> None:
        model, self.end = case.model, case.end
        self.unreached: list[float] = []
        """The times of events after the end."""
        entries = [Stop(t, saves=True) for t in case.saved_times]
        entries += [Stop(t, jumps=True) for t in jumps(_formulas(model), case.end)]
        for number, event in enumerate(model.events):
            times = [float(model.expand(time).evaluate({})) for time in event.at]
            if not all(0 <= t < math.inf for t in times) or len(set(times)) < len(times):
                raise InputError(
                    f"events[{number}].at = {times}: each time must be 0 or later, and be listed once."
                )
            self.unreached += [t for t in times if not is_at_or_before(t, case.end)]
            entries += [
                Stop(t, jumps=True, events=[number]) for t in times if is_at_or_before(t, case.end)
            ]
        self.stops = _merged(entries)
        self.edges = sorted({0.0, self.end, *(stop.t for stop in self.stops if stop.jumps)})
        self._margin = 0.0

    def add_unheld_jumps(self, times: Iterable[float]) -> None:
        """Land also where a comparison such as `t > x` switches in some cell.

        Error control cannot always get across such a jump. These times are known to an instant, and the
        comparison is not held, so from now on `within` keeps a few instants clear of every edge.
        """
        instant = INSTANT * self.end
        for t in map(float, times):
            self._margin = 4 * instant
            i = bisect.bisect_left(self.stops, t - 2 * instant, key=lambda stop: stop.t)
            if self.stops[i].t > t + 2 * instant:
                self.stops.insert(i, Stop(t))
            self.stops[i].jumps = True
        self.edges = sorted({*self.edges, *(stop.t for stop in self.stops if stop.jumps)})

    def within(self, t: float) -> tuple[float, float]:
        """The earliest and the latest time that coefficients may see, from t to the next jump."""
        if not self._margin:
            return -math.inf, math.inf
        i = min(bisect.bisect_right(self.edges, t), len(self.edges) - 1)
        return self.edges[i - 1] + self._margin, self.edges[i] - self._margin

    def after(self, t: float) -> list[Stop]:
        return [stop for stop in self.stops if not is_at_or_before(stop.t, t)]

    def middle(self, t: float) -> float:
        """The middle of the stretch from t to the next jump."""
        return (t + self.edges[min(bisect.bisect_right(self.edges, t), len(self.edges) - 1)]) / 2

    def samples(self) -> list[tuple[float, float]]:
        """Times spread over the run and over its stretches, each with its stretch's middle."""
        middles = [self.middle(edge) for edge in self.edges[: -1 : 1 + len(self.edges) // 200]]
        return [(t, self.middle(t)) for t in (*middles, *(self.end * k / 32 for k in range(32)))]


def is_at_or_before(t: float, other: float) -> bool:
    """Times that differ by rounding alone, such as 0.1 + 0.2 and 0.3, are the same."""
    return t <= other + 8 * math.ulp(other)


def _merged(entries: list[Stop]) -> list[Stop]:
    stops: list[Stop] = []
    for entry in sorted(entries, key=lambda entry: entry.t):
        if not stops or not is_at_or_before(entry.t, stops[-1].t):
            stops.append(Stop(entry.t))
        last = stops[-1]
        last.t = entry.t if entry.saves else last.t
        last.saves, last.jumps = last.saves or entry.saves, last.jumps or entry.jumps
        last.events = sorted(last.events + entry.events)
    return stops


def _formulas(model: Model) -> Iterator[tuple[str, Expression]]:
    """All that the equations hold, with the parameters written out."""
    formulas = [
        (place, formula) for place, formula in model.formulas() if not place.startswith("events")
    ]
    for name in sorted(
        model.parameters_behind(name for _, formula in formulas for name in formula.names)
    ):
        yield from (
            (f"{model.table}.{name}", formula) for formula in formulas_of(model.expanded[name])
        )
    yield from ((place, model.expand(formula)) for place, formula in formulas)
