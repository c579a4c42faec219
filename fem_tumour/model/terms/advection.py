"""The upwind flux, for any term that carries a species along at a velocity."""

from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.equation import Equation
from fem_tumour.model.terms.high_order import CENTRAL_SHARE, upwind_bias
from fem_tumour.model.terms.operands import Facet, Point
from fem_tumour.model.terms.term import Term

# The flow into a cell fades out over this last share of its room under a ceiling.
_FADE = 1e-3


class Advection(Term):
    """-div(c velocity). A subclass gives the velocity."""

    def velocity(self, equation: Equation, facet: Facet, receiver: Point) -> Operand:
        """Its component along the normal from left to right: a in the paper.

        It is asked for twice, since it may depend on which of the two cells would receive.
        """
        raise NotImplementedError

    def flux(self, equation: Equation, facet: Facet) -> Operand:
        """a times the upwind value (3.6), which is the left one where a is positive."""
        rightward, leftward = self._signed_parts(equation, facet)
        left = facet.left.state[equation.index]
        right = facet.right.state[equation.index]
        return rightward * left + leftward * right

    def central_flux(self, equation: Equation, facet: Facet) -> Operand:
        """a times the value that is interpolated to the facet."""
        left = facet.left.state[equation.index]
        right = facet.right.state[equation.index]
        velocity = self.velocity(equation, facet, interpolated(facet))
        if facet.line:
            return velocity / 2 * (left + right)
        return velocity * (left + facet.share * (right - left))

    def high_order_flux(self, equation: Equation, facet: Facet) -> Operand:
        algebra = equation.algebra
        if facet.extrapolation is not None:
            return self._extrapolated_flux(equation, facet)

        # Beyond a cell Péclet number of 2, diffusion no longer damps a central flux's ripples.
        damped_speed = 2 * equation.mean_diffusivity(facet) * facet.transmissibility
        excess = algebra.larger(self.speed(equation, facet) - damped_speed, algebra.number(0))
        central = super().high_order_flux(equation, facet)
        return central + excess * upwind_bias(facet, equation.index)

    def speed(self, equation: Equation, facet: Facet) -> Operand:
        rightward, leftward = self._signed_parts(equation, facet)
        return rightward - leftward

    def _extrapolated_flux(self, equation: Equation, facet: Facet) -> Operand:
        """a times the value that the upwind cell has on the facet, as in van Leer's MUSCL."""
        assert facet.extrapolation is not None
        i = equation.index
        from_left, from_right = (added[i] for added in facet.extrapolation)
        left, right = facet.left.state[i], facet.right.state[i]

        rise = CENTRAL_SHARE * (right - left)
        left_value = left + facet.share * rise + from_left
        right_value = right - (1 - facet.share) * rise + from_right
        velocity = self.velocity(equation, facet, interpolated(facet))
        return velocity * equation.algebra.switch(velocity, left_value, right_value)

    def _signed_parts(self, equation: Equation, facet: Facet) -> tuple[Operand, Operand]:
        """max(a, 0) and min(a, 0)."""
        algebra = equation.algebra
        to_right = self.velocity(equation, facet, facet.right) * fade(equation, facet.right)
        to_left = self.velocity(equation, facet, facet.left) * fade(equation, facet.left)
        negative_part = algebra.switch(to_left, algebra.number(0), to_left)
        return algebra.positive_part(to_right), negative_part


def interpolated(facet: Facet) -> Point:
    """The values of the two cells, interpolated."""
    pairs = zip(facet.left.fields, facet.right.fields)
    fields = [(1 - facet.share) * left + facet.share * right for left, right in pairs]
    return Point(facet.between(facet.share), fields)


def fade(equation: Equation, receiver: Point) -> Operand:
    """A factor that is 1 until the receiving cell is all but full, and 0 at its ceiling."""
    if equation.ceiling is None:
        return 1
    algebra = equation.algebra
    ceiling = equation.evaluate(equation.ceiling, receiver)
    room = algebra.positive_part(1 - receiver.state[equation.index] / ceiling)
    return algebra.smaller(room / _FADE, algebra.number(1))
