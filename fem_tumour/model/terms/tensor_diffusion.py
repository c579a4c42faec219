"""Diffusion with a tensor, div(D grad c), as along the fibres of white matter.

Through a facet with the normal n, the flux is -D n . grad(c). Split D n into its part along the
normal, with the size d = n . D n, and the rest, which lies in the facet:

    flux = -d (grad(c) . n + s . grad(c)),      s = D n / d - n.

The first part is the flux of a scalar diffusivity d. The second joins the non-orthogonal
correction, and is limited with it, so the species keeps its bounds.

Between two unlike cells, ask that the flux and the value on the facet be the same from either side.
That makes d the harmonic mean and s the arithmetic one, which is exact across a jump.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

from fem_tumour.errors import InputError
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression, call, number
from fem_tumour.model.terms.diffusion import Diffusion, scharfetter_gummel_factor
from fem_tumour.model.terms.equation import Equation, Samples, total
from fem_tumour.model.terms.non_orthogonal_limiter import limited_correction_on_squeezed_cells
from fem_tumour.model.terms.operands import TINY, Evaluate, Facet, Point
from fem_tumour.model.terms.term import ModeRow, Term
from fem_tumour.model.values import write_value

# Where fibres lie in the facet, d and D n are both rounding. This share of the trace outweighs it.
_ROUNDING = 1e-13


def entry_key(row: int, column: int) -> str:
    return f"{Diffusion.key}[{row}][{column}]"


@dataclass(frozen=True)
class TensorDiffusion(Diffusion):
    """`diffusion = [[1, 0.6], [0.6, 0.5]]`. diffusion_entry.py reads it.

    `formulas` has no entry that is written as 0 off the diagonal, and none below the diagonal that
    is written as its mirror image is.
    """

    uses_normal = True

    axes: int = 3
    fits_any_domain: bool = False
    """Whether a domain with fewer axes takes the first of the tensor's, as it does of a scan."""

    @property
    def formula(self) -> Expression:
        """The mean of the eigenvalues, which serves where a typical size will do."""
        diagonal = [self.formulas[entry_key(axis, axis)] for axis in range(self.axes)]
        return call("/", call("+", *diagonal), number(self.axes)) if diagonal[1:] else diagonal[0]

    def entry(self, row: int, column: int) -> Expression | None:
        """Its formula, or None for 0."""
        mirrored = self.formulas.get(entry_key(column, row))
        return self.formulas.get(entry_key(row, column), mirrored)

    def write(self) -> object:
        axes = range(self.axes)
        return self.written or [
            [write_value(self.entry(row, column) or number(0)) for column in axes] for row in axes
        ]

    def check_axes(self, axes: int, place: str) -> None:
        if axes != self.axes and not self.fits_any_domain:
            raise InputError(
                f"{place} is a {self.axes} x {self.axes} tensor, and the domain lies in {axes}D. "
                f"Give a {axes} x {axes} one."
            )

    def uses_gradient(self, on_grid: bool) -> bool:
        return not on_grid or len(self.formulas) > self.axes

    def flux(self, equation: Equation, facet: Facet) -> Operand:
        if facet.mean_gradient is None:
            return super().flux(equation, facet)

        diffusivity = self._mean(equation, facet)
        kept = scharfetter_gummel_factor(equation, facet, diffusivity)
        correction = _limited(equation, facet, self._correction(equation, facet), kept)
        return -diffusivity * (kept * facet.difference(equation.index) + correction)

    def flux_from_limiter(self, equation: Equation, facet: Facet) -> Operand:
        """`flux`, less what it would be without the limiter."""
        diffusivity = self._mean(equation, facet)
        kept = scharfetter_gummel_factor(equation, facet, diffusivity)
        correction = self._correction(equation, facet)
        return diffusivity * (correction - _limited(equation, facet, correction, kept))

    def high_order_flux(self, equation: Equation, facet: Facet) -> Operand:
        return Term.high_order_flux(self, equation, facet)

    def towards_wall(self, equation: Equation, inside: Point) -> Operand:
        facet = Facet(inside, inside, 1, 1, None, inside.normal)
        return self._across(equation, facet, inside, [(inside.state, 1)])

    def diffusive_formulas(self, species: str) -> list[Expression]:
        return list(self.formulas.values())

    def mode_row(self, species: str, evaluate: Evaluate) -> ModeRow:
        raise InputError(
            f"species.{species}.diffusion is a tensor, so a mode's growth depends on its "
            "direction, and the analysis knows only wavelengths. To analyse waves along one axis, "
            "give each species its diffusivity along that axis."
        )

    def _correction(self, equation: Equation, facet: Facet) -> Operand:
        """s . grad(c), plus the non-orthogonal correction."""
        samples = self._samples(equation, facet)
        left = self._sideways_gradient(equation, facet, facet.left, samples)
        right = self._sideways_gradient(equation, facet, facet.right, samples)
        sideways = right + facet.share * (left - right)
        return sideways if facet.correction is None else sideways + facet.correction[equation.index]

    def _on_facet(self, equation: Equation, facet: Facet, samples: Samples) -> Operand:
        """The harmonic mean of n . D n."""
        left = self._across(equation, facet, facet.left, samples)
        right = self._across(equation, facet, facet.right, samples)
        if not any(name[0] == "f" for each in self.formulas.values() for name in each.names):
            return left
        return left * right / (facet.share * right + (1 - facet.share) * left + TINY)

    def _across(self, equation: Equation, facet: Facet, cell: Point, samples: Samples) -> Operand:
        """d = n . D n in one cell."""
        pairs = zip(self._conormal(equation, facet, cell, samples), facet.normal)
        return equation.algebra.positive_part(total(a * b for a, b in pairs))

    def _sideways_gradient(
        self, equation: Equation, facet: Facet, cell: Point, samples: Samples
    ) -> Operand:
        """s . grad(c), with the s of one cell."""
        assert facet.mean_gradient is not None
        across = self._across(equation, facet, cell, samples)
        conormal = self._conormal(equation, facet, cell, samples)
        parts = zip(conormal, facet.normal, facet.mean_gradient[equation.index])
        sideways = total((part - across * normal) * slope for part, normal, slope in parts)

        diagonal = [self.formulas[entry_key(axis, axis)] for axis in range(self.axes)]
        trace = total(_mean_in(equation, formula, cell, samples) for formula in diagonal)
        return sideways / (across + _ROUNDING * trace + TINY)

    def _conormal(
        self, equation: Equation, facet: Facet, cell: Point, samples: Samples
    ) -> list[Operand]:
        """D n in one cell."""
        conormal: list[Operand] = [0] * self.axes
        for row, column in product(range(self.axes), repeat=2):
            if formula := self.entry(row, column):
                conormal[row] += _mean_in(equation, formula, cell, samples) * facet.normal[column]
        return conormal


def _limited(equation: Equation, facet: Facet, correction: Operand, kept: Operand) -> Operand:
    """Strong anisotropy is to the flux what squeezed cells are, so it takes their limiter."""
    if equation.signed:
        return correction
    corrected = replace(facet, correction=[correction] * len(facet.left.state))
    return limited_correction_on_squeezed_cells(equation, corrected, kept)


def _mean_in(equation: Equation, formula: Expression, cell: Point, samples: Samples) -> Operand:
    if not any(name.startswith("c") for name in formula.names):
        return equation.evaluate(formula, cell)
    return total(
        weight * equation.evaluate(formula, replace(cell, state=state)) for state, weight in samples
    )
