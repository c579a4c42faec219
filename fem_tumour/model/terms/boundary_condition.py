"""What every kind of boundary condition has. Without one, nothing crosses: (2.5) and (3.7)."""

from dataclasses import dataclass
from typing import ClassVar

from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.terms.equation import Equation
from fem_tumour.model.terms.operands import Facet, Point


@dataclass(frozen=True)
class Condition:
    """A condition on one species, on a named boundary.

    A boundary facet is taken as a facet whose right side is the boundary itself. The condition
    gives the species' value on that side, and its flux.
    """

    kind: ClassVar[str]
    """Its key in a case file."""
    fixes_value: ClassVar[bool]
    """Whether its formula is a value of the species. Otherwise it is a source on the boundary."""

    boundary: str
    species: str
    formula: Expression

    @property
    def place(self) -> str:
        """The whole key of its formula."""
        return f"boundary.{self.boundary}.{self.species}.{self.kind}"

    def boundary_value(
        self, equation: Equation, inside: Point, transmissibility: Operand
    ) -> Operand:
        """The species on the boundary. The fluxes of other species may depend on it."""
        raise NotImplementedError

    def outflow(self, equation: Equation, facet: Facet) -> Operand:
        """The flux out through the facet, per unit of area."""
        raise NotImplementedError
