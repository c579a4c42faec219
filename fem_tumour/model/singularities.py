"""Removable singularities: formulas that have a limit where a species is absent, but no value.

Examples are Gompertz growth `n*log(K/n)`, the ratio `n*m/(n + m)`, and the slope of `n^(2/3)`.

Each smallest part of a formula that has such a limit is worked out with its species no lower than
a tiny *trace*. If the limit is 0, the part then falls in a straight line from the trace to exactly
0, so empty tissue stays empty. A part with no finite limit, such as `1/n` on its own, is left to
fail.

The limits and the traces are found by trying the formula, in `numerical_limits`.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from fem_tumour.model.expression import Expression, call, number, positive_part, symbol
from fem_tumour.model.numerical_limits import Absence, NumericalLimits, absences_of
from fem_tumour.model.system import Model
from fem_tumour.model.varied import holds_varied


@dataclass(frozen=True)
class _Part:
    """What is known of a part of a formula."""

    formula: Expression
    """With every limit taken that can be."""
    singular: frozenset[Absence] = frozenset()
    """The absences in which something inside it has no value."""
    unbounded: frozenset[Absence] = frozenset()
    """Those among them in which it has no finite limit either."""


def with_limits_at_zero(
    formula: Expression, model: Model, signed: Collection[str] = ()
) -> Expression:
    """The formula, with its finite limits in place where species are absent.

    Args:
        formula: A term of the model.
        model: Gives the species, and the values of parameters.
        signed: The species that may be negative. A part that has a value there keeps it.
    """
    with np.errstate(all="ignore"):
        return _take_limits(formula, NumericalLimits(model), signed).formula


def is_root(node: Expression) -> bool:
    """Whether this is a square root, or a power that may be fractional."""
    if node.kind != "**":
        return node.kind == "sqrt"
    exponent = node.arguments[1]
    if exponent.names or holds_varied(exponent):
        return True
    return not float(exponent.evaluate({})).is_integer()


def _take_limits(node: Expression, limits: NumericalLimits, signed: Collection[str]) -> _Part:
    """Work from the leaves up, so that each limit is taken in the smallest part that has it."""
    if not node.arguments or node.names.isdisjoint(limits.species):
        return _Part(node)

    parts = [_take_limits(argument, limits, signed) for argument in node.arguments]
    rebuilt = call(node.kind, *(part.formula for part in parts))
    own = frozenset(_singular_absences(node, limits))
    singular = own.union(*(part.singular for part in parts))
    unresolved = own.union(*(part.unbounded for part in parts))
    if not unresolved:
        return _Part(rebuilt, singular)

    involved = frozenset().union(*singular)
    trace = limits.trace(node, involved)
    may_be_negative = not involved.isdisjoint(signed)
    if trace is None or (may_be_negative and limits.is_defined_below_zero(node, involved)):
        return _Part(rebuilt, singular, unresolved)

    unbounded = frozenset(
        absence for absence in unresolved if not limits.is_bounded(node, absence, trace)
    )
    has_new_limit = unbounded != unresolved
    # A ratio such as a^2/h has no limit as h alone vanishes, and yet is harmless in empty tissue.
    is_singular_ratio = node.kind == "/" and bool(own)
    empty_tissue = node.names & limits.species
    if has_new_limit or (is_singular_ratio and limits.is_bounded(node, empty_tissue, trace)):
        return _Part(_continued_to_zero(node, involved, trace, limits), singular, unbounded)
    return _Part(rebuilt, singular, unbounded)


def _continued_to_zero(
    node: Expression, involved: Absence, trace: float, limits: NumericalLimits
) -> Expression:
    """The node with its species no lower than the trace, times a ramp wherever its limit is 0."""
    amounts = {name: positive_part(symbol(name)) for name in involved}
    floored = {name: call("max", amount, number(trace)) for name, amount in amounts.items()}
    result = node.substitute(floored)

    vanishing = [each for each in absences_of(involved) if limits.vanishes(node, each, trace)]
    for absence in _smallest(vanishing):
        total = call("+", *(amounts[name] for name in sorted(absence)))
        ramp = call("*", call("min", total, number(trace)), number(1 / trace))
        # The ramp can be very steep. In empty tissue its slope would shorten explicit steps for
        # nothing.
        is_present = call(">", total, number(0))
        result = call("*", call("*", result, ramp), is_present)
    return result


def _singular_absences(node: Expression, limits: NumericalLimits) -> list[Absence]:
    """Those in which the node's own operation has no value or derivative, or is all rounding."""
    if node.kind == "/":
        critical = node.arguments[1]
    elif node.kind == "log" or is_root(node) or limits.is_reciprocal_power(node):
        critical = node.arguments[0]
    elif node.kind == "+" and not _is_polynomial(node, limits.species):
        critical = node
    else:
        return []

    def is_singular(absence: Absence) -> bool:
        if node.kind != "+" and limits.value(critical, absence, 0.0) == 0:
            return True
        return limits.cancels_at_zero(node, absence)

    return _smallest(filter(is_singular, absences_of(critical.names & limits.species)))


def _smallest(absences: Iterable[Absence]) -> list[Absence]:
    """Those that contain none of the others."""
    absences = list(absences)
    return [absence for absence in absences if not any(other < absence for other in absences)]


def _is_polynomial(node: Expression, species: Collection[str]) -> bool:
    if not node.arguments or node.names.isdisjoint(species):
        return True
    if node.kind == "/":
        numerator, denominator = node.arguments
        return denominator.names.isdisjoint(species) and _is_polynomial(numerator, species)
    if node.kind in ("+", "neg", "*"):
        return all(_is_polynomial(part, species) for part in node.arguments)
    return False
