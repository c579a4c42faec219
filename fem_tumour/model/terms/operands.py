"""What a term is given to work on: the values at a point, and the two sides of a facet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression

type Evaluate = Callable[[Expression], Operand]
"""Gives the value of a formula in one place."""

TINY = 1e-100
"""Keeps 0/0 and its derivative finite where a species is absent."""


@dataclass(frozen=True)
class Point:
    """The values in a cell, or on the boundary."""

    state: Sequence[Operand]
    """One for each species."""
    fields: Sequence[Operand]
    """The parts of the formulas that vary in space and hold no species."""
    position: Sequence[Operand] = ()
    """x, y and z, which only boundary conditions read."""
    normal: Sequence[Operand] = ()
    """For those too: that of the wall, if a term `uses_normal`."""


@dataclass(frozen=True)
class Facet:
    """The facet between two cells. In the paper, left is i, right is i + 1, and the facet i + 1/2.

    On a boundary facet, `right` holds the values on the boundary itself.
    """

    left: Point
    right: Point
    transmissibility: Operand
    """T: one over the distance between the centroids, along the normal. The paper's 1/h."""
    share: Operand
    """The part of that distance that lies in the left cell."""
    correction: Sequence[Operand] | None
    """The non-orthogonal correction of each species, or None on orthogonal cells."""
    normal: Sequence[Operand] = ()
    """The unit normal from left to right, as x, y and z. It is there if a term `uses_normal`."""

    line: Sequence[Point] = ()
    """For the high-order flux on Cartesian cells: those in a row across the facet."""

    extrapolation: tuple[Sequence[Operand], Sequence[Operand]] | None = None
    """For that on simplices: what each cell's gradient adds to each species on the facet."""

    mean_gradient: Sequence[Sequence[Operand]] | None = None
    """If a term `uses_gradient`: that of each species as x, y and z, averaged over the cells."""

    def difference(self, i: int) -> Operand:
        """The two-point difference of species i: (c[i+1] - c[i]) / h in the paper."""
        return self.transmissibility * (self.right.state[i] - self.left.state[i])

    def gradient(self, i: int) -> Operand:
        """The normal gradient of species i: its difference, plus the non-orthogonal correction."""
        if self.correction is None:
            return self.difference(i)
        return self.difference(i) + self.correction[i]

    def between(self, share: float) -> list[Operand]:
        """The species at this share of the way from their left values to their right ones."""
        pairs = zip(self.left.state, self.right.state)
        return [(1 - share) * left + share * right for left, right in pairs]
