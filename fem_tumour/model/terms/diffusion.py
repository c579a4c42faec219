"""Diffusion, div(D grad c), by centred differences."""

from collections.abc import Mapping
from typing import Self, cast

from fem_tumour.model.algebra import Algebra, Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.terms.components import as_list
from fem_tumour.model.terms.equation import Equation, Samples
from fem_tumour.model.terms.high_order import gradient_along_line
from fem_tumour.model.terms.non_orthogonal_limiter import (
    limited_correction,
    limited_correction_on_squeezed_cells,
)
from fem_tumour.model.terms.operands import TINY, Evaluate, Facet, Point
from fem_tumour.model.terms.term import Diffusivities, ModeRow, Term


class Diffusion(Term):
    """`diffusion = "D"`. The diffusivity D may depend on the species, the place and the time."""

    key = "diffusion"
    default = 0

    @classmethod
    def read(cls, entry: object, place: str) -> Self:
        if not isinstance(entry, Mapping) and as_list(entry) is None:
            return super().read(entry, place)
        # That module builds on this one.
        from fem_tumour.model.terms.diffusion_entry import read_diffusion

        return cast(Self, read_diffusion(entry, place))

    def flux(self, equation: Equation, facet: Facet) -> Operand:
        """-D (c[i+1] - c[i]) / h: (3.4), and the first term of (3.5)."""
        diffusivity = self._mean(equation, facet)
        kept = scharfetter_gummel_factor(equation, facet, diffusivity)
        two_point_flux = -(diffusivity * kept * facet.difference(equation.index))
        if facet.correction is None:
            return two_point_flux

        if equation.signed:
            correction = facet.correction[equation.index]
        elif equation.squeezed:
            correction = limited_correction_on_squeezed_cells(equation, facet, kept)
        else:
            correction = limited_correction(equation, facet, self.formula, diffusivity)
        non_orthogonal_flux = -diffusivity * correction
        return two_point_flux + non_orthogonal_flux

    def high_order_flux(self, equation: Equation, facet: Facet) -> Operand:
        is_uniform = all(name.startswith("p") for name in self.formula.names)
        if facet.line and is_uniform:
            diffusivity = equation.evaluate(self.formula, facet.left)
            return -diffusivity * gradient_along_line(facet, equation.index)
        return super().high_order_flux(equation, facet)

    def towards_wall(self, equation: Equation, inside: Point) -> Operand:
        """D in a cell at the boundary."""
        return equation.evaluate(self.formula, inside)

    def diffusive_formulas(self, species: str) -> list[Expression]:
        return [self.formula]

    def diffusivities(self, equation: Equation, facet: Facet) -> Diffusivities:
        mean = self._mean(equation, facet)
        follows_itself = any(equation.species in term.signals for term in equation.terms)
        if equation.species not in self.formula.names and not follows_itself:
            return Diffusivities(mean, mean, mean)

        # The flux is nonlinear, and its slope by either value is D at that value.
        left = self._on_facet(equation, facet, [(facet.left.state, 1)])
        right = self._on_facet(equation, facet, [(facet.right.state, 1)])
        return Diffusivities(mean, left, right)

    def mode_row(self, species: str, evaluate: Evaluate) -> ModeRow:
        """-d mu, on the diagonal of (6.1)."""
        return ModeRow(transport={species: evaluate(self.formula)})

    def _mean(self, equation: Equation, facet: Facet) -> Operand:
        """D over the values between the cells. The flux is then a difference of its integral."""
        return self._on_facet(equation, facet, self._samples(equation, facet))

    def _samples(self, equation: Equation, facet: Facet) -> Samples:
        return [(facet.between(share), weight) for share, weight in equation.rule(self.formula)]

    def _on_facet(self, equation: Equation, facet: Facet, samples: Samples) -> Operand:
        return equation.on_facet(self.formula, facet, samples)


def scharfetter_gummel_factor(equation: Equation, facet: Facet, diffusivity: Operand) -> Operand:
    """The share of the two-point flux that is kept. It is 1 in the paper's scheme.

    The exponential flux of Scharfetter and Gummel (1969) is upwinding with its numerical diffusion
    taken back. So it is here that diffusion depends on the other terms, through their speed.
    """
    speed = equation.speed(facet) if equation.exponential else None
    if speed is None:
        return 1
    cell_peclet_number = speed / (diffusivity * facet.transmissibility + TINY)
    return _bernoulli(equation.algebra, cell_peclet_number)


def _bernoulli(algebra: Algebra, x: Operand) -> Operand:
    """x / (exp(x) - 1) for x >= 0, by its series where the quotient would cancel."""
    # Both branches are worked out, so each gets an argument at which it is finite.
    small = algebra.smaller(x, algebra.number(0.1))
    large = algebra.smaller(algebra.larger(x, algebra.number(0.1)), algebra.number(200))

    square = small * small
    even_terms = square * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    series = 1 - small / 2 + even_terms
    quotient = large / (algebra.functions["exp"](large) - 1)
    return algebra.switch(0.1 - x, series, quotient)
