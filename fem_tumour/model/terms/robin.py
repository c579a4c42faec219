"""Neumann and Robin boundary conditions: a species enters at a given rate."""

from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.boundary_condition import Condition
from fem_tumour.model.terms.diffusion import Diffusion
from fem_tumour.model.terms.equation import Equation
from fem_tumour.model.terms.operands import TINY, Facet, Point


class Robin(Condition):
    """`c = { influx = "k*(1 - c)" }`, per unit of area and time.

    The formula sees the species in the cell at the boundary. If it holds none, the condition is a
    Neumann condition.
    """

    kind = "influx"
    fixes_value = False

    def boundary_value(
        self, equation: Equation, inside: Point, transmissibility: Operand
    ) -> Operand:
        """The value from which diffusion would bring in the influx."""
        (diffusion,) = (term for term in equation.terms if isinstance(term, Diffusion))
        conductance = equation.evaluate(diffusion.formula, inside) * transmissibility
        influx = equation.evaluate(self.formula, inside)
        return inside.state[equation.index] + influx / (conductance + TINY)

    def outflow(self, equation: Equation, facet: Facet) -> Operand:
        return -equation.evaluate(self.formula, facet.left)
