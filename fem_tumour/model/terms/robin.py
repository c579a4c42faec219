"""Neumann and Robin boundary conditions: a species enters at a given rate."""

from dataclasses import replace

from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.boundary_condition import Condition
from fem_tumour.model.terms.diffusion import Diffusion
from fem_tumour.model.terms.equation import Equation
from fem_tumour.model.terms.operands import TINY, Facet, Point


class Robin(Condition):
    """`c = { influx = "k*(1 - c)" }`, per unit of area and time.

    The formula sees the species in the cell at the boundary, which is of order 1. Under the
    high-order flux it sees its own species on the boundary itself. If it holds none, the condition
    is a Neumann condition.
    """

    kind = "influx"
    fixes_value = False

    def boundary_value(
        self, equation: Equation, inside: Point, transmissibility: Operand
    ) -> Operand:
        """The value from which diffusion would bring in the influx."""
        conductance = _conductance(equation, inside, transmissibility)
        influx = self._influx(equation, inside, conductance)
        return inside.state[equation.index] + influx / (conductance + TINY)

    def outflow(self, equation: Equation, facet: Facet) -> Operand:
        conductance = _conductance(equation, facet.left, facet.transmissibility)
        return -self._influx(equation, facet.left, conductance)

    def _influx(self, equation: Equation, inside: Point, conductance: Operand) -> Operand:
        in_cell = equation.evaluate(self.formula, inside)
        if not (equation.high_order and equation.species in self.formula.names):
            return in_cell

        # The boundary value and the influx depend on each other. One step of Steffensen's method
        # finds both, exactly so if the formula is linear.
        algebra = equation.algebra
        divisor = algebra.switch(-conductance, algebra.number(1), conductance + TINY)
        state = list(inside.state)
        state[equation.index] = algebra.positive_part(state[equation.index] + in_cell / divisor)
        on_boundary = equation.evaluate(self.formula, replace(inside, state=state))

        square = in_cell * in_cell
        damping = algebra.larger(2 * square - in_cell * on_boundary, square / 2)
        return algebra.switch(-conductance, in_cell, in_cell * (square + TINY) / (damping + TINY))


def _conductance(equation: Equation, inside: Point, transmissibility: Operand) -> Operand:
    """That of diffusion, from the cell's centroid to the boundary."""
    (diffusion,) = (term for term in equation.terms if isinstance(term, Diffusion))
    return diffusion.towards_wall(equation, inside) * transmissibility
