"""Text to Expression, by recursive descent."""

import math
import numbers
import re
from typing import NoReturn

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.limits import check_limit
from fem_tumour.model.expression import (
    COMPARISONS,
    FUNCTIONS,
    NOT_FINITE,
    Expression,
    number,
    symbol,
)
from fem_tumour.model.spelling import spell

_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\*\*|[<>=!]=|\S")


def parse(source: object, place: str, *, with_units: bool = False) -> Expression:
    """Read a number or a formula. `place` names it in messages. `with_units` lets `3 mm` mean 3 times mm."""
    if isinstance(source, Expression):
        return source
    if isinstance(source, bool) or not isinstance(source, str | numbers.Real):
        raise InputError(
            f"{place} = {_shortened(source)} must be a number or an expression in quotes."
        )
    if not isinstance(source, str) and not (
        abs(source) < 1e308 if isinstance(source, int) else math.isfinite(source)
    ):
        raise InputError(f"{place} is not a finite number. NaN and infinity are refused.")
    if not isinstance(source, str):
        return number(float(source))
    with located(f"{place} = {_shortened(source)}"):
        expression = _Parser(source, with_units).whole()
        check_size(expression)
        _check_constant_parts(expression)
    return expression


def check_size(expression: Expression) -> None:
    size, depth = expression.size, expression.depth
    check_limit("EXPRESSION_SIZE", size, f"the expression has {size:,} terms", "Shorten it")
    check_limit("EXPRESSION_DEPTH", depth, f"the expression is {depth} levels deep", "Simplify it")


def _shortened(source: object) -> str:
    text = repr(source)
    return text if len(text) <= 90 else f"{text[:85]}...{text[-1]}"


def _check_constant_parts(expression: Expression) -> None:
    if expression.names:
        for argument in expression.arguments:
            _check_constant_parts(argument)
        return
    for part in reversed(list(expression.walk())):
        if part.arguments and not math.isfinite(part.evaluate({})):
            raise InputError(f"{_shortened(str(part))} is not a finite number{_magnitude(part)}.")


def _magnitude(part: Expression) -> str:
    if part.kind != "**":
        return ""
    base, exponent = (float(argument.evaluate({})) for argument in part.arguments)
    return (
        f": it is about 10^{exponent * math.log10(base):.4g}, and the largest is 10^308"
        if base > 0
        else ""
    )


class _Parser:
    def __init__(self, text: str, with_units: bool) -> None:
        check_limit(
            "EXPRESSION_SIZE",
            len(text) / 20,
            f"the expression has about {len(text) // 20:,} terms",
            "Cut it",
        )
        self.tokens = ["", *reversed(_TOKEN.findall(spell(text)))]
        self.with_units = with_units
        self.depth = 0

    def whole(self) -> Expression:
        expression = self.comparison()
        if self.tokens[-1]:
            self.refuse()
        return expression

    def take(self, *choices: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in choices else ""

    def refuse(self) -> NoReturn:
        token = self.tokens[-1]
        if not token:
            raise InputError("the expression ends too early. Look for a missing value or bracket.")
        if token == ",":
            raise InputError(
                "a comma only separates a function's arguments. Write decimals with a point, as in 0.5."
            )
        if re.match(r"[\w(]", token):
            raise InputError(
                f"an operator is missing before {token!r}. Write products with *, as in 2*x."
            )
        raise InputError(
            f"{token!r} is out of place. Expressions have + - * / ** ^, comparisons and brackets."
        )

    def comparison(self) -> Expression:
        """`a < x < b` holds where both comparisons do."""
        left, result = self.sum(), None
        while relation := self.take(*COMPARISONS):
            right = self.sum()
            link = Expression(relation, (left, right))
            left, result = right, link if result is None else self.join("*", result, link)
        return left if result is None else result

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else Expression("neg", (self.product(),)))
        return terms[0] if len(terms) == 1 else Expression("+", tuple(terms))

    def product(self) -> Expression:
        result = self.signed()
        while sign := self.take("*", "/"):
            result = self.join(sign, result, self.signed())
        return result

    def join(self, sign: str, left: Expression, right: Expression) -> Expression:
        result = Expression(sign, (left, right))
        check_size(result)
        return result

    def signed(self) -> Expression:
        self.depth += 1
        check_limit(
            "EXPRESSION_DEPTH",
            self.depth,
            f"the expression is over {self.depth - 1} levels deep",
            "Split it",
        )
        if sign := self.take("+", "-"):
            result = self.signed() if sign == "+" else Expression("neg", (self.signed(),))
        else:
            result = self.power()
            # A unit binds to its number, so that `1 / 5 day` is a rate.
            while self.with_units and re.fullmatch(_NAME, self.tokens[-1]):
                result = self.join("*", result, self.power())
        self.depth -= 1
        return result

    def power(self) -> Expression:
        base = self.atom()
        if not self.take("**", "^"):
            return base
        with_units, self.with_units = self.with_units, False
        exponent = self.signed()
        self.with_units = with_units
        return Expression("**", (base, exponent))

    def atom(self) -> Expression:
        token = self.tokens[-1]
        if self.take("("):
            inner = self.comparison()
            return inner if self.take(")") else self.refuse()
        if not re.fullmatch(f"{_NUMBER}|{_NAME}", token):
            self.refuse()
        self.tokens.pop()
        if token.lower() in NOT_FINITE or (
            re.fullmatch(_NUMBER, token) and math.isinf(float(token))
        ):
            raise InputError(f"{token[:30]} is not a finite number. NaN and infinity are refused.")
        if re.fullmatch(_NUMBER, token):
            return number(float(token))
        if self.take("("):
            return self.call(token)
        if token in FUNCTIONS and not (self.with_units and token == "min"):
            raise InputError(f"{token} is a function, and needs brackets: {token}(...).")
        return number(math.pi) if token == "pi" else symbol(token)

    def call(self, function: str) -> Expression:
        if function not in FUNCTIONS:
            raise InputError(f"{function} is not a function. {suggestion(function, FUNCTIONS)}")
        arguments: list[Expression] = []
        while not self.take(")"):
            if arguments and not self.take(","):
                self.refuse()
            arguments.append(self.comparison())
        fewest, most = FUNCTIONS[function]
        if not fewest <= len(arguments) <= most:
            wanted = (
                f"{fewest}{'' if fewest == most else ' or more'} argument{'' if most == 1 else 's'}"
            )
            raise InputError(
                f"{function} takes {wanted}, not {len(arguments)}. Write decimals with a point."
            )
        return Expression(function, tuple(arguments))
