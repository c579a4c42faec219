"""A formula taken apart into terms and factors, however its products were ordered and bracketed."""

from collections.abc import Collection, Iterable, Iterator
from functools import reduce

from fem_tumour.model.expression import Expression, number

type Factors = tuple[Expression, ...]

ONE = number(1)
# Multiplying out doubles the terms with each bracket, so beyond this many a bracket stays whole.
_MOST_TERMS = 256


def factors_of(formula: Expression) -> Iterator[Expression]:
    """The factors of a product. A divisor b gives the factor 1/b, and a minus sign gives -1."""
    if formula.kind == "*":
        for argument in formula.arguments:
            yield from factors_of(argument)
    elif formula.kind == "/":
        yield from factors_of(formula.arguments[0])
        yield Expression("/", (ONE, formula.arguments[1]))
    elif formula.kind == "neg":
        yield number(-1)
        yield from factors_of(formula.arguments[0])
    elif formula != ONE:
        yield formula


def product(factors: Iterable[Expression]) -> Expression:
    """The inverse of `factors_of`."""

    def times(left: Expression, right: Expression) -> Expression:
        if right.kind == "/" and right.arguments[0] == ONE:
            return Expression("/", (left, right.arguments[1]))
        return right if left == ONE else Expression("*", (left, right))

    factors = list(factors)
    result = reduce(times, (factor for factor in factors if factor != number(-1)), ONE)
    return Expression("neg", (result,)) if factors.count(number(-1)) % 2 else result


def total(terms: Iterable[Expression]) -> Expression:
    """The sum of one or more terms."""
    terms = tuple(terms)
    return terms[0] if len(terms) == 1 else Expression("+", terms)


def coefficients(formula: Expression, names: Collection[str]) -> dict[Factors, Expression]:
    """The formula as a sum of products of factors that hold `names`, each with its coefficient.

    With the name n, `s + k*n*(x < 1)*(y < 1)` gives {(): s, (n,): k*(x < 1)*(y < 1)}.
    """
    terms: dict[Factors, list[Expression]] = {}
    for factors in _multiplied_out(formula, names):
        named = [factor for factor in factors if not factor.names.isdisjoint(names)]
        free = [factor for factor in factors if factor.names.isdisjoint(names)]
        terms.setdefault(tuple(sorted(named, key=str)), []).append(product(free))
    return {named: total(parts) for named, parts in terms.items()}


def _multiplied_out(formula: Expression, names: Collection[str]) -> list[Factors]:
    """The factors of each term. Only brackets that hold one of the names are opened."""
    if formula.kind == "+" and not formula.names.isdisjoint(names):
        return [term for argument in formula.arguments for term in _multiplied_out(argument, names)]
    terms: list[Factors] = [()]
    for factor in factors_of(formula):
        is_bracket = factor.kind == "+" and not factor.names.isdisjoint(names)
        choices = _multiplied_out(factor, names) if is_bracket else [(factor,)]
        if len(terms) * len(choices) > _MOST_TERMS:
            choices = [(factor,)]
        terms = [term + choice for term in terms for choice in choices]
    return terms
