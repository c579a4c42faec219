"""The Dirichlet boundary condition: a species has a given value on the boundary."""

from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.boundary_condition import Condition
from fem_tumour.model.terms.equation import Equation
from fem_tumour.model.terms.operands import Facet, Point


class Dirichlet(Condition):
    """`c = { value = 1 }`."""

    kind = "value"
    fixes_value = True

    def boundary_value(
        self, equation: Equation, inside: Point, transmissibility: Operand
    ) -> Operand:
        return equation.evaluate(self.formula, inside)

    def outflow(self, equation: Equation, facet: Facet) -> Operand:
        """The flux of all the species' terms, as through an interior facet."""
        return equation.flux(facet)
