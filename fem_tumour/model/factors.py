"""A formula taken apart into terms and factors, however its products were ordered and bracketed."""

from collections.abc import Collection, Iterable, Iterator

from fem_tumour.model.expression import Expression, call, number

type Factors = tuple[Expression, ...]

ONE = number(1)
_MINUS_ONE = number(-1)
# Multiplying out doubles the terms with each bracket, so beyond this many a bracket stays whole.
_MOST_TERMS = 256


def factors_of(formula: Expression) -> Iterator[Expression]:
    """The factors of a product. A divisor b gives the factor 1/b, and a minus sign gives -1."""
    if formula.kind == "*":
        for argument in formula.arguments:
            yield from factors_of(argument)
    elif formula.kind == "/":
        numerator, denominator = formula.arguments
        yield from factors_of(numerator)
        yield call("/", ONE, denominator)
    elif formula.kind == "neg":
        yield _MINUS_ONE
        yield from factors_of(formula.arguments[0])
    elif formula != ONE:
        yield formula


def is_reciprocal(formula: Expression) -> bool:
    """Whether the formula is 1/b."""
    return formula.kind == "/" and formula.arguments[0] == ONE


def product(factors: Iterable[Expression]) -> Expression:
    """The inverse of `factors_of`."""
    result = ONE
    is_negative = False
    for factor in factors:
        if factor == _MINUS_ONE:
            is_negative = not is_negative
        elif is_reciprocal(factor):
            result = call("/", result, factor.arguments[1])
        elif result == ONE:
            result = factor
        else:
            result = call("*", result, factor)
    return call("neg", result) if is_negative else result


def total(terms: Iterable[Expression]) -> Expression:
    """The sum of one or more terms."""
    terms = tuple(terms)
    return terms[0] if len(terms) == 1 else call("+", *terms)


def coefficients(formula: Expression, names: Collection[str]) -> dict[Factors, Expression]:
    """The formula as a sum of products of factors that hold `names`, each with its coefficient.

    With the name n, `s + k*n*(x < 1)*(y < 1)` gives {(): s, (n,): k*(x < 1)*(y < 1)}.
    """
    like_terms: dict[Factors, list[Expression]] = {}
    for factors in _multiplied_out(formula, names):
        named = [factor for factor in factors if not factor.names.isdisjoint(names)]
        free = [factor for factor in factors if factor.names.isdisjoint(names)]
        key = tuple(sorted(named, key=str))
        like_terms.setdefault(key, []).append(product(free))
    return {key: total(parts) for key, parts in like_terms.items()}


def _multiplied_out(formula: Expression, names: Collection[str]) -> list[Factors]:
    """The factors of each term. Only brackets that hold one of the names are opened."""

    def is_opened(node: Expression) -> bool:
        return node.kind == "+" and not node.names.isdisjoint(names)

    if is_opened(formula):
        return [term for part in formula.arguments for term in _multiplied_out(part, names)]

    terms: list[Factors] = [()]
    for factor in factors_of(formula):
        whole: list[Factors] = [(factor,)]
        choices = _multiplied_out(factor, names) if is_opened(factor) else whole
        if len(terms) * len(choices) > _MOST_TERMS:
            choices = whole
        terms = [term + choice for term in terms for choice in choices]
    return terms
