"""A model reduced to its structure: formulas over numbered slots, whose values come at run time.

The species become c0, c1, ... Every part of a formula that holds no species becomes a slot: a
scalar p0, p1, ... or, if it varies in space, a field f0, f1, ... So no parameter, number or name
of the user's reaches compiled code, and changing one compiles nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fem_tumour.model.algebra import Algebra, Operand
from fem_tumour.model.expression import COORDINATES, Expression, number, symbol
from fem_tumour.model.factors import factors_of
from fem_tumour.model.numerical_limits import typical_value
from fem_tumour.model.parts import Species
from fem_tumour.model.rounding import (
    at_positive_parts,
    guarded,
    never_deepening,
    with_exact_barriers,
)
from fem_tumour.model.singularities import is_root
from fem_tumour.model.system import Model
from fem_tumour.model.terms import Condition, Term
from fem_tumour.model.terms.equation import Equation, index_of
from fem_tumour.model.terms.operands import Point


@dataclass(frozen=True)
class Slot:
    """A part of a formula that holds no species."""

    place: str
    """The key of the formula that it was first found in."""
    written: Expression
    formula: Expression
    """As written, with the parameters written out."""


@dataclass(frozen=True)
class ReducedModel:
    """Species and boundary conditions over slots, and the choices that shape their fluxes."""

    species: tuple[Species, ...]
    quadrature_points: tuple[int, ...]
    """For each species, the most that the mean of a coefficient between two cells may take."""
    conditions: tuple[tuple[Condition | None, ...], ...]
    """For each kind of boundary facet and each species: its condition, or None for no flux."""
    scalars: tuple[Slot, ...]
    fields: tuple[Slot, ...]
    exponential: bool
    """Whether the flux is Scharfetter-Gummel's, and not the paper's upwind one."""
    squeezed: bool = False
    """Whether the mesh has squeezed cells, which need their own limiter."""

    uses_gradients: bool = False
    """Whether a flux reads `Facet.mean_gradient`."""

    traces: tuple[Expression, ...] = ()
    """With the high-order flux, the scalar that holds each species' `Equation.trace`."""

    smoothness: Expression | None = None
    """The last field, if that says which cells may use it."""

    changes: tuple[tuple[str, str], ...] = ()
    """Pairs of a slot and the slot that holds its change. With any, the fluxes and the sources
    stand for their own derivatives along those changes."""

    @property
    def structure(self) -> str:
        """Equal for models that need the same compiled code."""
        formulas = self.species, self.conditions
        sizes = self.quadrature_points, len(self.scalars), len(self.fields)
        fluxes = self.exponential, self.squeezed, self.high_order, self.uses_gradients
        return repr((formulas, sizes, fluxes, self.smoothness, self.changes))

    @property
    def high_order(self) -> bool:
        """Whether interior facets have the high-order flux."""
        return bool(self.traces)

    @property
    def terms(self) -> list[Term]:
        """Those of all species."""
        return [term for species in self.species for term in species.terms.values()]

    @property
    def uses_normals(self) -> bool:
        """Whether a flux needs the direction of its facet."""
        return any(term.uses_normal for term in self.terms)

    @property
    def transport_varies_in_space(self) -> bool:
        """Whether the coefficient of a flux holds a field."""
        return bool(self.transport_fields)

    @property
    def transport_fields(self) -> list[int]:
        """The numbers of the fields in the coefficients of fluxes."""
        transport = [term for term in self.terms if term.is_transport]
        formulas = [formula for term in transport for formula in term.formulas.values()]
        names = {name for formula in formulas for name in formula.names}
        return sorted(index_of(name) for name in names if name.startswith("f"))

    @property
    def conducting_fields(self) -> list[int]:
        """The numbers of the fields that are factors of a diffusivity."""
        factors = [factor for each in self.species for factor in factors_of(each.diffusion)]
        names = {factor.value for factor in factors if factor.kind == "name"}
        return sorted(index_of(name) for name in names if name.startswith("f"))

    def with_high_order(self) -> ReducedModel:
        """A copy with one more scalar for each species, which is 0 until a stepper sets it."""
        slots = [Slot("solver.taxis_flux", number(0), number(0))] * len(self.species)
        traces = tuple(symbol(f"p{len(self.scalars) + i}") for i in range(len(slots)))
        return replace(self, scalars=(*self.scalars, *slots), traces=traces)

    def with_smoothness(self) -> ReducedModel:
        """A copy with one more field, which is 1 until smooth_cells.py has been asked."""
        slot = Slot("solver.taxis_flux", number(1), number(1))
        return replace(self, fields=(*self.fields, slot), smoothness=symbol(f"f{len(self.fields)}"))

    def with_changes_of(self, scalars: Sequence[int], fields: Sequence[int]) -> ReducedModel:
        """A copy with one more slot for the change of each of these, after all the others."""
        changes = [(f"p{i}", f"p{len(self.scalars) + k}") for k, i in enumerate(scalars)]
        changes += [(f"f{i}", f"f{len(self.fields) + k}") for k, i in enumerate(fields)]
        return replace(
            self,
            scalars=(*self.scalars, *(self.scalars[i] for i in scalars)),
            fields=(*self.fields, *(self.fields[i] for i in fields)),
            changes=tuple(changes),
        )


@dataclass(frozen=True)
class Evaluator:
    """A reduced model, with the algebra and the scalars to evaluate it in."""

    model: ReducedModel
    algebra: Algebra
    scalars: Sequence[Operand]

    def __call__(self, formula: Expression, point: Point) -> Operand:
        """The value of a formula over slots."""
        by_letter = {"c": point.state, "f": point.fields, "p": self.scalars}
        values = dict(zip(COORDINATES, point.position))
        for name in formula.names.difference(COORDINATES):
            values[name] = by_letter[name[0]][index_of(name)]
        return formula.evaluate(values, self.algebra)

    @property
    def equations(self) -> list[Equation]:
        """That of each species."""
        return [
            Equation(
                index=i,
                terms=list(species.terms.values()),
                ceiling=species.ceiling,
                signed=species.signed,
                quadrature_points=self.model.quadrature_points[i],
                exponential=self.model.exponential,
                squeezed=self.model.squeezed,
                high_order=self.model.high_order,
                trace=self.model.traces[i] if self.model.traces else None,
                smoothness=self.model.smoothness,
                algebra=self.algebra,
                evaluate=self,
            )
            for i, species in enumerate(self.model.species)
        ]


def reduce_model(
    model: Model,
    boundary_kinds: Sequence[Sequence[Condition]],
    exponential: bool,
    signed: bool = False,
    expands_conditions: bool = False,
) -> ReducedModel:
    """Put slots in the place of all that is no species.

    Args:
        model: As the user wrote it.
        boundary_kinds: For each kind of boundary facet, the conditions that hold on it.
        exponential: Whether the flux is Scharfetter-Gummel's.
        signed: Whether species may be truly negative, and not by rounding alone.
        expands_conditions: Whether the parameters in a boundary condition see the facet's
            centroid, as its own formula does. Otherwise they see the cell's, which is of order 1.
    """
    reduction = _Reduction(model, signed)
    species = tuple(reduction.species(name) for name in model.species)
    reduced = {}
    for condition in model.conditions:
        formula = model.expand(condition.formula) if expands_conditions else condition.formula
        reduced[condition] = reduction.condition(replace(condition, formula=formula))

    def by_species(conditions: Sequence[Condition]) -> tuple[Condition | None, ...]:
        given = {condition.species: reduced[condition] for condition in reversed(conditions)}
        return tuple(given.get(name) for name in model.species)

    return ReducedModel(
        species=species,
        quadrature_points=tuple(_quadrature_points(model, name) for name in model.species),
        conditions=tuple(map(by_species, boundary_kinds)),
        scalars=tuple(reduction.slots["p"]),
        fields=tuple(reduction.slots["f"]),
        exponential=exponential,
    )


class _Reduction:
    """Rewrites a model's formulas one by one, guards them against rounding, and collects slots."""

    def __init__(self, model: Model, signed: bool) -> None:
        self._model = model
        self._signed = signed
        self._names = {name: f"c{i}" for i, name in enumerate(model.species)}
        self._unsigned = [
            self._names[name] for name, each in model.species.items() if not (signed or each.signed)
        ]
        self.slots: dict[str, list[Slot]] = {"p": [], "f": []}

    def species(self, name: str) -> Species:
        species = self._model.species[name]
        terms = {
            key: self._term(term, name) for key, term in species.terms.items() if term.formulas
        }

        # An influx can fill a cell past any level, so no ceiling holds under one.
        has_influx = any(
            condition.species == name and not condition.fixes_value
            for condition in self._model.conditions
        )
        if species.ceiling is None or has_influx:
            return Species(terms, signed=species.signed)
        return Species(terms, self._reduced(species.ceiling, f"species.{name}.ceiling"))

    def condition(self, condition: Condition) -> Condition:
        formula = self._reduced(condition.formula, condition.place, also_kept=COORDINATES)
        if not condition.fixes_value:
            formula = self._as_source(formula, condition.species)
        return replace(
            condition, boundary="", species=self._names[condition.species], formula=formula
        )

    def _term(self, term: Term, name: str) -> Term:
        def coefficient(key: str, formula: Expression, kept: Sequence[str] = ()) -> Expression:
            formula = with_exact_barriers(formula, others=self._names.keys() - {name})
            formula = self._reduced(formula, f"species.{name}.{key}", kept)
            return at_positive_parts(formula, self._unsigned)

        def source(key: str, formula: Expression) -> Expression:
            return self._as_source(self._reduced(formula, f"species.{name}.{key}"), name)

        def on_wall(key: str, formula: Expression) -> Expression:
            return coefficient(key, self._model.expand(formula), COORDINATES)

        reduced = term.rewritten(coefficient if term.is_transport else source)
        if any(each.species == name and each.fixes_value for each in self._model.conditions):
            reduced = reduced.with_wall_formulas(lambda: term.rewritten(on_wall))
        return reduced.with_signals_renamed(self._names)

    def _as_source(self, rate: Expression, name: str) -> Expression:
        if self._names[name] not in self._unsigned:
            return at_positive_parts(rate, self._unsigned)
        return never_deepening(rate, self._names[name], self._unsigned)

    def _reduced(
        self, formula: Expression, place: str, also_kept: Sequence[str] = ()
    ) -> Expression:
        """The formula with a slot for each largest part that holds no species nor `also_kept`."""
        kept = [*self._names, *also_kept]

        def rule(node: Expression) -> Expression | None:
            if node.names.isdisjoint(kept):
                return self._slot(node, place)
            if node.kind == "name":
                return symbol(self._names.get(node.value, node.value))
            if node.kind == "**" and not is_root(node):
                # A whole power stays a number, and is compiled as a product.
                base, exponent = node.arguments
                return Expression("**", (base.rewrite(rule), number(exponent.evaluate({}))))
            return None

        return guarded(formula, self._model, signed=self._signed).rewrite(rule)

    def _slot(self, node: Expression, place: str) -> Expression:
        expanded = self._model.expand(node)
        letter = "p" if expanded.names <= {"t"} else "f"
        slots = self.slots[letter]

        # Guards repeat parts of a formula. As one slot they are worked out once.
        for position, slot in enumerate(slots):
            if slot.written is node:
                return symbol(f"{letter}{position}")
        slots.append(Slot(place, node, expanded))
        return symbol(f"{letter}{len(slots) - 1}")


def _quadrature_points(model: Model, name: str) -> int:
    """Enough for the highest power in a species' diffusivity, to 0.2 % in the speed of a front."""
    exponents = [0.0]
    for term in model.species[name].transport:
        for formula in term.diffusive_formulas(name):
            exponents += _exponents_of_species(formula, model)
    highest = max(exponents)

    # Each count compiles code of its own, so there are few.
    if highest <= 50:
        return 8
    return 16 if highest <= 200 else 32


def _exponents_of_species(formula: Expression, model: Model) -> list[float]:
    """The typical value of each g in a power such as n^g."""
    powers = [node.arguments for node in formula.walk() if node.kind == "**"]
    return [
        typical_value(exponent, model)
        for base, exponent in powers
        if not base.names.isdisjoint(model.species) and exponent.names.isdisjoint(model.species)
    ]
