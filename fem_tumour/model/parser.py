"""Reads a user's formula into an `Expression`, or says what is wrong with it.

The parser is by recursive descent, with one method for each rule of this grammar:

    comparison = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/") signed}
    signed     = ("+" | "-") signed | power {unit}
    power      = atom [("**" | "^") signed]
    atom       = NUMBER | NAME | NAME "(" [comparison {"," comparison}] ")" | "(" comparison ")"

A `unit` is a `power` that starts with a name. It is read only in a value that may carry units.
"""

import math
import numbers
import re
from typing import NoReturn

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.limits import check_limit
from fem_tumour.model.expression import (
    COMPARISONS,
    FUNCTIONS,
    INTEGRALS,
    NOT_FINITE,
    Arity,
    Expression,
    call,
    number,
    symbol,
)
from fem_tumour.model.spelling import spell

_NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|[<>=!]=|\S")
_END = ""
_CALLABLE = FUNCTIONS | dict.fromkeys(INTEGRALS, Arity(1, 1))
# A generous length of a term, by which a huge text is refused before it is read.
_CHARACTERS_IN_A_TERM = 20


def parse(source: object, place: str, *, with_units: bool = False) -> Expression:
    """Read a number or a formula.

    Args:
        source: A number, a text, or an `Expression`, which is returned as it is.
        place: The key that names the source in messages.
        with_units: Lets `3 mm` mean 3 times mm.

    Raises:
        InputError: It is no formula, is too large, or has a constant part that is not finite.
    """
    if isinstance(source, Expression):
        return source
    if not isinstance(source, str):
        return _finite_number(source, place)

    with located(f"{place} = {_shortened(source)}"):
        expression = _Parser(source, with_units).whole()
        check_size(expression)
        _check_constant_parts(expression)
    return expression


def check_size(expression: Expression) -> None:
    """Refuse a formula that has too many terms, or too many levels."""
    size = expression.size
    check_limit("EXPRESSION_SIZE", size, f"the expression has {size:,} terms", "Shorten it")
    depth = expression.depth
    check_limit("EXPRESSION_DEPTH", depth, f"the expression is {depth} levels deep", "Simplify it")


def _finite_number(source: object, place: str) -> Expression:
    if isinstance(source, bool) or not isinstance(source, numbers.Real):
        raise InputError(
            f"{place} = {_shortened(source)} must be a number or an expression in quotes."
        )
    # An integer may be too large to convert to a float.
    is_finite = abs(source) < 1e308 if isinstance(source, int) else math.isfinite(source)
    if not is_finite:
        raise InputError(f"{place} is not a finite number. NaN and infinity are refused.")
    return number(float(source))


def _shortened(source: object) -> str:
    text = repr(source)
    return text if len(text) <= 90 else f"{text[:85]}...{text[-1]}"


def _check_constant_parts(expression: Expression) -> None:
    """Refuse a part such as `1/0`. The message names the innermost one."""
    if expression.names:
        for argument in expression.arguments:
            _check_constant_parts(argument)
        return

    for part in reversed(list(expression.walk())):
        if part.arguments and not math.isfinite(part.evaluate({})):
            raise InputError(f"{_shortened(str(part))} is not a finite number{_magnitude(part)}.")


def _magnitude(part: Expression) -> str:
    """A clause on the size of a power that overflows, and nothing for any other part."""
    if part.kind != "**":
        return ""
    base, exponent = (float(argument.evaluate({})) for argument in part.arguments)
    if base <= 0:
        return ""
    return f": it is about 10^{exponent * math.log10(base):.4g}, and the largest is 10^308"


def _joined(kind: str, left: Expression, right: Expression) -> Expression:
    """A product or a quotient. A chain of them deepens the tree, so each link is checked."""
    result = call(kind, left, right)
    check_size(result)
    return result


class _Parser:
    """The state of reading one text."""

    def __init__(self, text: str, with_units: bool) -> None:
        terms = len(text) / _CHARACTERS_IN_A_TERM
        estimate = f"the expression has about {int(terms):,} terms"
        check_limit("EXPRESSION_SIZE", terms, estimate, "Cut it")

        # A stack, with the next token on top.
        self.tokens = [_END, *reversed(_TOKEN.findall(spell(text)))]
        self.with_units = with_units
        self.depth = 0

    @property
    def next_token(self) -> str:
        return self.tokens[-1]

    def take(self, *choices: str) -> str | None:
        """Consume and return the next token, if it is one of the choices."""
        return self.tokens.pop() if self.next_token in choices else None

    def refuse(self) -> NoReturn:
        """Say why the next token cannot come here."""
        token = self.next_token
        if token == _END:
            raise InputError("the expression ends too early. Look for a missing value or bracket.")
        if token == ",":
            raise InputError(
                "a comma only separates a function's arguments. "
                "Write decimals with a point, as in 0.5."
            )
        if re.match(r"[\w(]", token):
            raise InputError(
                f"an operator is missing before {token!r}. Write products with *, as in 2*x."
            )
        raise InputError(
            f"{token!r} is out of place. Expressions have + - * / ** ^, comparisons and brackets."
        )

    def whole(self) -> Expression:
        expression = self.comparison()
        if self.next_token != _END:
            self.refuse()
        return expression

    def comparison(self) -> Expression:
        """`a < x < b` holds where both comparisons do."""
        left = self.sum()
        chain = None
        while relation := self.take(*COMPARISONS):
            right = self.sum()
            link = call(relation, left, right)
            chain = link if chain is None else _joined("*", chain, link)
            left = right
        return left if chain is None else chain

    def sum(self) -> Expression:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign == "+" else call("neg", term))
        return terms[0] if len(terms) == 1 else call("+", *terms)

    def product(self) -> Expression:
        result = self.signed()
        while operator := self.take("*", "/"):
            result = _joined(operator, result, self.signed())
        return result

    def signed(self) -> Expression:
        # Every cycle of the grammar passes through here, so this bounds the recursion.
        estimate = f"the expression is over {self.depth} levels deep"
        self.depth += 1
        check_limit("EXPRESSION_DEPTH", self.depth, estimate, "Split it")

        if self.take("+"):
            result = self.signed()
        elif self.take("-"):
            result = call("neg", self.signed())
        else:
            result = self.power()
            # A unit binds to its number, so that `1 / 5 day` is a rate.
            while self.with_units and _NAME.fullmatch(self.next_token):
                result = _joined("*", result, self.power())

        self.depth -= 1
        return result

    def power(self) -> Expression:
        base = self.atom()
        if not self.take("**", "^"):
            return base

        # In `10^8 cells` the unit belongs to the power, and not to its exponent.
        with_units = self.with_units
        self.with_units = False
        exponent = self.signed()
        self.with_units = with_units
        return call("**", base, exponent)

    def atom(self) -> Expression:
        if self.take("("):
            inner = self.comparison()
            if not self.take(")"):
                self.refuse()
            return inner

        is_number = _NUMBER.fullmatch(self.next_token)
        if not is_number and not _NAME.fullmatch(self.next_token):
            self.refuse()
        token = self.tokens.pop()
        if token.lower() in NOT_FINITE or (is_number and math.isinf(float(token))):
            raise InputError(f"{token[:30]} is not a finite number. NaN and infinity are refused.")

        if is_number:
            return number(float(token))
        if self.take("("):
            return self.function_call(token)
        is_minute = self.with_units and token == "min"
        if token in FUNCTIONS and not is_minute:
            raise InputError(f"{token} is a function, and needs brackets: {token}(...).")
        return number(math.pi) if token == "pi" else symbol(token)

    def function_call(self, function: str) -> Expression:
        """The rest of a call, after its opening bracket."""
        if function not in _CALLABLE:
            raise InputError(f"{function} is not a function. {suggestion(function, _CALLABLE)}")
        if function in INTEGRALS and self.with_units:
            raise InputError(f"this value cannot depend on {function}().")

        arguments: list[Expression] = []
        while not self.take(")"):
            if arguments and not self.take(","):
                self.refuse()
            arguments.append(self.comparison())

        fewest, most = _CALLABLE[function]
        if not fewest <= len(arguments) <= most:
            count = str(fewest) if fewest == most else f"{fewest} or more"
            noun = "argument" if most == 1 else "arguments"
            raise InputError(
                f"{function} takes {count} {noun}, not {len(arguments)}. "
                "Write decimals with a point."
            )
        return call(function, *arguments)
