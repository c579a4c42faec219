"""How a formula behaves as species vanish, found by trying it on smaller and smaller amounts.

The trials use the model's own constants, and an ordinary amount of each species that remains.
`singularities` rewrites formulas by what they show.
"""

import itertools
import zlib
from collections.abc import Collection, Iterator

import numpy as np

from fem_tumour.model.expression import Expression, number
from fem_tumour.model.system import Model

type Absence = frozenset[str]
"""Species that are 0 together."""

# The amounts to choose from, for the trace that stands in for 0.
_TRACES = np.array([10.0**power for power in (*range(-100, -30, 10), *range(-30, 13))])
# No part of a formula may pass 1e100 at its trace, or the derivatives would overflow.
_LARGEST = 1.1e100
# A difference such as 1 - exp(-n) must keep this share of its terms, or it is mostly rounding.
_LEAST_DIFFERENCE = 1e-8
# Beyond so many species in one part, only each alone and all together are tried.
_MOST_COMBINED = 5


def typical_value(node: Expression, model: Model) -> float:
    """A stand-in for a formula without species: its value, or if it varies one of the same sign."""
    expanded = model.expand(node)
    if not expanded.names:
        return float(expanded.evaluate({}))

    values = {name: _arbitrary(name) for name in expanded.names}
    sample = expanded.evaluate(values | {"random": lambda: 0.5})
    size = _arbitrary(str(node))
    return -size if sample < 0 else size


def _arbitrary(text: str) -> float:
    """A number from 0.5 to 0.9 that differs from text to text, so nothing cancels by chance."""
    return 0.5 + 0.4 * zlib.crc32(text.encode()) / 2**32


def absences_of(species: Collection[str]) -> Iterator[Absence]:
    """The ways in which some of these species can be absent, with the fewest first."""
    count = len(species)
    sizes = range(1, count + 1) if count <= _MOST_COMBINED else (1, count)
    for size in sizes:
        yield from map(frozenset, itertools.combinations(sorted(species), size))


class NumericalLimits:
    """Tries the formulas of one model. The caller silences NumPy's warnings."""

    def __init__(self, model: Model) -> None:
        self.species = frozenset(model.species)
        self._model = model
        self._in_species_alone: dict[Expression, Expression] = {}

    def value(self, node: Expression, absence: Absence, amount: float | np.ndarray) -> np.ndarray:
        """The node's value with this amount of the absent species, and ordinary ones of others."""
        if node not in self._in_species_alone:
            self._in_species_alone[node] = node.rewrite(self._stand_in)

        present = (node.names & self.species) - absence
        amounts = {name: self._model.size_of(name) * _arbitrary(name) for name in present}
        return self._in_species_alone[node].evaluate(dict.fromkeys(absence, amount) | amounts)

    def _stand_in(self, node: Expression) -> Expression | None:
        if node.names.isdisjoint(self.species):
            return number(typical_value(node, self._model))
        return None

    def is_reciprocal_power(self, node: Expression) -> bool:
        """Whether the node is a power with a negative exponent."""
        return node.kind == "**" and bool(self.value(node.arguments[1], frozenset(), 0.0) < 0)

    def is_defined_below_zero(self, node: Expression, absence: Absence) -> bool:
        return bool(np.isfinite(self.value(node, absence, -1e-3)))

    def is_bounded(self, node: Expression, absence: Absence, trace: float) -> bool:
        """Whether the node has a finite limit as these species vanish."""
        return self._trend(node, absence, trace) < 1.1

    def vanishes(self, node: Expression, absence: Absence, trace: float) -> bool:
        """Whether that limit is 0."""
        return self._trend(node, absence, trace) < 0.9

    def _trend(self, node: Expression, absence: Absence, trace: float) -> float:
        """The factor by which the node's size changes as these species fall to the trace.

        It is 1 for a finite limit other than 0.
        """
        # A logarithm needs many decades to show its trend.
        higher = trace**0.6 if trace < 1e-35 else 1e3 * trace
        at_trace = abs(self.value(node, absence, trace))
        at_higher = abs(self.value(node, absence, higher))
        return float(at_trace / at_higher) if at_trace else 0.0

    def cancels_at_zero(self, node: Expression, absence: Absence) -> bool:
        """Whether the node is a sum or a logarithm of which only rounding is left."""
        return self._cancels(node, absence, amount=0.0, share=1e-15)

    def _cancels(self, node: Expression, absence: Absence, amount: float, share: float) -> bool:
        """Whether a sum, or a logarithm near 1, is under this share of what goes into it."""
        if node.kind not in ("+", "log") or node.names.isdisjoint(absence):
            return False
        size = abs(self.value(node, absence, amount))
        if node.kind == "log":
            return bool(size < share)
        terms = [abs(self.value(term, absence, amount)) for term in node.arguments]
        return bool(size < share * max(terms))

    def trace(self, node: Expression, involved: Absence) -> float | None:
        """The least amount at which the node can be worked out well, whichever species have it.

        Returns:
            None if there is no such amount.
        """
        operations = [
            part for part in node.walk() if part.arguments and not part.names.isdisjoint(involved)
        ]
        absences = list(absences_of(involved))
        cancelling = [
            (part, absence)
            for part, absence in itertools.product(operations, absences)
            if self.cancels_at_zero(part, absence)
        ]

        is_safe = self._avoids_overflow(operations, absences)
        if node.kind == "**" and not cancelling:
            # A high power underflows in empty cells, and libm is then several times slower.
            sizes = abs(self.value(node, involved, _TRACES))
            is_fast = is_safe & (sizes > 1e-300)
            if np.any(is_fast & (sizes < 1e-150)):
                is_safe = is_fast

        for trace in _TRACES[is_safe].tolist():
            loses_digits = any(
                self._cancels(part, absence, trace, _LEAST_DIFFERENCE)
                for part, absence in cancelling
            )
            if not loses_digits:
                return trace
        return None

    def _avoids_overflow(self, operations: list[Expression], absences: list[Absence]) -> np.ndarray:
        """For each of the traces, whether no result is too large and no divisor too small."""
        divisors = []
        for part in operations:
            if part.kind == "/":
                divisors.append(part.arguments[1])
            elif part.kind == "log" or self.is_reciprocal_power(part):
                divisors.append(part.arguments[0])

        is_safe = np.ones(len(_TRACES), bool)
        for absence in absences:
            for part in operations:
                is_safe &= abs(self.value(part, absence, _TRACES)) < _LARGEST
            for divisor in divisors:
                is_safe &= abs(self.value(divisor, absence, _TRACES)) * _LARGEST > 1
        return is_safe
