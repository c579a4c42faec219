"""A model reduced to its structure: formulas over numbered slots, whose values come at run time.

Every part of a formula that holds no species becomes a slot. So no parameter, number or name of the user's reaches
compiled code, and changing one compiles nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fem_tumour.discretisation.quadrature import most_points
from fem_tumour.model.algebra import Algebra
from fem_tumour.model.expression import COORDINATES, Expression, number, symbol
from fem_tumour.model.parts import Condition
from fem_tumour.model.rounding import (
    at_positive_parts,
    guarded,
    never_deepening,
    with_exact_barriers,
)
from fem_tumour.model.singularities import is_root
from fem_tumour.model.system import Model


@dataclass(frozen=True)
class SpeciesTerms:
    diffusion: Expression
    taxis: tuple[tuple[int, Expression], ...]
    """Pairs of a signal's index and the sensitivity to it."""
    reaction: Expression
    ceiling: Expression | None
    points: int
    """The most that a mean of a coefficient over the values between two cells may take."""


@dataclass(frozen=True)
class Slot:
    place: str
    written: Expression
    formula: Expression
    """As written, with the parameters written out."""


@dataclass(frozen=True)
class Terms:
    """Formulas in the species c0, c1, ..., the scalars p0, ... and the cell fields f0, ..."""

    species: tuple[SpeciesTerms, ...]
    boundary_kinds: tuple[tuple[tuple[str, Expression] | None, ...], ...]
    """For each kind of boundary facet and each species: ("value" or "influx", formula), or None for no flux."""
    scalars: tuple[Slot, ...]
    fields: tuple[Slot, ...]
    exponential: bool
    squeezed: bool = False
    """Whether the mesh has squeezed cells, which need their own limiter."""

    @property
    def structure(self) -> str:
        """Equal for models that need the same compiled code."""
        choices = self.exponential, self.squeezed
        return repr(
            (self.species, self.boundary_kinds, len(self.scalars), len(self.fields), *choices)
        )

    @property
    def transport_varies_in_space(self) -> bool:
        formulas = [
            formula for s in self.species for formula in (s.diffusion, *dict(s.taxis).values())
        ]
        return any(varies_in_space(formula) for formula in formulas)


def varies_in_space(formula: Expression) -> bool:
    return any(name.startswith("f") for name in formula.names)


@dataclass(frozen=True)
class Point:
    """The species and the fields somewhere, as operands of any algebra. Boundary formulas also see the position."""

    state: Sequence[Any]
    fields: Sequence[Any]
    position: Sequence[Any] = ()


@dataclass(frozen=True)
class BoundTerms:
    """Terms, with the algebra and the scalars to evaluate them in."""

    terms: Terms
    algebra: Algebra
    scalars: Sequence[Any]

    def __call__(self, formula: Expression, point: Point) -> Any:
        groups = {"c": point.state, "f": point.fields, "p": self.scalars}
        values = {
            name: groups[name[0]][int(name[1:])]
            for name in formula.names
            if name not in COORDINATES
        }
        return formula.evaluate(values | dict(zip(COORDINATES, point.position)), self.algebra)


def reduce_model(
    model: Model,
    boundary_kinds: Sequence[Sequence[Condition]],
    exponential: bool,
    signed: bool = False,
) -> Terms:
    """`signed` says that species may be truly negative, and not by rounding alone."""
    index = {name: i for i, name in enumerate(model.species)}
    reduced_names = [f"c{i}" for i in index.values()]
    slots: dict[str, list[Slot]] = {"p": [], "f": []}

    def slot_for(node: Expression, place: str) -> Expression:
        expanded = model.expand(node)
        kind = "p" if expanded.names <= {"t"} else "f"
        # Guards repeat parts of a formula. As one slot they are worked out once.
        same = (i for i, slot in enumerate(slots[kind]) if slot.written is node)
        if (position := next(same, None)) is None:
            position = len(slots[kind])
            slots[kind].append(Slot(place, node, expanded))
        return symbol(f"{kind}{position}")

    def reduced(formula: Expression, place: str, also_kept: Sequence[str] = ()) -> Expression:
        def rule(node: Expression) -> Expression | None:
            if node.names.isdisjoint([*index, *also_kept]):
                return slot_for(node, place)
            if node.kind == "name":
                return symbol(f"c{index[node.value]}") if node.value in index else node
            if node.kind == "**" and not is_root(node):
                base, exponent = node.arguments
                return Expression("**", (base.rewrite(rule), number(exponent.evaluate({}))))
            return None

        return guarded(formula, model, signed=signed).rewrite(rule)

    def transport(formula: Expression, name: str, place: str) -> Expression:
        coefficient = reduced(with_exact_barriers(formula, index.keys() - {name}), place)
        return coefficient if signed else at_positive_parts(coefficient, reduced_names)

    def source(
        formula: Expression, name: str, place: str, also_kept: Sequence[str] = ()
    ) -> Expression:
        rate = reduced(formula, place, also_kept)
        return rate if signed else never_deepening(rate, f"c{index[name]}", reduced_names)

    def condition_terms(condition: Condition) -> tuple[str, Expression]:
        place = f"boundary.{condition.boundary}.{condition.species}.{condition.kind}"
        if condition.kind == "influx":
            return condition.kind, source(condition.formula, condition.species, place, COORDINATES)
        return condition.kind, reduced(condition.formula, place, COORDINATES)

    # An influx can fill a cell past any level, so no ceiling holds under one.
    supplied = {condition.species for condition in model.conditions if condition.kind == "influx"}
    species = tuple(
        SpeciesTerms(
            transport(terms.diffusion, name, f"species.{name}.diffusion"),
            tuple(
                (index[s], transport(chi, name, f"species.{name}.taxis.{s}"))
                for s, chi in terms.taxis.items()
            ),
            source(terms.reaction, name, f"species.{name}.reaction"),
            None
            if terms.ceiling is None or name in supplied
            else reduced(terms.ceiling, f"species.{name}.ceiling"),
            most_points(
                [terms.diffusion, *(chi for s, chi in terms.taxis.items() if s == name)], model
            ),
        )
        for name, terms in model.species.items()
    )
    conditions = {condition: condition_terms(condition) for condition in model.conditions}
    kinds = tuple(
        tuple(next((conditions[c] for c in kind if c.species == name), None) for name in index)
        for kind in boundary_kinds
    )
    return Terms(species, kinds, tuple(slots["p"]), tuple(slots["f"]), exponential)
