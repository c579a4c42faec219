"""Pulses and comparisons in time: where they jump, and how they are held between jumps."""

from collections.abc import Iterable

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.model.expression import COMPARISONS, Expression, symbol

HELD = "t held"
"""The name of the time that switches see: the middle of the stretch between two jumps. No user can type it."""

_SCAN = 200_001


def _is_switch(node: Expression) -> bool:
    return node.kind in ("pulse", *COMPARISONS) and node.names == {"t"}


def held(formula: Expression) -> Expression:
    """The formula with its switches held, so that an implicit step which ends on a jump sees the near side."""
    return formula.rewrite(lambda node: node.substitute({"t": symbol(HELD)}) if _is_switch(node) else None)


def jumps(formulas: Iterable[tuple[str, Expression]], end: float) -> list[float]:
    """The times in (0, end) at which a switch may jump. The formulas come with their places, parameters written out."""
    crossings = set()
    for place, formula in formulas:
        for node in formula.walk():
            if _is_switch(node):
                crossings |= {(node.arguments[0], level) for level in node.arguments[1:]}
            elif node.kind == "pulse" and "t" in node.names:
                raise InputError(
                    f"{place}: the edges of {node} differ from place to place, so no step can land on them. "
                    "Multiply a pulse in t by one in space, or use comparisons, which the error control follows."
                )
            if node.kind == "pulse" and not (node.arguments[1].names or node.arguments[2].names):
                start, stop = (level.evaluate({}) for level in node.arguments[1:])
                if stop < start:
                    raise InputError(f"{place}: {node} ends before it starts. Write pulse(t, start, end).")
    return sorted({time for pair in crossings for time in _crossings(*pair, end) if 0 < time < end})


def _crossings(left: Expression, right: Expression, end: float) -> list[float]:
    for clock, level in ((left, right), (right, left)):
        if clock.kind == "name" and not level.names:
            return [float(level.evaluate({}))]

    def side(times: np.ndarray) -> np.ndarray:
        return left.evaluate({"t": times}) >= right.evaluate({"t": times})

    times = np.linspace(0, end, _SCAN)
    sides = side(times)
    changes = np.flatnonzero(sides[1:] != sides[:-1])
    low, high = times[changes], times[changes + 1]
    for _ in range(60):
        middle = (low + high) / 2
        before = side(middle) == sides[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high.tolist()
