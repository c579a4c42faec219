"""Advection, -div(c velocity): a flow carries the species along."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from fem_tumour.errors import InputError
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import parse
from fem_tumour.model.terms.advection import Advection, fade, interpolated
from fem_tumour.model.terms.components import as_list
from fem_tumour.model.terms.equation import Equation, total, varies_in_space
from fem_tumour.model.terms.operands import Evaluate, Facet, Point
from fem_tumour.model.terms.term import ModeRow, Term
from fem_tumour.model.values import write_value

# The slope of a velocity by its own species is taken over this share of the species' value.
_SLOPE_SPAN = 1 / 128


@dataclass(frozen=True)
class Velocity(Advection):
    """`velocity = ["-y", "x"]`. It may depend on the species, the place and the time."""

    key = "velocity"
    uses_normal = True

    on_walls: Mapping[str, Expression] = field(default_factory=dict)
    """In a run: the formulas in x, y and z, for a wall that the flow crosses."""

    @classmethod
    def read(cls, entry: object, place: str) -> Self:
        components = as_list(entry)
        if components is None or not 1 <= len(components) <= 3:
            raise InputError(
                f'{place} must be a list with a formula for each axis, such as ["-y", "x"].'
            )
        formulas = [parse(each, f"{place}[{axis}]") for axis, each in enumerate(components)]
        return cls({f"{cls.key}[{axis}]": formula for axis, formula in enumerate(formulas)})

    def write(self) -> object:
        return [write_value(formula) for formula in self.formulas.values()]

    def check_axes(self, axes: int, place: str) -> None:
        if len(self.formulas) != axes:
            raise InputError(
                f"{place} is a list of {len(self.formulas)}, and the domain lies in {axes}D. "
                f"Give a component along {' and '.join('xyz'[:axes])}."
            )

    def with_wall_formulas(self, on_walls: Callable[[], Term]) -> Self:
        return replace(self, on_walls=on_walls().formulas)

    def velocity(self, equation: Equation, facet: Facet, receiver: Point) -> Operand:
        if facet.left.position and self.on_walls:
            formulas = self.on_walls
            receiver = replace(receiver, position=facet.left.position)
        else:
            formulas = self.formulas
        pairs = zip(formulas.values(), facet.normal)
        return total(equation.evaluate(formula, receiver) * part for formula, part in pairs)

    def mode_row(self, species: str, evaluate: Evaluate) -> ModeRow:
        """A flow piles a species up at a closed wall, and elsewhere gives a mode a direction."""
        raise InputError(
            f"species.{species}.velocity carries {species} against any wall, and makes a mode's "
            "growth depend on its direction, so the analysis does not serve it. Remove it to "
            "analyse the tissue at rest."
        )

    def _signed_parts(self, equation: Equation, facet: Facet) -> tuple[Operand, Operand]:
        """Rusanov's flux. Where the velocity holds no species, that is the upwind one.

        It is the central flux less speed/2 times the difference. So its error of order 1 is a
        diffusion, which the exponential flux takes back and the estimate of the error knows.
        """
        algebra = equation.algebra
        fields = facet.left.fields
        if any(map(varies_in_space, self.formulas.values())):
            fields = interpolated(facet).fields
        left, right = Point(facet.left.state, fields), Point(facet.right.state, fields)

        if any(name.startswith("c") for name in self._names):
            speed = algebra.larger(*(self._wave_speed(equation, facet, at) for at in (left, right)))
            rightward = (self.velocity(equation, facet, left) + speed) / 2
            leftward = (self.velocity(equation, facet, right) - speed) / 2
        else:
            velocity = self.velocity(equation, facet, left)
            rightward = algebra.positive_part(velocity)
            leftward = algebra.switch(velocity, algebra.number(0), velocity)
        return rightward * fade(equation, facet.right), leftward * fade(equation, facet.left)

    def _wave_speed(self, equation: Equation, facet: Facet, point: Point) -> Operand:
        """|a| + |c da/dc|, which bounds the speed of the species and of any change in it."""
        algebra = equation.algebra
        velocity = self.velocity(equation, facet, point)
        speed = algebra.switch(velocity, velocity, -velocity)
        if equation.species not in self._names:
            return speed

        # A lower value, since a formula such as sqrt(1 - n) may have none above.
        lowered = list(point.state)
        lowered[equation.index] = (1 - _SLOPE_SPAN) * lowered[equation.index]
        change = velocity - self.velocity(equation, facet, replace(point, state=lowered))
        return speed + algebra.switch(change, change, -change) / _SLOPE_SPAN

    @property
    def _names(self) -> frozenset[str]:
        return frozenset().union(*(formula.names for formula in self.formulas.values()))
