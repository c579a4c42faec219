"""The parts of a model: a species with its terms, a boundary condition, an event."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fem_tumour.errors import InputError
from fem_tumour.model.expression import Expression
from fem_tumour.model.parser import parse
from fem_tumour.model.spelling import spell
from fem_tumour.model.values import refuse_unknown

SPECIES_KEYS = ("diffusion", "taxis", "reaction", "ceiling")


@dataclass(frozen=True)
class Species:
    """c_t = div(diffusion grad c) - sum over signals s of div(taxis[s] c grad s) + reaction."""

    diffusion: Expression
    taxis: Mapping[str, Expression]
    reaction: Expression
    ceiling: Expression | None = None

    def formulas(self) -> Iterator[tuple[str, Expression]]:
        yield "diffusion", self.diffusion
        yield from ((f"taxis.{signal}", sensitivity) for signal, sensitivity in self.taxis.items())
        yield "reaction", self.reaction
        if self.ceiling is not None:
            yield "ceiling", self.ceiling

    def substituted(self, formulas: Mapping[str, Expression]) -> Species:
        taxis = {
            signal: sensitivity.substitute(formulas) for signal, sensitivity in self.taxis.items()
        }
        ceiling = self.ceiling and self.ceiling.substitute(formulas)
        return Species(
            self.diffusion.substitute(formulas), taxis, self.reaction.substitute(formulas), ceiling
        )


@dataclass(frozen=True)
class Condition:
    """A fixed `value` of a species on a named boundary, or its `influx` per unit of area and time."""

    boundary: str
    species: str
    kind: str
    formula: Expression


@dataclass(frozen=True)
class Event:
    """At each of the times `at`, the species in `changes` are set at once, all from the state before."""

    at: tuple[Expression, ...]
    changes: Mapping[str, Expression]

    def substituted(self, formulas: Mapping[str, Expression]) -> Event:
        changes = {species: change.substitute(formulas) for species, change in self.changes.items()}
        return Event(tuple(time.substitute(formulas) for time in self.at), changes)


def as_table(source: Any, place: str, example: str) -> Mapping[str, Any]:
    if not isinstance(source, Mapping):
        raise InputError(f"{place} must be a table, such as {example}.")
    return source


def fixed_keys(source: Any, known: Iterable[str], place: str) -> dict[str, Any]:
    """A table whose keys come from a fixed list, in any letter case."""
    names = list(known)
    table: dict[str, Any] = {}
    for key, entry in as_table(source, place, f"{{ {names[0]} = ... }}").items():
        if (name := str(key).strip().lower()) in table:
            raise InputError(
                f"{place}.{name} is given twice, in different letter case. Remove one.".lstrip(".")
            )
        table[name] = entry
    refuse_unknown(table, names, place)
    return table


def named_keys(source: Any, place: str, example: str) -> dict[str, Any]:
    """A table whose keys are the names of species or parameters."""
    table: dict[str, Any] = {}
    for key, entry in as_table(source, place, example).items():
        if (name := spell(str(key)).strip()) in table:
            raise InputError(f"{place}.{name} is given twice, in different spellings. Remove one.")
        table[name] = entry
    return table


def read_species(source: Any, place: str, before: Species | None = None) -> Species:
    """A species from its table. The terms that it leaves out are those of `before`, or else zero."""
    table = fixed_keys(source, SPECIES_KEYS, place)
    before = before or Species(parse(0, place), {}, parse(0, place))
    taxis = before.taxis
    if "taxis" in table:
        signals = named_keys(table["taxis"], f"{place}.taxis", '{ c = "chi" }')
        taxis = {
            signal: parse(entry, f"{place}.taxis.{signal}") for signal, entry in signals.items()
        }
    ceiling = table.get("ceiling", None if "reaction" in table else before.ceiling)
    return Species(
        diffusion=parse(table.get("diffusion", before.diffusion), f"{place}.diffusion"),
        taxis=taxis,
        reaction=parse(table.get("reaction", before.reaction), f"{place}.reaction"),
        ceiling=None if ceiling is None else parse(ceiling, f"{place}.ceiling"),
    )


def read_conditions(boundary: str, source: Any) -> list[Condition]:
    conditions = []
    for species, entry in named_keys(
        source, f"boundary.{boundary}", "{ c = { value = 1 } }"
    ).items():
        place = f"boundary.{boundary}.{species}"
        table = fixed_keys(entry, ("value", "influx"), place)
        if len(table) != 1:
            raise InputError(f"{place} needs either `value` or `influx`, and not both.")
        ((kind, formula),) = table.items()
        conditions.append(Condition(boundary, species, kind, parse(formula, f"{place}.{kind}")))
    return conditions


def read_event(source: Any, place: str, with_units: bool) -> Event:
    table = fixed_keys(source, ("at", "set"), place)
    times = table.get("at", [])
    times = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
    changes = named_keys(table.get("set", {}), f"{place}.set", '{ n = "n / 2" }')
    if not times or not changes:
        raise InputError(
            f'{place} needs times and changes, as in at = [10, 11] and set = {{ n = "n / 2" }}.'
        )
    return Event(
        at=tuple(parse(time, f"{place}.at", with_units=with_units) for time in times),
        changes={
            species: parse(entry, f"{place}.set.{species}") for species, entry in changes.items()
        },
    )
