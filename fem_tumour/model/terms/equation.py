"""The equation of one species as the scheme sees it: the sums over its terms."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from fem_tumour.model.algebra import Algebra, Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.terms.high_order import limited
from fem_tumour.model.terms.operands import Facet, Point
from fem_tumour.model.terms.quadrature import Rule, rule_for
from fem_tumour.model.terms.term import Term

type Samples = Sequence[tuple[Sequence[Operand], float]]
"""Pairs of a state and its weight in a mean."""


@dataclass(frozen=True)
class Equation:
    """Its formulas are in the species c0, c1, ..., the scalars p0, ... and the fields f0, ..."""

    index: int
    """That of the species, in a state."""
    terms: Sequence[Term]
    ceiling: Expression | None
    """A level that transport never pushes the species above."""
    signed: bool
    """Whether the species may be negative, so that no limiter need keep its sign."""
    quadrature_points: int
    """The most that the mean of a coefficient over the values between two cells may take."""
    exponential: bool
    """Whether the flux is Scharfetter-Gummel's, and not the paper's upwind one."""
    squeezed: bool
    """Whether the mesh has squeezed cells, which need their own limiter."""
    high_order: bool
    """Whether interior facets have the flux of high_order.py."""

    trace: Expression | None
    """For that flux: the level under which the species keeps the paper's."""

    smoothness: Expression | None
    """A field that is 0 where that flux may not be used, and 1 elsewhere. None if it is all 1."""

    algebra: Algebra
    evaluate: Callable[[Expression, Point], Operand]

    @property
    def species(self) -> str:
        """The name of the species in the formulas."""
        return f"c{self.index}"

    def flux(self, facet: Facet) -> Operand:
        """F in (3.1) to (3.3), per unit of area, from the left cell to the right one."""
        return total(term.flux(self, facet) for term in self._transport)

    def interior_flux(self, facet: Facet) -> Operand:
        """`flux`, or the high-order flux if the run has that."""
        flux = self.flux(facet)
        # On simplices, diffusion is of order 2 as it is.
        if not (self.high_order and (facet.line or self.speed(facet) is not None)):
            return flux
        high_order_flux = total(term.high_order_flux(self, facet) for term in self._transport)
        return limited(self, facet, flux, high_order_flux)

    def source(self, cell: Point) -> Operand:
        """The rest of the right-hand side in (3.1) to (3.3)."""

        def evaluate(formula: Expression) -> Operand:
            return self.evaluate(formula, cell)

        return total(term.source(evaluate) for term in self.terms if not term.is_transport)

    def speed(self, facet: Facet) -> Operand | None:
        """How fast all terms together carry the species through a facet. None if none does."""
        speeds = [term.speed(self, facet) for term in self._transport]
        speeds = [speed for speed in speeds if speed is not None]
        return total(speeds) if speeds else None

    def mean_diffusivity(self, facet: Facet) -> Operand:
        """That of the two-point flux."""
        return total(term.diffusivities(self, facet).on_facet for term in self._transport)

    def largest_diffusivity(self, facet: Facet) -> Operand:
        """The largest that a small change of either value meets."""
        by_term = [term.diffusivities(self, facet) for term in self._transport]
        on_facet, left, right = map(total, zip(*by_term))
        return self.algebra.larger(on_facet, self.algebra.larger(left, right))

    def rule(self, coefficient: Expression) -> Rule:
        """The quadrature for the mean of a coefficient over the values between two cells."""
        return rule_for(coefficient, self.species, self.quadrature_points)

    def on_facet(self, coefficient: Expression, facet: Facet, samples: Samples) -> Operand:
        """A coefficient on the facet, as a weighted mean over some states.

        If it varies in space, the two cells are in series. That gives the harmonic mean, which is
        exact across a jump.
        """

        def mean_in(cell: Point) -> Operand:
            return total(
                weight * self.evaluate(coefficient, replace(cell, state=state))
                for state, weight in samples
            )

        left = mean_in(facet.left)
        if not varies_in_space(coefficient):
            return left

        right = mean_in(facet.right)
        harmonic_mean = left * right / (facet.share * right + (1 - facet.share) * left)
        # Nothing passes where either side is 0, or the signs differ.
        return self.algebra.switch(-left * right, self.algebra.number(0), harmonic_mean)

    @property
    def _transport(self) -> list[Term]:
        return [term for term in self.terms if term.is_transport]


def total(operands: Iterable[Operand]) -> Operand:
    """The sum of one operand or more. Unlike `sum`, it copies no array to add 0 to it."""
    return reduce(operator.add, operands)


def index_of(name: str) -> int:
    """The number in a name such as c2 or p11."""
    return int(name[1:])


def varies_in_space(formula: Expression) -> bool:
    """Whether a formula over slots holds a field."""
    return any(name.startswith("f") for name in formula.names)
