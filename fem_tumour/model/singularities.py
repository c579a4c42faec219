"""Formulas that have a limit where a species is absent, but no value: `n*log(K/n)`, `n*m/(n + m)`, `n^(2/3)`.

Each smallest part of a formula that has such a limit is worked out with its species no lower than a tiny *trace*.
If the limit is 0, the part then falls in a straight line from the trace to exactly 0, so empty tissue stays empty.
A part with no finite limit, such as `1/n` on its own, is left to fail.

Limits are found by trying the formula, with the model's own constants, on smaller and smaller amounts.
"""

import itertools
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fem_tumour.model.expression import Expression, number, positive_part, symbol
from fem_tumour.model.system import Model

type Absence = frozenset[str]
"""Species that are 0 together."""

# The traces to choose from. No part of a formula may pass 1e100 at its trace, or the derivatives would overflow.
_TRACES = [10.0**power for power in (*range(-100, -30, 10), *range(-30, 13))]
_LARGEST = 1.1e100
# A difference such as 1 - exp(-n) must keep this share of its terms, or it is mostly rounding.
_LEAST_DIFFERENCE = 1e-8
# Beyond so many species in one part, only each alone and all together are tried.
_MOST_COMBINED = 5


@dataclass(frozen=True)
class _Part:
    formula: Expression
    """With every limit taken that can be."""
    singular: frozenset[Absence] = frozenset()
    """The absences in which something inside it has no value."""
    unbounded: frozenset[Absence] = frozenset()
    """Those among them in which it has no finite limit either."""


def with_limits_at_zero(formula: Expression, model: Model, *, signed: bool = False) -> Expression:
    """The formula, with its finite limits in place where species are absent.

    Args:
        formula: A term of the model.
        model: Gives the species, and the values of parameters.
        signed: Whether species may be negative. Then a part that has a value there keeps it.
    """
    with np.errstate(all="ignore"):
        return _Limits(model, signed).of(formula).formula


def is_root(node: Expression) -> bool:
    """Whether this is a square root, or a power that may be fractional."""
    if node.kind != "**":
        return node.kind == "sqrt"
    exponent = node.arguments[1]
    return bool(exponent.names) or not float(exponent.evaluate({})).is_integer()


def typical_value(node: Expression, model: Model) -> float:
    """A stand-in for a formula without species: its value if it is constant, and otherwise one of the same sign."""
    expanded = model.expand(node)
    if not expanded.names:
        return float(expanded.evaluate({}))
    value = expanded.evaluate(
        {name: _arbitrary(name) for name in expanded.names} | {"random": lambda: 0.5}
    )
    return -_arbitrary(str(node)) if value < 0 else _arbitrary(str(node))


def _arbitrary(text: str) -> float:
    """A number between 0.5 and 0.9 that no other text is likely to give, so that nothing cancels by chance."""
    return 0.5 + 0.4 * zlib.crc32(text.encode()) / 2**32


def _subsets(names: Collection[str]) -> Iterator[Absence]:
    """Smaller ones first."""
    sizes = range(1, len(names) + 1) if len(names) <= _MOST_COMBINED else (1, len(names))
    return (
        frozenset(chosen)
        for size in sizes
        for chosen in itertools.combinations(sorted(names), size)
    )


def _smallest(absences: list[Absence]) -> list[Absence]:
    return [absence for absence in absences if not any(other < absence for other in absences)]


class _Limits:
    def __init__(self, model: Model, signed: bool) -> None:
        self._model, self._signed = model, signed
        self._species = frozenset(model.species)
        self._typical: dict[Expression, Expression] = {}

    def of(self, node: Expression) -> _Part:
        if not node.arguments or node.names.isdisjoint(self._species):
            return _Part(node)
        parts = [self.of(argument) for argument in node.arguments]
        rebuilt = Expression(node.kind, tuple(part.formula for part in parts))
        own = frozenset(self._singular_absences(node))
        singular = own.union(*(part.singular for part in parts))
        open_cases = own.union(*(part.unbounded for part in parts))
        if not open_cases:
            return _Part(rebuilt, singular)

        involved = frozenset().union(*singular)
        trace = self._trace(node, involved)
        if trace is None or (self._signed and self._is_defined_below_zero(node, involved)):
            return _Part(rebuilt, singular, open_cases)
        unbounded = frozenset(
            absence for absence in open_cases if not self._trend(node, absence, trace) < 1.1
        )
        # A ratio such as a^2/h has no limit as h alone vanishes, and yet is harmless in empty tissue.
        is_ratio = (
            node.kind == "/"
            and bool(own)
            and self._trend(node, node.names & self._species, trace) < 1.1
        )
        if unbounded == open_cases and not is_ratio:
            return _Part(rebuilt, singular, unbounded)
        return _Part(self._continued(node, involved, trace), singular, unbounded)

    def _continued(self, node: Expression, involved: Absence, trace: float) -> Expression:
        """The node with its species no lower than the trace, times factors that take it to 0 where its limit is 0."""
        present = {name: positive_part(symbol(name)) for name in involved}
        floored = {name: Expression("max", (present[name], number(trace))) for name in involved}
        factors = [node.substitute(floored)]
        for absence in _smallest(
            [each for each in _subsets(involved) if self._trend(node, each, trace) < 0.9]
        ):
            total = Expression("+", tuple(present[name] for name in sorted(absence)))
            factors.append(
                Expression("*", (Expression("min", (total, number(trace))), number(1 / trace)))
            )
            # The line can be very steep. In empty tissue its slope would shorten explicit steps for nothing.
            factors.append(Expression(">", (total, number(0))))
        return reduce(lambda left, right: Expression("*", (left, right)), factors)

    def _singular_absences(self, node: Expression) -> list[Absence]:
        """Those in which this node's own operation has no value or no derivative, or is lost in rounding."""
        if node.kind == "/":
            critical = node.arguments[1]
        elif node.kind == "log" or is_root(node) or self._is_reciprocal_power(node):
            critical = node.arguments[0]
        elif node.kind == "+" and not _is_polynomial(node, self._species):
            critical = node
        else:
            return []

        def is_singular(absence: Absence) -> bool:
            if node.kind != "+" and self._at(critical, absence, 0.0) == 0:
                return True
            return self._cancels(node, absence, 0.0, 1e-15)

        return _smallest(
            [
                absence
                for absence in _subsets(critical.names & self._species)
                if is_singular(absence)
            ]
        )

    def _is_reciprocal_power(self, node: Expression) -> bool:
        return node.kind == "**" and bool(self._at(node.arguments[1], frozenset(), 0.0) < 0)

    def _cancels(self, node: Expression, absence: Absence, amount: float, share: float) -> bool:
        """Whether a sum, or a logarithm near 1, is under this share of what goes into it."""
        if node.kind not in ("+", "log") or node.names.isdisjoint(absence):
            return False
        terms = [abs(self._at(term, absence, amount)) for term in node.arguments]
        return bool(
            abs(self._at(node, absence, amount)) < share * (max(terms) if node.kind == "+" else 1)
        )

    def _trace(self, node: Expression, involved: Absence) -> float | None:
        """The least amount at which the node can be worked out well, whichever of these species have it."""
        inner = [
            part for part in node.walk() if part.arguments and not part.names.isdisjoint(involved)
        ]
        absences = list(_subsets(involved))
        delicate = [
            (part, each)
            for part in inner
            for each in absences
            if self._cancels(part, each, 0.0, 1e-15)
        ]
        divisors = [part.arguments[1] for part in inner if part.kind == "/"]
        divisors += [
            part.arguments[0]
            for part in inner
            if part.kind == "log" or self._is_reciprocal_power(part)
        ]
        traces = np.array(_TRACES)
        is_safe = np.ones(len(traces), bool)
        for absence in absences:
            for part in inner:
                is_safe &= abs(self._at(part, absence, traces)) < _LARGEST
            for part in divisors:
                is_safe &= abs(self._at(part, absence, traces)) * _LARGEST > 1
        if node.kind == "**" and not delicate:
            # A high power underflows in empty cells, and the C library is then several times slower.
            sizes = abs(self._at(node, involved, traces))
            is_fast = is_safe & (sizes > 1e-300)
            is_safe = is_fast if np.any(is_fast & (sizes < 1e-150)) else is_safe
        for trace in traces[is_safe].tolist():
            if not any(
                self._cancels(part, absence, trace, _LEAST_DIFFERENCE) for part, absence in delicate
            ):
                return trace
        return None

    def _trend(self, node: Expression, absence: Absence, trace: float) -> float:
        """The factor by which the node's size changes as these species fall to the trace: 1 for a limit not 0."""
        # A logarithm needs many decades to show its trend.
        higher = trace**0.6 if trace < 1e-35 else 1e3 * trace
        low, high = (abs(self._at(node, absence, amount)) for amount in (trace, higher))
        return float(low / high) if low else 0.0

    def _is_defined_below_zero(self, node: Expression, involved: Absence) -> bool:
        return bool(np.isfinite(self._at(node, involved, -1e-3)))

    def _at(self, node: Expression, absence: Absence, amount: float | np.ndarray) -> np.ndarray:
        """The node's value with this amount of the absent species, and ordinary amounts of the others."""
        if node not in self._typical:
            self._typical[node] = node.rewrite(self._stand_in)
        names = node.names & self._species
        ordinary = {name: self._model.size_of(name) * _arbitrary(name) for name in names - absence}
        return self._typical[node].evaluate(dict.fromkeys(absence, amount) | ordinary)

    def _stand_in(self, node: Expression) -> Expression | None:
        return (
            number(typical_value(node, self._model))
            if node.names.isdisjoint(self._species)
            else None
        )


def _is_polynomial(node: Expression, species: Absence) -> bool:
    if not node.arguments or node.names.isdisjoint(species):
        return True
    if node.kind == "/":
        return node.arguments[1].names.isdisjoint(species) and _is_polynomial(
            node.arguments[0], species
        )
    return node.kind in ("+", "neg", "*") and all(
        _is_polynomial(part, species) for part in node.arguments
    )
