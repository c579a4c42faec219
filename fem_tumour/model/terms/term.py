"""What every kind of term has. A subclass overrides only what applies to it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import parse
from fem_tumour.model.terms.high_order import pairs_across
from fem_tumour.model.terms.operands import Evaluate, Facet
from fem_tumour.model.values import Value, write_value

if TYPE_CHECKING:
    from fem_tumour.model.terms.equation import Equation


class Diffusivities(NamedTuple):
    """The diffusivity that a small change of the species meets, at three places across a facet."""

    on_facet: Operand = 0
    left: Operand = 0
    right: Operand = 0


@dataclass(frozen=True)
class ModeRow:
    """What a flux adds to its species' row of the mode matrix (6.1), by the species of the column.

    A mode exp(i k x), with mu = k^2, has the matrix `jacobian - mu transport - i k advection`.
    """

    transport: Mapping[str, Operand] = field(default_factory=dict)
    advection: Mapping[str, Operand] = field(default_factory=dict)


@dataclass(frozen=True)
class Term:
    """One term in the equation of one species.

    A model holds terms in the user's names. A run holds copies in which the species are c0, c1, ...
    and all else is a numbered slot. Only those copies are given an `Equation` and a `Facet`.
    """

    key: ClassVar[str]
    """Its key in a species' table."""
    default: ClassVar[object] = None
    """The entry that stands in where the key is left out. With None, the term is then absent."""
    is_transport: ClassVar[bool] = True
    """Whether it has a `flux`. Otherwise it has a `source`."""
    uses_normal: ClassVar[bool] = False
    """Whether it reads `Facet.normal`, which costs memory and time."""

    formulas: Mapping[str, Expression]
    """By their keys within the species' table, such as `diffusion` or `taxis.w`."""
    parameters: Mapping[str, Value] = field(default_factory=dict, repr=False)
    """Those that the term brings with it, each named by its whole key in the case."""
    written: object = field(default=None, repr=False)
    """The entry that it was read from, where the formulas alone do not give that."""

    # Reading and writing. As they stand, these serve a term that has one formula.

    @classmethod
    def read(cls, entry: object, place: str) -> Self:
        """The term from the entry under its key. `place` names that entry in messages."""
        return cls({cls.key: parse(entry, place)})

    def write(self) -> object:
        """The entry that `read` turns into this term."""
        return self.written or write_value(self.formula)

    @property
    def formula(self) -> Expression:
        """That of a term that has only one."""
        return self.formulas[self.key]

    def rewritten(self, rule: Callable[[str, Expression], Expression]) -> Self:
        """A copy with `rule(key, formula)` in place of each formula."""
        formulas = {key: rule(key, formula) for key, formula in self.formulas.items()}
        return replace(self, formulas=formulas)

    def check_axes(self, axes: int, place: str) -> None:
        """Refuse a vector or a tensor that does not suit a domain with so many coordinates."""

    def with_wall_formulas(self, on_walls: Callable[[], Term]) -> Self:
        """A run's copy for a species that has a Dirichlet condition.

        `on_walls` gives the term with x, y and z still in its formulas, for one that must be
        evaluated on the wall itself.
        """
        return self

    # Species that a term names outside its formulas.

    @property
    def signals(self) -> tuple[str, ...]:
        """The species whose gradients it follows."""
        return ()

    def with_signals_renamed(self, names: Mapping[str, str]) -> Self:
        """A copy that follows `names[signal]` in place of each signal."""
        return self

    # The scheme. Each method is written once, for UFL, SymPy and NumPy operands alike.

    def uses_gradient(self, on_grid: bool) -> bool:
        """Whether it reads `Facet.mean_gradient`, on Cartesian cells or on simplices."""
        return False

    def flux(self, equation: Equation, facet: Facet) -> Operand:
        """What crosses the facet from left to right, per unit of area and time."""
        raise NotImplementedError

    def central_flux(self, equation: Equation, facet: Facet) -> Operand:
        """A `flux` that favours neither cell, and is a smooth function of both."""
        return self.flux(equation, facet)

    def high_order_flux(self, equation: Equation, facet: Facet) -> Operand:
        """It need not keep the sign, since the sum over all terms is limited."""
        if not facet.line:
            return self.central_flux(equation, facet)
        pairs = pairs_across(facet)
        return sum(weight * self.central_flux(equation, pair) for pair, weight in pairs)

    def source(self, evaluate: Evaluate) -> Operand:
        """What it adds, per unit of volume and time.

        Its bound on the rate and its part of the mode matrix both follow from its derivative.
        """
        raise NotImplementedError

    def diffusive_formulas(self, species: str) -> list[Expression]:
        """The coefficients of the species' own gradient, whose means need a quadrature rule."""
        return []

    # The bound (3.19) on the rate of a flux, which limits an explicit step.

    def diffusivities(self, equation: Equation, facet: Facet) -> Diffusivities:
        """Its part of the diffusivity d, in the bound's term 2 D d / h^2."""
        return Diffusivities()

    def speed(self, equation: Equation, facet: Facet) -> Operand | None:
        """Its part of the speed xi G, in the bound's term 2 D xi G / h. None if it never moves."""
        return None

    # The linear theory.

    def mode_row(self, species: str, evaluate: Evaluate) -> ModeRow:
        """The flux of `species`, linearised about the uniform state that `evaluate` stands for."""
        raise NotImplementedError
