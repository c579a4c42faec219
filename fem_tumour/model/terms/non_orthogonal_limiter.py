"""Limits the non-orthogonal correction of the diffusive flux.

On triangles and tetrahedra, the line d between two centroids is not normal to their facet. Then

    grad(c) . n  =  T (c_right - c_left)  +  (n - T d) . grad(c),

and the last term is the non-orthogonal correction. It is 0 on the paper's Cartesian cells.
discretisation/least_squares_gradient.py fits the gradient in it, and discretisation/multipoint.py
takes its place on squeezed cells.

As it comes, the correction can take from a cell more than that holds. The limiters here keep a
species between 0 and its ceiling, and leave small departures from a uniform state alone.
"""

from fem_tumour.model.algebra import Algebra, Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.terms.equation import Equation
from fem_tumour.model.terms.operands import TINY, Facet
from fem_tumour.model.terms.quadrature import MIDPOINT_RULE


def limited_correction(
    equation: Equation, facet: Facet, diffusion: Expression, diffusivity: Operand
) -> Operand:
    """The correction, bounded by what the giving cell holds and by the room in the receiving one.

    `diffusion` is the formula of D, and `diffusivity` its mean on the facet.
    """
    assert facet.correction is not None
    algebra = equation.algebra
    giver, receiver = _giver_and_receiver(equation, facet)

    available = giver[equation.index]
    if equation.ceiling is not None:
        ceiling = equation.evaluate(equation.ceiling, facet.left)
        available = algebra.smaller(available, ceiling - receiver[equation.index])

    bound = facet.transmissibility * algebra.positive_part(available)
    bound *= _kirchhoff_share(equation, facet, diffusion, diffusivity, giver)
    return _softly_bounded(algebra, facet.correction[equation.index], bound)


def limited_correction_on_squeezed_cells(
    equation: Equation, facet: Facet, kept: Operand
) -> Operand:
    """The correction, left alone up to T times the mean of the two values.

    On thin cells it all but cancels the two-point flux, and the least change to it makes a large
    flux. The giving cell can afford so much, since the two-point flux, of which the share `kept`
    acts, brings it T times the other's value.
    """
    assert facet.correction is not None
    algebra = equation.algebra
    giver, receiver = (state[equation.index] for state in _giver_and_receiver(equation, facet))

    available = giver
    returning = receiver
    if equation.ceiling is not None:
        ceiling = equation.evaluate(equation.ceiling, facet.left)
        available = algebra.smaller(available, ceiling - receiver)
        returning = algebra.smaller(returning, ceiling - giver)

    margin = facet.transmissibility * algebra.positive_part(available) / 2
    # With the whole of `returning`, empty cells ahead of a front would stay at 0, and many steps
    # would fall below it.
    free = facet.transmissibility * algebra.positive_part(returning) * kept / 2 + margin
    return saturated(algebra, facet.correction[equation.index], free, margin)


def saturated(algebra: Algebra, x: Operand, free: Operand, margin: Operand) -> Operand:
    """x itself up to the size `free`. From there it bends, and never passes `free + margin`."""
    clipped = algebra.switch(x - free, free, algebra.switch(-x - free, -free, x))
    return clipped + _softly_bounded(algebra, x - clipped, margin)


def _softly_bounded(algebra: Algebra, x: Operand, bound: Operand) -> Operand:
    """Close to x while that is small, and never larger in size than `bound`."""
    return x * bound / algebra.functions["sqrt"](bound * bound + x * x + TINY)


def _giver_and_receiver(equation: Equation, facet: Facet) -> tuple[list[Operand], list[Operand]]:
    """The states of the two cells. A positive correction moves the species from right to left."""
    assert facet.correction is not None
    correction = facet.correction[equation.index]
    pairs = list(zip(facet.left.state, facet.right.state))
    giver = [equation.algebra.switch(correction, right, left) for left, right in pairs]
    receiver = [equation.algebra.switch(correction, left, right) for left, right in pairs]
    return giver, receiver


def _kirchhoff_share(
    equation: Equation,
    facet: Facet,
    diffusion: Expression,
    diffusivity: Operand,
    giver: list[Operand],
) -> Operand:
    """The mean of D from 0 to the giving cell's value, over the facet's D. It is at most 1.

    Behind a sharp front the fitted gradient feels the drop to 0, and a steep D would turn that into
    a large flux. With this factor the correction is no more than the flux into an empty neighbour.
    """
    rule = equation.rule(diffusion)
    if rule == MIDPOINT_RULE:
        return 1

    def scaled(share: float) -> list[Operand]:
        return [share * value for value in giver]

    samples = [(scaled(share), weight) for share, weight in rule]
    ratio = equation.on_facet(diffusion, facet, samples) / (diffusivity + TINY)
    # Beside an empty cell the ratio is 1, and rounding must not choose the side of the kink.
    return equation.algebra.smaller(ratio, equation.algebra.number(1 + 1e-9))
