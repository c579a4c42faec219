"""Switches in time: where they jump, and how they are held between jumps.

A switch is a pulse or a comparison that depends on `t` alone, such as `sin(t) > 0`. Steps land
on its jumps, and between two jumps it keeps one value.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.limits import check_limit
from fem_tumour.model.expression import COMPARISONS, Expression, symbol

HELD = "t held"
"""The name of the time that switches see: the middle of the stretch between two jumps.

No user can type it.
"""

# The times at which a switch is first tried. One that jumps often gets more.
_FIRST_SAMPLES = 200_000
_SAMPLES_FOR_A_JUMP = 10
# Each is enough to narrow the gap between two samples down to rounding.
_BISECTIONS = 60
_TRISECTIONS = 70

type _Difference = Callable[[np.ndarray], np.ndarray]
"""The left side of a comparison less its right side, at an array of times."""


def _is_switch(node: Expression) -> bool:
    return node.kind in ("pulse", *COMPARISONS) and node.names == {"t"}


def held(formula: Expression) -> Expression:
    """The formula with `HELD` as the time of its switches.

    An implicit step that ends on a jump then sees the near side of it.
    """

    def rule(node: Expression) -> Expression | None:
        return node.substitute({"t": symbol(HELD)}) if _is_switch(node) else None

    return formula.rewrite(rule)


def jumps(formulas: Iterable[tuple[str, Expression]], end: float) -> list[float]:
    """The times in (0, end) at which a switch may jump, in order.

    Args:
        formulas: Pairs of a key for messages, and a formula with its parameters written out.
        end: The end of the run.
    """
    crossings: dict[tuple[Expression, Expression], list[float]] = {}
    for place, formula in formulas:
        with located(place):
            for node in formula.walk():
                for left, right in compared_pairs(node):
                    if (left, right) not in crossings:
                        crossings[left, right] = _crossings(left, right, end)
                if node.kind == "pulse":
                    _check_pulse(node)

    times = {time for found in crossings.values() for time in found}
    return sorted(time for time in times if 0 < time < end)


def compared_pairs(node: Expression) -> list[tuple[Expression, Expression]]:
    """The sides that a switch compares: one pair for a comparison, and two for a pulse."""
    if not _is_switch(node):
        return []
    clock, *levels = node.arguments
    return [(clock, level) for level in levels]


def _check_pulse(pulse: Expression) -> None:
    """Refuse a pulse on whose edges steps could not land."""
    if "t" in pulse.names and not _is_switch(pulse):
        raise InputError(
            f"the edges of {pulse} differ from place to place, so no step can land on them. "
            "Multiply a pulse in t by one in space, or use comparisons, which the error control "
            "follows."
        )

    edges = pulse.arguments[1:]
    if any(edge.names for edge in edges):
        return
    start, stop = (edge.evaluate({}) for edge in edges)
    if stop < start:
        raise InputError(f"{pulse} ends before it starts. Write pulse(t, start, end).")
    if _is_switch(pulse) and 0 < stop - start <= 16 * math.ulp(stop):
        raise InputError(f"{pulse} is too short to tell its edges apart. Use [[events]] for it.")


def _crossings(left: Expression, right: Expression, end: float) -> list[float]:
    """The times at which one formula in `t` passes another."""
    for clock, level in ((left, right), (right, left)):
        if clock.kind == "name" and not level.names:
            return [float(level.evaluate({}))]
    if not left.names and not right.names:
        return []

    def difference(times: np.ndarray) -> np.ndarray:
        values = left.evaluate({"t": times}) - right.evaluate({"t": times})
        return np.nan_to_num(values, posinf=1e300, neginf=-1e300)

    count = _FIRST_SAMPLES
    while True:
        times = _uneven_times(count, end)
        found = int(np.count_nonzero(np.diff(difference(times) >= 0)))
        estimate = f"{left} passes {right}, and so switches, {found:,} times or more"
        check_limit("SWITCHES", found, estimate, "Use the mean of so fast a cycle")
        if found * _SAMPLES_FOR_A_JUMP <= count:
            break
        count *= 10

    # A window such as `abs(t - 5) < 1e-9` lies between two samples, but holds a turning point.
    times = np.union1d(times, _turning_points(difference, times))
    return _sign_changes(difference, times).tolist()


def _uneven_times(count: int, end: float) -> np.ndarray:
    """0, `end`, and `count` times between them.

    Even steps could keep time with a fast oscillation, and see none of it.
    """
    jitter = np.random.default_rng(0).uniform(0.2, 0.8, count)
    return np.concatenate([[0], np.arange(count) + jitter, [count]]) * (end / count)


def _turning_points(difference: _Difference, times: np.ndarray) -> np.ndarray:
    """The extrema that the samples bracket, by ternary search."""
    slopes = np.sign(np.diff(difference(times)))
    turns = np.flatnonzero((slopes[:-1] != slopes[1:]) & (slopes[:-1] != 0))

    low, high = times[turns], times[turns + 2]
    for _ in range(_TRISECTIONS):
        early = (2 * low + high) / 3
        late = (low + 2 * high) / 3
        turns_later = slopes[turns] * (difference(late) - difference(early)) > 0
        low = np.where(turns_later, early, low)
        high = np.where(turns_later, high, late)
    return low


def _sign_changes(difference: _Difference, times: np.ndarray) -> np.ndarray:
    """The first time after each change of sign that the samples bracket, by bisection."""
    is_above = difference(times) >= 0
    changes = np.flatnonzero(np.diff(is_above))

    low, high = times[changes], times[changes + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        changes_later = (difference(middle) >= 0) == is_above[changes]
        low = np.where(changes_later, middle, low)
        high = np.where(changes_later, high, middle)
    return high
