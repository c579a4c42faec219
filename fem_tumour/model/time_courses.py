"""The parts of a formula that could each hold a brief dose.

They are searched one by one, each against its own height. So a small dose is found beside a large
one, or on a background that varies far more.
"""

from collections.abc import Iterator

import numpy as np

from fem_tumour.model.expression import COMPARISONS, Expression, symbol
from fem_tumour.model.factors import ONE, Factors, factors_of, product, total
from fem_tumour.model.intervals import INTERVALS, Interval
from fem_tumour.model.switches import HELD

_TIMES = frozenset({"t", HELD})
_KINKS = ("abs", "min", "max", *COMPARISONS)


def time_courses(
    formula: Expression, gates: Factors = (), inner: bool = False
) -> Iterator[Expression]:
    """Each part that is not linear in `t`, times the pulses that switch it on and off.

    Args:
        formula: With its parameters written out and its switches held.
        gates: The switches that the formula is multiplied by.
        inner: Whether the formula is part of a function's argument.
    """
    if "t" not in formula.names or formula.kind == "name":
        return
    is_reciprocal = formula.kind == "/" and formula.arguments[0] == ONE
    is_product = formula.kind in ("*", "/", "neg") and not is_reciprocal
    parts = list(factors_of(formula) if is_product else formula.arguments)
    varying = [part for part in parts if "t" in part.names]
    if is_product:
        if any(not part.names and part.evaluate({}) == 0 for part in parts):
            return
        gates += tuple(part for part in parts if part.names == {HELD})
        formula, is_new = product(varying), len(varying) > 1
    elif formula.kind == "+":
        # Slow terms add up to something brief only through kinks, as three ramps give a triangle.
        is_new = len(varying) > 1 and any(
            node.kind in _KINKS and "t" in node.names for node in formula.walk()
        )
    else:
        is_new = True
    # What soars in an argument, as exp(t) does in 1/(1 + exp(t)), says nothing of the whole.
    if is_new and (not inner or _is_bounded(formula)):
        yield product([*gates, formula])
    for part in varying:
        yield from time_courses(part, gates, inner or not (is_product or formula.kind == "+"))


def _is_bounded(formula: Expression) -> bool:
    anything = Interval(np.float64(-np.inf), np.float64(np.inf))
    return bool(formula.evaluate(dict.fromkeys(formula.names, anything), INTERVALS).width < np.inf)


def without_places(course: Expression) -> tuple[Expression, dict[str, Expression]]:
    """The course with a new name for each part that varies from cell to cell but not in time.

    Returns that, and the parts by their names. In `t - x - y` only `x + y` matters, and the cells
    have far fewer values of it than of x and y.
    """
    names: dict[Expression, str] = {}

    def rule(node: Expression) -> Expression | None:
        if node.names <= _TIMES:
            return node
        if node.names.isdisjoint(_TIMES):
            return symbol(names.setdefault(node, f"part {len(names)}"))
        if node.kind != "+":
            return None
        steady = [term for term in node.arguments if term.names.isdisjoint(_TIMES)]
        terms = [term for term in node.arguments if not term.names.isdisjoint(_TIMES)]
        return total(term.rewrite(rule) for term in ([*terms, total(steady)] if steady else terms))

    return course.rewrite(rule), {name: part for part, name in names.items()}
