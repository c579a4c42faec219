"""`taxis_flux = "high-order"`: the paper's flux, plus as much of a better one as keeps the bounds.

On Cartesian cells, a central two-point flux between cells m apart has an error in even powers of
m h. So a sum over m = 1 ... REACH with Richardson's weights is of the order 2 REACH, for any term.
A facet takes the fluxes of all the pairs that lie on either side of it, which conserves mass. See
LeFloch, Mercier and Rohde, SIAM J. Numer. Anal. 40 (2002). The values are then those at the
centroids, and discretisation/grid_values.py turns them into means.

On simplices, an advected value is extrapolated to the facet, which is of order 2.

The limiter is flux correction (Boris and Book, 1973) with no step in time in it: the change to the
paper's flux may take from a cell no faster than that flux itself could. It takes nothing from a
*trace*, which is too small for Newton's method to see. A flux that is not linear there would leave
noise, and take the tail of a front through 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import comb
from typing import TYPE_CHECKING

from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.operands import Facet

if TYPE_CHECKING:
    from fem_tumour.model.terms.equation import Equation

REACH = 4
"""On Cartesian cells, a flux reads so many cells on either side of its facet."""

CENTRAL_SHARE = 1 / 3
"""On simplices, this share of a facet's value is interpolated, and the rest is extrapolated.

It is van Leer's kappa. On even cells in one dimension, 1/3 gives order 3.
"""


def pairs_across(facet: Facet) -> Iterator[tuple[Facet, float]]:
    """Each pair of cells of the line that has the facet between it, and the weight of its flux."""
    for apart in range(1, REACH + 1):
        for first in range(REACH - apart, REACH):
            pair = replace(
                facet,
                left=facet.line[first],
                right=facet.line[first + apart],
                transmissibility=facet.transmissibility / apart,
            )
            yield pair, _richardson_weight(apart) / apart


def gradient_along_line(facet: Facet, i: int) -> Operand:
    """The sum of the differences of species i over `pairs_across`, in fewer operations."""
    weights = [
        sum(_richardson_weight(apart) / apart**2 for apart in range(distance, REACH + 1))
        for distance in range(1, REACH + 1)
    ]
    return _sum_of_differences(facet, i, weights)


def upwind_bias(facet: Facet, i: int) -> Operand:
    """The upwind value of species i less the central one, for a flow from left to right.

    Along a line it is a difference of the order 2 REACH - 1, which damps only the shortest waves.
    """
    if not facet.line:
        return facet.share * (facet.left.state[i] - facet.right.state[i])

    scale = REACH * comb(2 * REACH, REACH)
    weights = [
        (-1) ** distance * comb(2 * REACH - 1, REACH - distance) / scale
        for distance in range(1, REACH + 1)
    ]
    return _sum_of_differences(facet, i, weights) / facet.transmissibility


def extrapolated_ways(
    from_left: Operand, from_right: Operand, share: Operand
) -> tuple[Operand, Operand]:
    """Of the vectors from the two centroids to their facet, what the interpolation leaves over."""
    interpolated = CENTRAL_SHARE * (from_left - from_right)
    return from_left - share * interpolated, from_right + (1 - share) * interpolated


def limited(equation: Equation, facet: Facet, low: Operand, high: Operand) -> Operand:
    """The flux `high`, as far as it differs from `low` by no more than the cells can afford."""
    algebra = equation.algebra
    if equation.signed:
        change = high - low
        if equation.smoothness is not None:
            for cell in (facet.left, facet.right):
                change *= equation.evaluate(equation.smoothness, cell)
        return low + change

    speed = equation.speed(facet)
    conductance = 0 if speed is None else speed
    if facet.line:
        conductance += equation.mean_diffusivity(facet) * facet.transmissibility
    if equation.smoothness is not None:
        for cell in (facet.left, facet.right):
            conductance *= equation.evaluate(equation.smoothness, cell)

    def most_moved(giver: Operand, receiver: Operand) -> Operand:
        assert equation.trace is not None
        giver = giver - equation.evaluate(equation.trace, facet.left)
        if equation.ceiling is not None:
            room = equation.evaluate(equation.ceiling, facet.left) - receiver
            giver = algebra.smaller(giver, room)
        return conductance * algebra.larger(giver, algebra.number(0))

    left = facet.left.state[equation.index]
    right = facet.right.state[equation.index]
    least = low - most_moved(right, left)
    most = low + most_moved(left, right)
    # On a tie, as in empty tissue, the derivative is that of a bound, which keeps the sign.
    return algebra.smaller(most, algebra.larger(least, high))


def _richardson_weight(apart: int) -> float:
    """For REACH = 2 they are 4/3 and -1/3."""
    return 2 * (-1) ** (apart + 1) * comb(2 * REACH, REACH - apart) / comb(2 * REACH, REACH)


def _sum_of_differences(facet: Facet, i: int, weights: Sequence[float]) -> Operand:
    """T times the weighted differences across the facet, from its own two cells outward."""
    leftward = reversed(facet.line[:REACH])
    rightward = facet.line[REACH:]
    return sum(
        weight * facet.transmissibility * (right.state[i] - left.state[i])
        for weight, left, right in zip(weights, leftward, rightward)
    )
