"""Formulas made proof against rounding errors.

Rounding leaves a species a little below 0, or a difference such as `1 - n` a little off it. None
of the guards here changes a value of the solution, or a term where the species are clear of those
edges.
"""

from collections.abc import Collection

from fem_tumour.model.expression import Expression, call, number, positive_part, symbol
from fem_tumour.model.numerical_limits import typical_value
from fem_tumour.model.singularities import is_root, with_limits_at_zero
from fem_tumour.model.system import Model

# The least that the base of a root counts as. At 0 its derivative would be 0/0.
_TRACE = 1e-100
# The base of a root, such as 1 - n, counts as 0 while it is negative by no more than this share of
# its terms.
_OVERSHOOT = 1e-7
# A difference is rounding if it is under this share of its first term. A stepper's first guess
# magnifies it.
_ROUNDING = 1e-8


def guarded(formula: Expression, model: Model, *, signed: bool = False) -> Expression:
    """The formula as a run works it out: with its limits at 0, and roots that survive rounding.

    Args:
        formula: A term of the model.
        model: Gives the species, and the values of parameters.
        signed: Whether all species may be truly negative, and not only those that say so.
    """
    may_be_negative = {name for name, each in model.species.items() if signed or each.signed}
    return _with_safe_roots(with_limits_at_zero(formula, model, may_be_negative), model)


def _with_safe_roots(formula: Expression, model: Model) -> Expression:
    """The formula, with a value and a finite derivative where the base of a root reaches 0."""
    unsigned = {name for name, species in model.species.items() if not species.signed}

    def floor_species(node: Expression) -> Expression | None:
        # A positive part has a floor of its own, from `with_limits_at_zero`.
        if node.kind == "positive":
            return node
        if node.kind == "name" and node.value in unsigned:
            return call("max", positive_part(node), number(_TRACE))
        return None

    def is_positive_constant(node: Expression) -> bool:
        return node.names.isdisjoint(model.species) and typical_value(node, model) > 0

    def guard_root(node: Expression) -> Expression | None:
        if not is_root(node) or node.arguments[0].names.isdisjoint(model.species):
            return None

        written_base = node.arguments[0]
        base = written_base.rewrite(guard_root).rewrite(floor_species)
        # A power has one exponent, and a square root has none.
        exponents = [exponent.rewrite(guard_root) for exponent in node.arguments[1:]]
        vanishes_with_base = all(map(is_positive_constant, exponents))
        may_be_negative = not written_base.names.isdisjoint(model.species.keys() - unsigned)
        if (may_be_negative or _has_difference(written_base)) and vanishes_with_base:
            return _root_of_difference(node.kind, base, exponents)
        return call(node.kind, base, *exponents)

    return formula.rewrite(guard_root)


def _root_of_difference(kind: str, base: Expression, exponents: list[Expression]) -> Expression:
    """A root that is 0 where its base is just below 0. Further below, it still has no value."""
    lowest = call("*", number(-_OVERSHOOT), call("abs", _without_signs(base)))
    is_clear_of_zero = call("+", call(">", base, number(0)), call("<", base, lowest))
    safe_base = call("+", call("*", is_clear_of_zero, base), number(_TRACE))
    return call("*", is_clear_of_zero, call(kind, safe_base, *exponents))


def with_exact_barriers(coefficient: Expression, others: Collection[str]) -> Expression:
    """A transport coefficient in which `1 - m` is exactly 0 where only rounding is left of it.

    The same goes for any difference that holds one of the species `others`. Otherwise a trace
    would cross a tissue that is full of the species m, and grow beyond it.
    """

    def rule(node: Expression) -> Expression | None:
        if node.kind != "+" or node.names.isdisjoint(others) or not _has_difference(node):
            return None
        rounding = call("*", number(_ROUNDING), call("abs", node.arguments[0]))
        is_significant = call(">=", call("abs", node), rounding)
        return call("*", node, is_significant)

    return coefficient.rewrite(rule)


def at_positive_parts(formula: Expression, species: Collection[str]) -> Expression:
    """The formula in which each of these species counts as 0 where it is below."""

    def rule(node: Expression) -> Expression | None:
        if node.kind == "positive":
            return node
        if node.kind == "name" and node.value in species:
            return positive_part(node)
        return None

    return formula.rewrite(rule)


def never_deepening(source: Expression, own: str, species: Collection[str]) -> Expression:
    """A source of `own`, under which a rounding error below 0 can decay, but not grow or spread.

    This follows Shampine, Thompson, Kierzenka and Byrne, "Non-negative solutions of ODEs" (2005).
    A source that is negative where the species is 0 stays so, and the run then stops on it.

    Args:
        source: A reaction or an influx.
        own: The species that it changes.
        species: All the species.
    """

    def with_own_sign(node: Expression) -> Expression:
        """Lets `own` be negative in sums and products only: beyond 0, a divisor may have a root."""
        if node in (symbol(own), positive_part(symbol(own))):
            return node
        if node.kind in ("+", "neg", "*"):
            return call(node.kind, *map(with_own_sign, node.arguments))
        if node.kind == "/":
            numerator, denominator = node.arguments
            return call("/", with_own_sign(numerator), at_positive_parts(denominator, species))
        return at_positive_parts(node, species)

    at_zero = at_positive_parts(source, species)
    restoring = with_own_sign(source)
    return at_zero if restoring == at_zero else call("max", restoring, at_zero)


def _has_difference(formula: Expression) -> bool:
    sums = (node for node in formula.walk() if node.kind == "+")
    return any(term.kind == "neg" for node in sums for term in node.arguments)


def _without_signs(formula: Expression) -> Expression:
    """`1 - n` becomes `1 + n`: the size of what goes into a difference."""

    def rule(node: Expression) -> Expression | None:
        return _without_signs(node.arguments[0]) if node.kind == "neg" else None

    return formula.rewrite(rule)
