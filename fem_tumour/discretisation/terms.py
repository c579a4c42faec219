"""A model reduced to its structure: formulas over numbered slots, whose values come at run time.

Every part of a formula that holds no species becomes a slot. So no parameter, number or name of the user's reaches
compiled code, and changing one compiles nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fem_tumour.model.algebra import Algebra
from fem_tumour.model.expression import COORDINATES, Expression, number, symbol
from fem_tumour.model.system import Model
from fem_tumour.model.terms import Condition

# The least that a species counts as under a root or a fractional power, where a rounding error below 0 would give NaN.
_TRACE = 1e-100


@dataclass(frozen=True)
class SpeciesTerms:
    diffusion: Expression
    taxis: tuple[tuple[int, Expression], ...]
    """Pairs of a signal's index and the sensitivity to it."""
    reaction: Expression
    ceiling: Expression | None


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
        return repr((self.species, self.boundary_kinds, len(self.scalars), len(self.fields), *choices))

    @property
    def transport_varies_in_space(self) -> bool:
        formulas = [formula for s in self.species for formula in (s.diffusion, *dict(s.taxis).values())]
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
        values = {name: groups[name[0]][int(name[1:])] for name in formula.names if name not in COORDINATES}
        return formula.evaluate(values | dict(zip(COORDINATES, point.position)), self.algebra)


def reduce_model(model: Model, boundary_kinds: Sequence[Sequence[Condition]], exponential: bool) -> Terms:
    index = {name: i for i, name in enumerate(model.species)}
    slots: dict[str, list[Slot]] = {"p": [], "f": []}

    def reduced(formula: Expression, place: str, also_kept: Sequence[str] = ()) -> Expression:
        def rule(node: Expression) -> Expression | None:
            if node.names.isdisjoint([*index, *also_kept]):
                expanded = model.expand(node)
                kind = "p" if expanded.names <= {"t"} else "f"
                slots[kind].append(Slot(place, node, expanded))
                return symbol(f"{kind}{len(slots[kind]) - 1}")
            if node.kind == "name":
                return symbol(f"c{index[node.value]}") if node.value in index else node
            if node.kind not in ("**", "sqrt"):
                return None
            base, *exponent = node.arguments
            if exponent and not exponent[0].names and float(exponent[0].evaluate({})).is_integer():
                return Expression("**", (base.rewrite(rule), number(exponent[0].evaluate({}))))
            floors = {f"c{i}": Expression("max", (symbol(f"c{i}"), number(_TRACE))) for i in index.values()}
            return Expression(node.kind, (base.rewrite(rule).substitute(floors), *(e.rewrite(rule) for e in exponent)))

        return formula.rewrite(rule)

    # An influx can fill a cell past any level, so no ceiling holds under one.
    supplied = {condition.species for condition in model.conditions if condition.kind == "influx"}
    species = tuple(
        SpeciesTerms(
            reduced(terms.diffusion, f"species.{name}.diffusion"),
            tuple((index[s], reduced(chi, f"species.{name}.taxis.{s}")) for s, chi in terms.taxis.items()),
            reduced(terms.reaction, f"species.{name}.reaction"),
            None if terms.ceiling is None or name in supplied else reduced(terms.ceiling, f"species.{name}.ceiling"),
        )
        for name, terms in model.species.items()
    )
    conditions = {
        c: (c.kind, reduced(c.formula, f"boundary.{c.boundary}.{c.species}.{c.kind}", COORDINATES))
        for c in model.conditions
    }
    kinds = tuple(
        tuple(next((conditions[c] for c in kind if c.species == name), None) for name in index)
        for kind in boundary_kinds
    )
    return Terms(species, kinds, tuple(slots["p"]), tuple(slots["f"]), exponential)
