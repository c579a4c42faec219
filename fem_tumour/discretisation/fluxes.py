"""The flux through a facet, per unit of area, from its left cell to its right one. Operands are UFL or SymPy alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fem_tumour.discretisation.quadrature import MIDDLE, Rule, rule_for
from fem_tumour.discretisation.reduced_model import BoundTerms, Point, varies_in_space
from fem_tumour.model.algebra import Algebra
from fem_tumour.model.expression import Expression

# Keeps 0/0 and its derivative finite where a species is absent.
_TINY = 1e-100
# Taxis into a cell fades out over this last share of its room under a ceiling.
_CROWDED = 1e-3


@dataclass(frozen=True)
class Facet:
    left: Point
    right: Point
    transmissibility: Any
    """One over the distance between the centroids, along the normal."""
    share: Any
    """The part of that distance that lies in the left cell."""
    skew: Sequence[Any] | None
    """For each species, what the two-point difference lacks of the normal gradient. None on orthogonal cells."""

    def difference(self, i: int) -> Any:
        return self.transmissibility * (self.right.state[i] - self.left.state[i])

    def gradient(self, i: int) -> Any:
        return self.difference(i) if self.skew is None else self.difference(i) + self.skew[i]

    def between(self, share: float) -> list[Any]:
        """The species at this share of the way from their left values to their right ones."""
        return [
            (1 - share) * left + share * right
            for left, right in zip(self.left.state, self.right.state)
        ]


def flux(terms: BoundTerms, facet: Facet, i: int) -> Any:
    """Centred diffusion and upwind taxis of species i."""
    diffusion = diffusivity(terms, facet, i)
    total = 0 if facet.skew is None else -diffusion * _limited_skew(terms, facet, i, diffusion, 1)
    if not terms.terms.species[i].taxis:
        return total - diffusion * facet.difference(i)
    forward, backward = velocities(terms, facet, i)
    if terms.terms.exponential:
        # Scharfetter-Gummel is upwinding with its numerical diffusion taken back.
        peclet = (forward - backward) / (diffusion * facet.transmissibility + _TINY)
        kept = _bernoulli(terms.algebra, peclet)
        if terms.terms.squeezed:
            total = -diffusion * _limited_skew(terms, facet, i, diffusion, kept)
        diffusion = diffusion * kept
    return (
        total
        - diffusion * facet.difference(i)
        + forward * facet.left.state[i]
        + backward * facet.right.state[i]
    )


def diffusivity(terms: BoundTerms, facet: Facet, i: int) -> Any:
    """The mean of D over the values between the two cells, which makes the flux a difference of its integral."""
    formula = terms.terms.species[i].diffusion
    return _across(
        terms,
        facet,
        formula,
        [(facet.between(share), weight) for share, weight in _rule(terms, formula, i)],
    )


def stiffness(terms: BoundTerms, facet: Facet, i: int) -> Any:
    """The largest diffusivity that a small change of either value meets. It bounds an explicit step."""
    species, algebra = terms.terms.species[i], terms.algebra
    own_sensitivity = dict(species.taxis).get(i)

    def at(state: Sequence[Any]) -> Any:
        diffusion = _across(terms, facet, species.diffusion, [(state, 1)])
        if own_sensitivity is None:
            return diffusion
        # A species that flees from itself diffuses.
        return diffusion + algebra.positive_part(
            -_across(terms, facet, own_sensitivity, [(state, 1)]) * state[i]
        )

    if own_sensitivity is None and f"c{i}" not in species.diffusion.names:
        return diffusivity(terms, facet, i)
    return algebra.larger(
        diffusivity(terms, facet, i), algebra.larger(at(facet.left.state), at(facet.right.state))
    )


def velocities(terms: BoundTerms, facet: Facet, i: int) -> tuple[Any, Any]:
    """The positive part of the taxis velocity, which carries the left value, and its negative part.

    A sensitivity sees its signal at the facet, and every other species in the cell that receives. So `chi*(1 - n)`
    stops a full cell from filling further. Where a species is its own signal, the sensitivity is a mean as D is.
    """
    species, algebra = terms.terms.species[i], terms.algebra

    def towards(receiver: Point) -> Any:
        velocity = 0
        for signal, sensitivity in species.taxis:
            samples = [
                (
                    [
                        *receiver.state[:signal],
                        facet.between(share)[signal],
                        *receiver.state[signal + 1 :],
                    ],
                    weight,
                )
                for share, weight in (_rule(terms, sensitivity, i) if signal == i else MIDDLE)
            ]
            velocity += _across(terms, facet, sensitivity, samples) * facet.gradient(signal)
        if species.ceiling is None:
            return velocity
        room = algebra.positive_part(1 - receiver.state[i] / terms(species.ceiling, receiver))
        return velocity * algebra.smaller(room / _CROWDED, algebra.number(1))

    rightward, leftward = towards(facet.right), towards(facet.left)
    return algebra.positive_part(rightward), algebra.switch(leftward, algebra.number(0), leftward)


def outflows(
    terms: BoundTerms, kind: int, inside: Point, transmissibility: Any, skew: Sequence[Any] | None
) -> list:
    """The flux of each species out through a boundary facet: that of an interior facet to a point on the boundary."""
    conditions, zero = terms.terms.boundary_kinds[kind], terms.algebra.number(0)
    given = [terms(condition[1], inside) if condition else zero for condition in conditions]
    fixed = [condition is not None and condition[0] == "value" for condition in conditions]
    surface = [
        given[i]
        if fixed[i]
        else value + given[i] / (terms(species.diffusion, inside) * transmissibility + _TINY)
        for i, (value, species) in enumerate(zip(inside.state, terms.terms.species))
    ]
    skew = skew and [value if is_fixed else zero for value, is_fixed in zip(skew, fixed)]
    facet = Facet(
        inside, replace(inside, state=surface), transmissibility, terms.algebra.number(1), skew
    )
    return [flux(terms, facet, i) if fixed[i] else -given[i] for i in range(len(conditions))]


def _rule(terms: BoundTerms, coefficient: Expression, i: int) -> Rule:
    return rule_for(coefficient, f"c{i}", terms.terms.species[i].points)


def _across(
    terms: BoundTerms,
    facet: Facet,
    formula: Expression,
    samples: Sequence[tuple[Sequence[Any], float]],
) -> Any:
    """A coefficient on the facet, as a weighted mean over some states.

    Two cells in series give the harmonic mean, which is exact across a jump.
    """

    def in_cell(cell: Point) -> Any:
        values = [terms(formula, replace(cell, state=state)) for state, _ in samples]
        return (
            values[0]
            if len(values) == 1
            else sum(weight * value for (_, weight), value in zip(samples, values))
        )

    left = in_cell(facet.left)
    if not varies_in_space(formula):
        return left
    right = in_cell(facet.right)
    mean = left * right / (facet.share * right + (1 - facet.share) * left)
    return terms.algebra.switch(-left * right, terms.algebra.number(0), mean)


def _limited_skew(terms: BoundTerms, facet: Facet, i: int, diffusion: Any, kept: Any) -> Any:
    """The correction, bounded by what the giving cell holds and by the room in the receiving one."""
    assert facet.skew is not None
    if terms.terms.squeezed:
        return _limited_skew_if_squeezed(terms, facet, i, kept)
    algebra, skew, left, right = (
        terms.algebra,
        facet.skew[i],
        facet.left.state[i],
        facet.right.state[i],
    )
    available = algebra.switch(skew, right, left)
    if (ceiling := terms.terms.species[i].ceiling) is not None:
        available = algebra.smaller(
            available, terms(ceiling, facet.left) - algebra.switch(skew, left, right)
        )
    bound = (
        facet.transmissibility
        * algebra.positive_part(available)
        * _share_of_potential(terms, facet, i, diffusion)
    )
    return skew * bound / algebra.functions["sqrt"](bound * bound + skew * skew + _TINY)


def _share_of_potential(terms: BoundTerms, facet: Facet, i: int, diffusion: Any) -> Any:
    """The integral of D from 0 to the giving cell's value, over that value times the facet's D. It is at most 1.

    Behind a sharp front the fitted gradient feels the drop to 0, and a steep D would turn that into a large flux.
    With this factor the correction is no more than the flux into an empty neighbour.
    """
    assert facet.skew is not None
    algebra, formula = terms.algebra, terms.terms.species[i].diffusion
    if (rule := _rule(terms, formula, i)) == MIDDLE:
        return 1
    giver = [
        algebra.switch(facet.skew[i], right, left)
        for left, right in zip(facet.left.state, facet.right.state)
    ]
    mean = _across(
        terms,
        facet,
        formula,
        [([share * value for value in giver], weight) for share, weight in rule],
    )
    # Beside an empty cell the ratio is 1, and rounding must not choose the side of the kink.
    return algebra.smaller(mean / (diffusion + _TINY), algebra.number(1 + 1e-9))


def _limited_skew_if_squeezed(terms: BoundTerms, facet: Facet, i: int, kept: Any) -> Any:
    """On thin cells the correction all but cancels the two-point flux, and the least change to it makes a large flux.

    So it is left alone up to T times the mean of the two values. The giving cell can afford that, since the two-point
    flux, of which the share `kept` acts, brings it T times the other's value.
    """
    assert facet.skew is not None
    algebra, skew = terms.algebra, facet.skew[i]
    giver = algebra.switch(skew, facet.right.state[i], facet.left.state[i])
    receiver = algebra.switch(skew, facet.left.state[i], facet.right.state[i])
    available, returning = giver, receiver
    if (ceiling := terms.terms.species[i].ceiling) is not None:
        available = algebra.smaller(available, terms(ceiling, facet.left) - receiver)
        returning = algebra.smaller(returning, terms(ceiling, facet.left) - giver)
    margin = facet.transmissibility * algebra.positive_part(available) / 2
    # With the whole of `returning`, empty cells ahead of a front would stay at 0, and many steps would fall below it.
    free = facet.transmissibility * algebra.positive_part(returning) * kept / 2 + margin
    return saturated(algebra, skew, free, margin)


def saturated(algebra: Algebra, x: Any, free: Any, margin: Any) -> Any:
    """x itself up to the size `free`. From there it bends smoothly, and never passes `free + margin`."""
    core = algebra.switch(x - free, free, algebra.switch(-x - free, -free, x))
    excess = x - core
    return core + excess * margin / algebra.functions["sqrt"](
        margin * margin + excess * excess + _TINY
    )


def _bernoulli(algebra: Algebra, x: Any) -> Any:
    """x / (exp(x) - 1) for x >= 0, by its series where the quotient would cancel."""
    small = algebra.smaller(x, algebra.number(0.1))
    large = algebra.smaller(algebra.larger(x, algebra.number(0.1)), algebra.number(200))
    square = small * small
    series = (
        1
        - small / 2
        + square * (1 / 12 - square * (1 / 720 - square * (1 / 30240 - square / 1209600)))
    )
    return algebra.switch(0.1 - x, series, large / (algebra.functions["exp"](large) - 1))
