"""A reaction-diffusion-taxis system, frozen and checked when it is made."""

from __future__ import annotations

import copy
import graphlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.parser import check_size
from fem_tumour.model.parts import (
    Condition,
    Event,
    Species,
    as_table,
    named_keys,
    read_conditions,
    read_event,
    read_species,
)
from fem_tumour.model.spelling import symbol_name
from fem_tumour.model.values import Value, names_in, read_value, substituted

if TYPE_CHECKING:
    from fem_tumour.model.units import Units

PLACE_AND_TIME = frozenset({*COORDINATES, "t"})


class Model:
    """Any number of species with diffusion, taxis and reactions. The arguments are the case file's tables.

    >>> fisher = Model({"n": {"diffusion": "D", "reaction": "r*n*(1 - n)"}}, parameters={"D": 1, "r": 1})
    """

    species: Mapping[str, Species] = {}
    parameters: Mapping[str, Value] = {}
    conditions: tuple[Condition, ...] = ()
    events: tuple[Event, ...] = ()
    units: Units | None = None
    table = "parameters"
    """The case file's name for the table of parameters."""

    def __init__(
        self,
        species: Mapping[str, Mapping[str, Any]],
        *,
        parameters: Mapping[str, Any] | None = None,
        boundary: Mapping[str, Mapping[str, Any]] | None = None,
        events: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        self._add(species, parameters or {}, boundary or {}, events)

    def extended(
        self,
        species: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        boundary: Mapping[str, Mapping[str, Any]] | None = None,
        events: Iterable[Mapping[str, Any]] = (),
    ) -> Self:
        """A copy with more species, parameters, boundary conditions or events. A term given again is replaced."""
        other = self._copy()
        other._add(species or {}, parameters or {}, boundary or {}, events)
        return other

    def with_parameters(self, /, **values: Any) -> Self:
        """A copy with other values for parameters that the model has."""
        for name in named_keys(values, self.table, ""):
            if name not in self.parameters:
                raise InputError(
                    f"{self.table}.{name} is not a parameter. {suggestion(name, self.parameters)}"
                )
        return self.extended(parameters=values)

    def substituted(self, formulas: Mapping[str, Expression]) -> Self:
        """A copy with `formulas` in place of those names, wherever they stand."""
        other = self._copy()
        vars(other).update(
            species={name: species.substituted(formulas) for name, species in self.species.items()},
            parameters={
                name: substituted(value, formulas) for name, value in self.parameters.items()
            },
            conditions=tuple(
                replace(old, formula=old.formula.substitute(formulas)) for old in self.conditions
            ),
            events=tuple(event.substituted(formulas) for event in self.events),
        )
        other._check()
        return other

    def _copy(self) -> Self:
        other = copy.copy(self)
        for cached in ("expanded", "constants", "predicted_names"):
            vars(other).pop(cached, None)
        return other

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            "A model is frozen. Make another with with_parameters() or extended()."
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"<{type(self).__name__} of {', '.join(self.species)}: {values}>"

    def _add(self, species: Any, parameters: Any, boundary: Any, events: Any) -> None:
        all_species, values = dict(self.species), dict(self.parameters)
        for name, terms in named_keys(species, "species", "[species.n]").items():
            all_species[symbol_name(name, "species")] = read_species(
                terms, f"species.{name}", all_species.get(name)
            )
        for name, source in named_keys(parameters, self.table, "{ xi = 17 }").items():
            values[symbol_name(name, self.table)] = self._read_parameter(name, source)
        conditions = {
            (condition.boundary, condition.species): condition for condition in self.conditions
        }
        for name, table in as_table(boundary, "boundary", "[boundary.left]").items():
            conditions |= {
                (new.boundary, new.species): new for new in read_conditions(str(name), table)
            }
        if isinstance(events, Mapping | str) or not isinstance(events, Iterable):
            raise InputError(
                "events must be a list of tables. Write [[events]], with double brackets."
            )
        added = [
            read_event(event, f"events[{i}]", self.units is not None)
            for i, event in enumerate(events, len(self.events))
        ]
        vars(self).update(
            species=all_species, parameters=values, conditions=tuple(conditions.values())
        )
        added = [
            self._read_times(event, f"events[{i}].at")
            for i, event in enumerate(added, len(self.events))
        ]
        vars(self).update(events=(*self.events, *added))
        self._check()

    def _read_parameter(self, name: str, source: Any) -> Value:
        return read_value(source, f"{self.table}.{name}")

    def _read_times(self, event: Event, place: str) -> Event:
        """In a physical case, an event's time may carry a unit."""
        if (units := self.units) is None:
            return event
        own = {*self.parameters}
        return replace(
            event,
            at=tuple(t if t.names & own else units.convert(t, "time", place) for t in event.at),
        )

    def formulas(self) -> Iterator[tuple[str, Expression]]:
        """Every formula of the species, boundaries and events, with its key in a case file."""
        for name, species in self.species.items():
            yield from ((f"species.{name}.{key}", formula) for key, formula in species.formulas())
        for condition in self.conditions:
            yield (
                f"boundary.{condition.boundary}.{condition.species}.{condition.kind}",
                condition.formula,
            )
        for i, event in enumerate(self.events):
            yield from ((f"events[{i}].at", time) for time in event.at)
            yield from (
                (f"events[{i}].set.{name}", formula) for name, formula in event.changes.items()
            )

    @cached_property
    def predicted_names(self) -> frozenset[str]:
        """Names such as `u_eq` and `xi_c`, whose values come from the stability analysis."""
        names = {f"{name}_eq" for name in self.species} | {f"{name}_c" for name in self.parameters}
        return frozenset(names - {*self.species, *self.parameters})

    @cached_property
    def expanded(self) -> dict[str, Value]:
        """The parameters, each after those it needs, with every parameter that is a formula written out in them."""
        known = set(self.parameters)
        needs = {name: names_in(value) & known for name, value in self.parameters.items()}
        try:
            order = list(
                graphlib.TopologicalSorter(
                    {name: sorted(needs[name]) for name in needs}
                ).static_order()
            )
        except graphlib.CycleError as error:
            circle = " -> ".join(reversed(error.args[1]))
            raise InputError(
                f"{self.table}.{error.args[1][0]} has a circular definition: {circle}."
            ) from None
        values: dict[str, Value] = {}
        formulas: dict[str, Expression] = {}
        for name in order:
            values[name] = value = substituted(self.parameters[name], formulas)
            # A random field is drawn once, however many terms use it.
            if isinstance(value, Expression) and "random" not in value.names:
                with located(f"{self.table}.{name}"):
                    check_size(value)
                formulas[name] = value
        return values

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that are plain numbers: the same everywhere, at all times, and not waiting for `xi_c`."""
        fixed = {
            name: v
            for name, v in self.expanded.items()
            if isinstance(v, Expression) and not v.names
        }
        return {name: float(value.evaluate({})) for name, value in fixed.items()}

    def expand(self, formula: Expression) -> Expression:
        """The formula with its parameters written out, but for tables, images, arrays and random fields."""
        used = {name: self.expanded.get(name) for name in formula.names}
        return formula.substitute(
            {n: v for n, v in used.items() if isinstance(v, Expression) and "random" not in v.names}
        )

    def parameters_behind(self, names: Iterable[str]) -> set[str]:
        """The parameters among `names`, and all that those are defined by."""
        found: set[str] = set()
        waiting = set(names)
        while waiting := (waiting & self.parameters.keys()) - found:
            found |= waiting
            waiting = {
                name for parameter in waiting for name in names_in(self.parameters[parameter])
            }
        return found

    def varies_in_time(self, names: Iterable[str]) -> bool:
        """Whether `t` is among the names, or behind a parameter among them."""
        names = set(names)
        return "t" in names.union(
            *(names_in(self.parameters[name]) for name in self.parameters_behind(names))
        )

    def may_be_idle(self, parameter: str) -> bool:
        """Whether a parameter may go unused: a built-in one, say, whose term was replaced."""
        return False

    def size_of(self, species: str) -> float:
        """The value that counts as 1 for a species, in tolerances that are absolute."""
        return 1.0

    def check_names(self, place: str, names: Iterable[str], allowed: Collection[str]) -> None:
        """Refuse a name that is neither a parameter nor among those `allowed` at this place."""
        for name in sorted(
            name for name in set(names).difference(allowed) if name not in self.parameters
        ):
            if name in self.predicted_names:
                continue
            if name in self.species or name in PLACE_AND_TIME or name == "random":
                raise InputError(
                    f"{place} cannot depend on {'random()' if name == 'random' else name}."
                )
            known = [*self.parameters, *allowed, *sorted(self.predicted_names)]
            raise InputError(
                f"{place}: {name} is not defined; add it to [{self.table}]. {suggestion(name, known)}"
            )

    def _check(self) -> None:
        if not self.species:
            raise InputError("a model needs at least one [species.NAME].")
        for name, value in self.parameters.items():
            if name in self.species:
                raise InputError(
                    f"{self.table}.{name} is also the name of a species. Rename one of them."
                )
            self.check_names(f"{self.table}.{name}", names_in(value), [*PLACE_AND_TIME, "random"])
        for name, constant in self.constants.items():
            if not abs(constant) < float("inf"):
                raise InputError(
                    f"{self.table}.{name} = {self.parameters[name]} is not a finite number."
                )
        for place, formula in self.formulas():
            self._check_formula(place, formula)
        mentions = [
            (f"species.{name}.taxis", s)
            for name, species in self.species.items()
            for s in species.taxis
        ]
        mentions += [
            (f"boundary.{condition.boundary}", condition.species) for condition in self.conditions
        ]
        mentions += [
            (f"events[{i}].set", name)
            for i, event in enumerate(self.events)
            for name in event.changes
        ]
        for place, name in mentions:
            if name not in self.species:
                raise InputError(
                    f"{place}.{name}: there is no such species. {suggestion(name, self.species)}"
                )

    def _check_formula(self, place: str, formula: Expression) -> None:
        is_change = place.startswith("events") and ".set." in place
        is_number = (
            not is_change and ".taxis." not in place and place.endswith((".ceiling", "].at"))
        )
        allowed = [] if is_number else [*self.species, *PLACE_AND_TIME, *["random"] * is_change]
        self.check_names(place, formula.names, allowed)
        expanded = self.expand(formula)
        with located(place):
            check_size(expanded)
        if is_number and expanded.names - self.predicted_names:
            raise InputError(
                f"{place} = {formula} must be one number, and cannot vary in space or time."
            )
