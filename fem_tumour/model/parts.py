"""The parts of a model, and how each is read: species with their terms, conditions and events."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression
from fem_tumour.model.key_tables import as_table, fixed_keys, named_keys
from fem_tumour.model.parser import parse
from fem_tumour.model.terms import (
    BOUNDARY_CONDITIONS,
    TERMS,
    Condition,
    Diffusion,
    Reaction,
    Taxis,
    Term,
)
from fem_tumour.model.values import write_value

__all__ = [
    "Condition",
    "Event",
    "Species",
    "as_table",
    "fixed_keys",
    "named_keys",
    "read_conditions",
    "read_event",
    "read_species",
]


@dataclass(frozen=True)
class Species:
    """The equation of one species c, as a sum of terms:

        dc/dt = div(diffusion grad c) - sum over signals s of div(taxis[s] c grad s) + reaction.

    Attributes:
        terms: By their keys in a case file.
        ceiling: A level that transport never pushes the species above, or None.
    """

    terms: Mapping[str, Term]
    ceiling: Expression | None = None

    @property
    def diffusion(self) -> Expression:
        """The formula of the diffusivity."""
        return self.terms[Diffusion.key].formula

    @property
    def taxis(self) -> Mapping[str, Expression]:
        """The formula of the sensitivity to each signal."""
        term = self.terms.get(Taxis.key)
        return term.sensitivities if isinstance(term, Taxis) else {}

    @property
    def reaction(self) -> Expression:
        """The formula of the reaction."""
        return self.terms[Reaction.key].formula

    @property
    def transport(self) -> list[Term]:
        """The terms that have a flux."""
        return [term for term in self.terms.values() if term.is_transport]

    @property
    def sources(self) -> list[Term]:
        """The terms that have a source."""
        return [term for term in self.terms.values() if not term.is_transport]

    def formulas(self) -> Iterator[tuple[str, Expression]]:
        """Every formula, with its key within the species' table."""
        for term in self.terms.values():
            yield from term.formulas.items()
        if self.ceiling is not None:
            yield "ceiling", self.ceiling

    def substituted(self, formulas: Mapping[str, Expression]) -> Species:
        """A copy with `formulas` in place of those names."""

        def substitute(_: str, formula: Expression) -> Expression:
            return formula.substitute(formulas)

        terms = {key: term.rewritten(substitute) for key, term in self.terms.items()}
        return Species(terms, self.ceiling and self.ceiling.substitute(formulas))

    def as_table(self) -> dict[str, object]:
        """The table that `read_species` turns into this species."""
        table = {key: term.write() for key, term in self.terms.items()}
        if self.ceiling is not None:
            table["ceiling"] = write_value(self.ceiling)
        return table


@dataclass(frozen=True)
class Event:
    """An instant change, such as a dose or a resection.

    Attributes:
        at: The times at which it happens.
        changes: The new value of some species. All are set at once, from the state before.
    """

    at: tuple[Expression, ...]
    changes: Mapping[str, Expression]

    def substituted(self, formulas: Mapping[str, Expression]) -> Event:
        """A copy with `formulas` in place of those names."""
        times = tuple(time.substitute(formulas) for time in self.at)
        changes = {species: change.substitute(formulas) for species, change in self.changes.items()}
        return Event(times, changes)


def read_species(source: object, place: str, before: Species | None = None) -> Species:
    """A species from its table. A term that is left out is that of `before`, or else zero."""
    table = fixed_keys(source, [*(kind.key for kind in TERMS), "ceiling"], place)
    before = before or Species({})

    terms = {}
    for kind in TERMS:
        if kind.key in table:
            terms[kind.key] = kind.read(table[kind.key], f"{place}.{kind.key}")
        elif kind.key in before.terms:
            terms[kind.key] = before.terms[kind.key]
        elif kind.default is not None:
            terms[kind.key] = kind.read(kind.default, f"{place}.{kind.key}")

    # A ceiling belongs to its reaction, as 1 does to logistic growth.
    inherited_ceiling = None if Reaction.key in table else before.ceiling
    ceiling = table.get("ceiling", inherited_ceiling)
    return Species(terms, None if ceiling is None else parse(ceiling, f"{place}.ceiling"))


def read_conditions(boundary: str, source: object) -> list[Condition]:
    """The conditions in the table of one boundary."""
    kinds = {kind.kind: kind for kind in BOUNDARY_CONDITIONS}
    by_species = named_keys(source, f"boundary.{boundary}", "{ c = { value = 1 } }")

    conditions = []
    for species, entry in by_species.items():
        place = f"boundary.{boundary}.{species}"
        table = fixed_keys(entry, kinds, place)
        if len(table) != 1:
            choices = " or ".join(f"`{key}`" for key in kinds)
            raise InputError(f"{place} needs either {choices}, and not both.")
        ((key, formula),) = table.items()
        conditions.append(kinds[key](boundary, species, parse(formula, f"{place}.{key}")))
    return conditions


def read_event(source: object, place: str, with_units: bool) -> Event:
    """An event from its table. `with_units` lets its times carry units."""
    table = fixed_keys(source, ("at", "set"), place)
    at = table.get("at", [])
    times = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    changes = named_keys(table.get("set", {}), f"{place}.set", '{ n = "n / 2" }')
    if not times or not changes:
        raise InputError(
            f'{place} needs times and changes, as in at = [10, 11] and set = {{ n = "n / 2" }}.'
        )

    return Event(
        at=tuple(parse(time, f"{place}.at", with_units=with_units) for time in times),
        changes={name: parse(entry, f"{place}.set.{name}") for name, entry in changes.items()},
    )
