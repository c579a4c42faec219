"""The time courses of a formula: the parts of it that could each hold a brief dose.

`fast_changes` searches them one by one, each against its own height. So a small dose is found
beside a large one, or on a background that varies far more.
"""

from collections.abc import Iterator

import numpy as np

from fem_tumour.model.expression import COMPARISONS, Expression, symbol
from fem_tumour.model.factors import Factors, factors_of, is_reciprocal, product, total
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

    is_sum = formula.kind == "+"
    is_product = formula.kind in ("*", "/", "neg") and not is_reciprocal(formula)
    parts = list(factors_of(formula) if is_product else formula.arguments)
    varying = [part for part in parts if "t" in part.names]

    # The whole is a course of its own only if it can be briefer than each of its parts.
    if is_product:
        if any(_is_zero(part) for part in parts):
            return
        gates += tuple(part for part in parts if part.names == {HELD})
        formula = product(varying)
        is_course = len(varying) > 1
    elif is_sum:
        # Slow terms add up to something brief only through kinks, as three ramps give a triangle.
        is_course = len(varying) > 1 and _has_kink_in_time(formula)
    else:
        is_course = True

    # What soars in an argument, as exp(t) does in 1/(1 + exp(t)), says nothing of the whole.
    if is_course and (not inner or _is_bounded(formula)):
        yield product([*gates, formula])

    is_function = not (is_product or is_sum)
    for part in varying:
        yield from time_courses(part, gates, inner or is_function)


def _is_zero(formula: Expression) -> bool:
    return not formula.names and formula.evaluate({}) == 0


def _has_kink_in_time(formula: Expression) -> bool:
    return any(node.kind in _KINKS and "t" in node.names for node in formula.walk())


def _is_bounded(formula: Expression) -> bool:
    anything = Interval(np.float64(-np.inf), np.float64(np.inf))
    enclosure = formula.evaluate(dict.fromkeys(formula.names, anything), INTERVALS)
    return bool(enclosure.width < np.inf)


def without_places(course: Expression) -> tuple[Expression, dict[str, Expression]]:
    """The course with a new name for each part that varies from cell to cell but not in time.

    In `t - x - y` only `x + y` matters, and the cells have far fewer values of it than of x and y.

    Returns:
        The course in the new names, and the parts by their names.
    """
    names: dict[Expression, str] = {}

    def rule(node: Expression) -> Expression | None:
        if node.names <= _TIMES:
            return node
        if node.names.isdisjoint(_TIMES):
            return symbol(names.setdefault(node, f"part {len(names)}"))
        if node.kind != "+":
            return None

        # The steady terms of a sum become one part.
        steady = [term for term in node.arguments if term.names.isdisjoint(_TIMES)]
        terms = [term for term in node.arguments if not term.names.isdisjoint(_TIMES)]
        if steady:
            terms.append(total(steady))
        return total(term.rewrite(rule) for term in terms)

    renamed = course.rewrite(rule)
    return renamed, {name: part for part, name in names.items()}
