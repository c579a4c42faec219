"""Pulses and comparisons in time: where they jump, and how they are held between jumps."""

import itertools
import math
from collections.abc import Callable, Iterable

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.limits import check_limit
from fem_tumour.model.expression import COMPARISONS, Expression, symbol

HELD = "t held"
"""The name of the time that switches see: the middle of the stretch between two jumps. No user can type it."""

_SCAN = 200_000


def _is_switch(node: Expression) -> bool:
    return node.kind in ("pulse", *COMPARISONS) and node.names == {"t"}


def held(formula: Expression) -> Expression:
    """The formula with its switches held, so that an implicit step which ends on a jump sees the near side."""
    return formula.rewrite(
        lambda node: node.substitute({"t": symbol(HELD)}) if _is_switch(node) else None
    )


def jumps(formulas: Iterable[tuple[str, Expression]], end: float) -> list[float]:
    """The times in (0, end) at which a switch may jump. The formulas come with their places, parameters written out."""
    crossings: dict[tuple[Expression, Expression], list[float]] = {}
    for place, formula in formulas:
        for node in formula.walk():
            if _is_switch(node):
                with located(place):
                    pairs = {(node.arguments[0], level) for level in node.arguments[1:]}
                    crossings |= {
                        pair: _crossings(*pair, end) for pair in pairs if pair not in crossings
                    }
            elif node.kind == "pulse" and "t" in node.names:
                raise InputError(
                    f"{place}: the edges of {node} differ from place to place, so no step can land on them. "
                    "Multiply a pulse in t by one in space, or use comparisons, which the error control follows."
                )
            if node.kind == "pulse" and not (node.arguments[1].names or node.arguments[2].names):
                start, stop = (level.evaluate({}) for level in node.arguments[1:])
                if stop < start:
                    raise InputError(
                        f"{place}: {node} ends before it starts. Write pulse(t, start, end)."
                    )
                if _is_switch(node) and 0 < stop - start <= 16 * math.ulp(stop):
                    raise InputError(
                        f"{place}: {node} is too short to tell its edges apart. Use [[events]] for it."
                    )
    return sorted({time for times in crossings.values() for time in times if 0 < time < end})


def _crossings(left: Expression, right: Expression, end: float) -> list[float]:
    for clock, level in ((left, right), (right, left)):
        if clock.kind == "name" and not level.names:
            return [float(level.evaluate({}))]
    if not left.names | right.names:
        return []

    def gap(times: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            left.evaluate({"t": times}) - right.evaluate({"t": times}), posinf=1e300, neginf=-1e300
        )

    def side(times: np.ndarray) -> np.ndarray:
        return gap(times) >= 0

    for count in (_SCAN * 10**power for power in itertools.count()):
        # Even steps could keep time with a fast oscillation, and see none of it.
        times = np.concatenate(
            [[0], np.arange(count) + np.random.default_rng(0).uniform(0.2, 0.8, count), [count]]
        )
        times *= end / count
        found = int(np.count_nonzero(np.diff(side(times))))
        asked = f"{left} passes {right}, and so switches, {found:,} times or more"
        check_limit("SWITCHES", found, asked, "Use the mean of so fast a cycle")
        if found <= count / 10:
            break
    times = _with_turning_points(gap, times)
    sides = side(times)
    changes = np.flatnonzero(np.diff(sides))
    low, high = times[changes], times[changes + 1]
    for _ in range(60):
        middle = (low + high) / 2
        before = side(middle) == sides[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high.tolist()


def _with_turning_points(gap: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
    """A window such as `abs(t - 5) < 1e-9` lies between two of the times, but always holds a turning point."""
    slopes = np.sign(np.diff(gap(times)))
    turns = np.flatnonzero((slopes[:-1] != slopes[1:]) & (slopes[:-1] != 0))
    low, high = times[turns], times[turns + 2]
    for _ in range(70):
        early, late = (2 * low + high) / 3, (low + 2 * high) / 3
        goes_on = slopes[turns] * (gap(late) - gap(early)) > 0
        low, high = np.where(goes_on, early, low), np.where(goes_on, high, late)
    return np.union1d(times, low)
