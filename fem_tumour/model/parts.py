"""The parts of a model, and how each is read: species with their terms, conditions and events."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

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
    "read_compartment",
    "read_conditions",
    "read_event",
    "read_species",
]

_FLAGS = ("steady", "signed")


@dataclass(frozen=True)
class Species:
    """The equation of one species c, as a sum of terms:

        dc/dt = div(diffusion grad c) - sum over signals s of div(taxis[s] c grad s) + reaction.

    Attributes:
        terms: By their keys in a case file.
        ceiling: A level that transport never pushes the species above, or None.
        steady: Whether 0 stands in place of dc/dt.
        signed: Whether it may be negative.
        well_mixed: Whether it is the same everywhere, and changes by the mean of its reaction.
        is_shown: Whether the user wrote it as a species. unknowns.py adds others.
    """

    terms: Mapping[str, Term]
    ceiling: Expression | None = None
    steady: bool = False
    signed: bool = False
    well_mixed: bool = False
    is_shown: bool = True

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
        ceiling = self.ceiling and self.ceiling.substitute(formulas)
        return replace(self, terms=terms, ceiling=ceiling)

    def as_table(self) -> dict[str, object]:
        """The table that `read_species` turns into this species."""
        table = {key: term.write() for key, term in self.terms.items()}
        if self.ceiling is not None:
            table["ceiling"] = write_value(self.ceiling)
        return table | {flag: True for flag in _FLAGS if getattr(self, flag)}


@dataclass(frozen=True)
class Event:
    """An instant change, such as a dose or a resection.

    Attributes:
        at: The times at which it happens. There are none if it has a condition.
        changes: The new value of some species or compartments. All are set at once, from the state
            before.
        when: A condition. The event happens each time that it turns true.
        stop: Whether the run ends there.
    """

    at: tuple[Expression, ...]
    changes: Mapping[str, Expression]
    when: Expression | None = None
    stop: bool = False

    def substituted(self, formulas: Mapping[str, Expression]) -> Event:
        """A copy with `formulas` in place of those names."""
        return self.rewritten(lambda formula: formula.substitute(formulas))

    def rewritten(self, rule: Callable[[Expression], Expression]) -> Event:
        """A copy with `rule(formula)` in place of each formula."""
        changes = {name: rule(change) for name, change in self.changes.items()}
        return Event(tuple(map(rule, self.at)), changes, self.when and rule(self.when), self.stop)


def read_species(source: object, place: str, before: Species | None = None) -> Species:
    """A species from its table. A term that is left out is that of `before`, or else zero."""
    table = fixed_keys(source, [*(kind.key for kind in TERMS), "ceiling", *_FLAGS], place)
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
    steady = _flag(table.get("steady", before.steady), f"{place}.steady")
    signed = _flag(table.get("signed", before.signed), f"{place}.signed")
    if ceiling is None:
        return Species(terms, steady=steady, signed=signed)

    if signed or (steady and "ceiling" in table):
        flag = "signed" if signed else "steady"
        raise InputError(f"{place}: a {flag} species cannot have a ceiling. Remove one of the two.")
    return Species(terms, None if steady else parse(ceiling, f"{place}.ceiling"), steady=steady)


def read_compartment(source: object, place: str) -> Expression:
    """The rate of a compartment, from its table. Without one it is 0."""
    return parse(fixed_keys(source, ["rate"], place).get("rate", 0), f"{place}.rate")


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
    table = fixed_keys(source, ("at", "when", "set", "stop"), place)
    at = table.get("at", [])
    times = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    changes = named_keys(table.get("set", {}), f"{place}.set", '{ n = "n / 2" }')
    stop = _flag(table.get("stop", False), f"{place}.stop")
    if "at" in table and "when" in table:
        raise InputError(f"{place} has both `at` and `when`. Keep one, or make two events.")
    if not (times or "when" in table) or not (changes or stop):
        raise InputError(
            f'{place} needs times and changes, as in at = [10, 11] and set = {{ n = "n / 2" }}. '
            'A condition, when = "mean(n) > 0.8", may take the place of the times, and stop = true '
            "that of the changes."
        )

    return Event(
        at=tuple(parse(time, f"{place}.at", with_units=with_units) for time in times),
        changes={name: parse(entry, f"{place}.set.{name}") for name, entry in changes.items()},
        when=parse(table["when"], f"{place}.when") if "when" in table else None,
        stop=stop,
    )


def _flag(source: object, place: str) -> bool:
    if not isinstance(source, bool | np.bool_):
        raise InputError(f"{place} = {source!r} must be true or false.")
    return bool(source)
