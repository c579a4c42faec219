"""Formulas made proof against rounding, which leaves a species a little below 0, or `1 - n` a little off it.

None of this changes a value of the solution, or a term where the species are clear of those edges.
"""

from collections.abc import Collection

from fem_tumour.model.expression import Expression, number, positive_part, symbol
from fem_tumour.model.singularities import is_root, typical_value, with_limits_at_zero
from fem_tumour.model.system import Model

# The least that the base of a root counts as. At 0 its derivative would be 0/0.
_TRACE = 1e-100
# The base of a root, such as 1 - n, counts as 0 while it is negative by no more than this share of its terms.
_OVERSHOOT = 1e-7
# A difference is rounding if it is under this share of its first term. A stepper's first guess magnifies it.
_ROUNDING = 1e-8


def guarded(formula: Expression, model: Model, *, signed: bool = False) -> Expression:
    """The formula as a run works it out: with its limits where species are absent, and roots that survive rounding."""
    return _with_safe_roots(with_limits_at_zero(formula, model, signed=signed), model)


def _with_safe_roots(formula: Expression, model: Model) -> Expression:
    """The formula, with a value and a finite derivative wherever the base of a root or a power reaches 0."""

    def floored(node: Expression) -> Expression | None:
        # A positive part has a floor of its own, from `with_limits_at_zero`.
        if node.kind == "positive":
            return node
        if node.kind == "name" and node.value in model.species:
            return Expression("max", (positive_part(node), number(_TRACE)))
        return None

    def rule(node: Expression) -> Expression | None:
        if not is_root(node) or node.arguments[0].names.isdisjoint(model.species):
            return None
        written, *exponent = node.arguments
        base, exponent = (
            written.rewrite(rule).rewrite(floored),
            [part.rewrite(rule) for part in exponent],
        )
        is_rising = all(
            part.names.isdisjoint(model.species) and typical_value(part, model) > 0
            for part in exponent
        )
        if not (_has_difference(written) and is_rising):
            return Expression(node.kind, (base, *exponent))
        least = _product(number(-_OVERSHOOT), Expression("abs", (_without_signs(base),)))
        is_clear = Expression(
            "+", (Expression(">", (base, number(0))), Expression("<", (base, least)))
        )
        safe = Expression("+", (_product(is_clear, base), number(_TRACE)))
        return _product(is_clear, Expression(node.kind, (safe, *exponent)))

    return formula.rewrite(rule)


def with_exact_barriers(coefficient: Expression, others: Collection[str]) -> Expression:
    """A transport coefficient in which a difference such as `1 - m` is exactly 0 where only rounding is left of it.

    Otherwise a trace would cross a tissue that is full of the species m, one of `others`, and grow beyond it.
    """

    def rule(node: Expression) -> Expression | None:
        if node.kind != "+" or node.names.isdisjoint(others) or not _has_difference(node):
            return None
        least = _product(number(_ROUNDING), Expression("abs", node.arguments[:1]))
        return _product(node, Expression(">=", (Expression("abs", (node,)), least)))

    return coefficient.rewrite(rule)


def at_positive_parts(formula: Expression, species: Collection[str]) -> Expression:
    """The formula in which each of these species counts as 0 where it is below."""

    def rule(node: Expression) -> Expression | None:
        if node.kind == "positive":
            return node
        return positive_part(node) if node.kind == "name" and node.value in species else None

    return formula.rewrite(rule)


def never_deepening(source: Expression, own: str, species: Collection[str]) -> Expression:
    """A source of the species `own`, under which a rounding error below 0 can decay, but can neither grow nor spread.

    This follows Shampine, Thompson, Kierzenka and Byrne, "Non-negative solutions of ODEs" (2005). A source that is
    negative where the species is 0 stays so, and the run then stops on it.
    """
    at_zero = at_positive_parts(source, species)

    def with_own_sign(node: Expression) -> Expression:
        """Only in sums and products: beyond 0, a quotient may have a pole."""
        if node == positive_part(symbol(own)) or not node.arguments:
            return node if node.value not in species or node.value == own else positive_part(node)
        if node.kind in ("+", "neg", "*"):
            return Expression(node.kind, tuple(map(with_own_sign, node.arguments)))
        if node.kind == "/":
            numerator, denominator = node.arguments
            return Expression(
                "/", (with_own_sign(numerator), at_positive_parts(denominator, species))
            )
        return at_positive_parts(node, species)

    restoring = with_own_sign(source)
    return at_zero if restoring == at_zero else Expression("max", (restoring, at_zero))


def _has_difference(node: Expression) -> bool:
    return any(
        part.kind == "+" and any(term.kind == "neg" for term in part.arguments)
        for part in node.walk()
    )


def _without_signs(formula: Expression) -> Expression:
    return formula.rewrite(
        lambda node: _without_signs(node.arguments[0]) if node.kind == "neg" else None
    )


def _product(left: Expression, right: Expression) -> Expression:
    return Expression("*", (left, right))
