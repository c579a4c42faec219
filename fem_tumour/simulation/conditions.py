"""Events with `when`: watches their conditions, and finds the time at which one turns true.

The conditions are tried after every step. A step in which one has turned true is taken back,
unless it ends just after that. The time is estimated from the cubic through the two states and
their rates, and the next steps aim just beyond it. So an event acts on a state that the method has
reached under its own error control, and in which the condition holds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.discretisation.state_formulas import StateFormulas
from fem_tumour.errors import RunError
from fem_tumour.model.expression import Expression
from fem_tumour.simulation.preparation import Prepared

_BISECTIONS = 40
# A condition with jumps of its own may defeat the estimates. The last step then stands.
_MOST_REWINDS = 20
# An event chatters if it acts so many times within this share of the run.
_CHATTER_COUNT = 10
_CHATTER_SPAN = 1e-4

type Action = tuple[int, float]
"""The number of an event, and a time at which it acted."""


@dataclass(frozen=True)
class ConditionHistory:
    """What a run must remember of its conditions.

    Attributes:
        true: The numbers of the events whose conditions hold now.
        actions: Those of events with conditions, in order.
    """

    true: frozenset[int] = frozenset()
    actions: tuple[Action, ...] = ()


class Conditions:
    """Every method is collective. States are (own cells, species).

    Attributes:
        history: Up to the last accepted step.
        crossed: The events whose conditions have turned true at the end of that step.
        aim: A time that no step may pass, since a condition turns true just before it.
    """

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared
        events = prepared.case.model.events
        self._formulas: dict[int, Expression] = {
            number: event.when for number, event in enumerate(events) if event.when
        }
        self.history = ConditionHistory()
        self.crossed: list[int] = []
        self.aim = math.inf
        self._tolerance = 0.0
        self._rewinds = 0

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def true_in(self, state: np.ndarray, t: float, since: float) -> frozenset[int]:
        """The events whose conditions hold. Pulses are as in the stretch that follows `since`."""
        hold = self._prepared.timeline.middle(since)
        formulas = StateFormulas(self._prepared.scheme, state, t, hold)
        true = set()
        for number, formula in self._formulas.items():
            value = formulas.number(formula, f"events[{number}].when")
            if math.isnan(value):
                raise RunError(
                    f"events[{number}].when has no value at t = {t:.9g}. "
                    "Look for a division by zero."
                )
            if value > 0:
                true.add(number)
        return frozenset(true)

    def accepts(self, start: float, before: np.ndarray, end: float, after: np.ndarray) -> bool:
        """Whether a step may stand. If not, `aim` says where the next ones must end."""
        true = self.true_in(after, end, since=start)
        crossed = true - self.history.true
        if end >= self.aim:
            self.aim = math.inf

        if crossed and end > start:
            # The time is found as accurately as the step that first passed it is taken.
            if not self._rewinds:
                rtol = self._prepared.case.solver.relative_tolerance
                self._tolerance = max(rtol * (end - start), 64 * math.ulp(end))
            crossing = self._crossing(start, before, end, after, crossed)
            if end - crossing > self._tolerance and self._rewinds < _MOST_REWINDS:
                self._rewinds += 1
                self.aim = crossing + self._tolerance / 2
                return False

        self.crossed = sorted(crossed)
        self.history = replace(self.history, true=true)
        return True

    def take_due(self, state: np.ndarray, t: float) -> list[int]:
        """The events that must act now. Ask again once they have, since they may cause others.

        Raises:
            RunError: If one of them chatters.
        """
        true = self.true_in(state, t, since=t)
        due = sorted(true.difference(self.history.true).union(self.crossed))
        self.history = ConditionHistory(true, (*self.history.actions, *((i, t) for i in due)))
        self.crossed = []
        if due:
            self.aim = math.inf
            self._rewinds = 0
        for number in due:
            self._refuse_chatter(number)
        return due

    def delay(self, number: int, t: float, state: np.ndarray, rate: np.ndarray) -> float | None:
        """How much later a condition would turn true for a state that goes on at this rate.

        It is negative if the condition holds already, and None if it never changes.
        """

        def holds(delay: float) -> bool:
            return number in self.true_in(state + delay * rate, t + delay, since=t)

        holds_now = holds(0.0)
        direction = -1 if holds_now else 1
        for halvings in range(_BISECTIONS, -1, -2):
            far = direction * self._prepared.case.end / 2**halvings
            if holds(far) != holds_now:
                return _first_true(holds, min(far, 0), max(far, 0), abs(far) / 1000)
        return None

    def _crossing(
        self,
        start: float,
        before: np.ndarray,
        end: float,
        after: np.ndarray,
        crossed: frozenset[int],
    ) -> float:
        """About the first time in a step at which one of these conditions holds."""
        dt = end - start
        change = after - before
        # Hermite's cubic departs from the straight line by these, near either end.
        bends = []
        for t, state in ((start, before), (end, after)):
            rate = np.empty_like(state)
            self._prepared.operator.rate(t, np.ascontiguousarray(state), rate)
            bends.append(np.where(self._is_steady, 0, dt * rate - change))

        def holds(t: float) -> bool:
            s = (t - start) / dt
            state = before + s * change + s * (1 - s) * ((1 - s) * bends[0] - s * bends[1])
            # The cubic may dip below 0 where the solution does not, and a root would fail there.
            state = np.where(np.minimum(before, after) < 0, state, np.abs(state))
            return not crossed.isdisjoint(self.true_in(state, t, since=start))

        return _first_true(holds, start, end, self._tolerance / 8)

    @property
    def _is_steady(self) -> list[bool]:
        return [species.steady for species in self._prepared.case.model.species.values()]

    def _refuse_chatter(self, number: int) -> None:
        times = [t for event, t in self.history.actions if event == number][-_CHATTER_COUNT:]
        span = times[-1] - times[0]
        if len(times) == _CHATTER_COUNT and span < _CHATTER_SPAN * self._prepared.case.end:
            raise RunError(
                f"events[{number}] chatters: by t = {times[-1]:.9g} it has acted {len(times)} "
                f"times within {span:.2g}. Its condition turns true again as soon as the events "
                "have made it false. Leave a gap between the level that switches on and the one "
                "that switches off, or write the switch into the reaction as a smooth function."
            )


def _first_true(holds: Callable[[float], bool], low: float, high: float, width: float) -> float:
    """By bisection, between a point where a condition is false and one where it is true."""
    for _ in range(_BISECTIONS):
        if high - low <= width:
            break
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
