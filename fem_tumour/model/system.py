"""A reaction-diffusion-taxis system, frozen and checked when it is made."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.consistency import PLACE_AND_TIME, check_model, check_names
from fem_tumour.model.expression import Expression
from fem_tumour.model.key_tables import as_table, named_keys
from fem_tumour.model.measures import Measure, read_measure
from fem_tumour.model.parameter_expansion import expand_parameters, is_inlined
from fem_tumour.model.parser import parse
from fem_tumour.model.parts import (
    Event,
    Species,
    read_compartment,
    read_conditions,
    read_event,
    read_species,
)
from fem_tumour.model.spelling import symbol_name
from fem_tumour.model.terms import Condition
from fem_tumour.model.values import Value, names_in, read_value, substituted

if TYPE_CHECKING:
    from fem_tumour.model.units import Units

__all__ = ["PLACE_AND_TIME", "Model", "Table"]

type Table = Mapping[str, object]


class Model:
    """Any number of species with diffusion, taxis and reactions.

    The arguments are the case file's tables. A model is frozen: `with_parameters` and `extended`
    give changed copies. Neither making a model nor any of its methods is collective.

    Args:
        species: For each species by name, a table with any of `diffusion`, `taxis`, `velocity`,
            `reaction` and `ceiling`. Each is a number or a formula, but `taxis` is a table of those
            by signal, and `velocity` a list of them by axis. `diffusion` may be a tensor too.
            `"steady": True` drops the time derivative, and `"signed": True` allows values below 0.
        parameters: The value of each name in the formulas: a number, a formula in `x y z t`, a
            table by region, an image, or an array with a number for each cell.
        boundary: For each named boundary and each species, `{"value": ...}` for a Dirichlet
            condition, or `{"influx": ...}` for a Neumann or Robin one. Elsewhere nothing crosses.
        events: Instant changes, each a table such as `{"at": [10, 11], "set": {"n": "n / 2"}}`.
            `"when": "mean(n) > 0.8"` may take the place of the times, and `"stop": True` ends the
            run.
        derived: Fields that are formulas of the species, the place and the time. Frames hold them,
            and they may serve as signals.
        compartments: Well-mixed numbers, each a table such as `{"rate": "-0.3*blood"}`. One with
            an empty table changes only at events.
        measures: A column each in the diagnostics: a formula such as `"total(n > 0.5)"`, or a
            table such as `{"probe": "n", "at": [0, 0]}`.

    Attributes:
        species: Each species by name, with its `diffusion`, `taxis`, `reaction` and `ceiling`.
        parameters: Each parameter by name, as it was given.
        conditions: The boundary conditions.
        events: The instant changes.
        derived: The formula of each derived field.
        compartments: The rate of each compartment.
        measures: Each measure by name.
        units: Those of a model in physical units, and otherwise None.
        table: The case file's name for the table of parameters.

    Raises:
        InputError: If a key is unknown, a formula is wrong, or a name is not defined.

    Example:
        >>> import fem_tumour as ft
        >>> species = {"n": {"diffusion": "D", "reaction": "r*n*(1 - n)"}}
        >>> fisher = ft.Model(species, parameters={"D": 1, "r": 0.5})
        >>> fisher.with_parameters(r=2)
        <Model of n: D=1, r=2>
    """

    species: Mapping[str, Species] = {}
    parameters: Mapping[str, Value] = {}
    conditions: tuple[Condition, ...] = ()
    events: tuple[Event, ...] = ()
    derived: Mapping[str, Expression] = {}
    compartments: Mapping[str, Expression] = {}
    measures: Mapping[str, Measure] = {}
    units: Units | None = None
    table = "parameters"

    def __init__(
        self,
        species: Mapping[str, Table],
        *,
        parameters: Table | None = None,
        boundary: Mapping[str, Table] | None = None,
        events: Iterable[Table] = (),
        derived: Table | None = None,
        compartments: Mapping[str, Table] | None = None,
        measures: Table | None = None,
    ) -> None:
        self._add_named_formulas(derived or {}, compartments or {}, measures or {})
        self._add(species, parameters or {}, boundary or {}, events)

    def extended(
        self,
        species: Mapping[str, Table] | None = None,
        *,
        parameters: Table | None = None,
        boundary: Mapping[str, Table] | None = None,
        events: Iterable[Table] = (),
        derived: Table | None = None,
        compartments: Mapping[str, Table] | None = None,
        measures: Table | None = None,
    ) -> Self:
        """Add species, parameters, boundary conditions, events or any other part of a model.

        Args:
            species: New species, or terms that replace those of a species. A new `reaction` drops
                the species' ceiling, unless that is given again.
            parameters: New parameters, or other values for those that the model has.
            boundary: New conditions. One for the same boundary and species is replaced.
            events: More events.
            derived: New derived fields, or other formulas for those that the model has.
            compartments: New compartments, or other rates.
            measures: New measures, or other formulas.

        Returns:
            The changed copy.

        Raises:
            InputError: If a key is unknown, a formula is wrong, or a name is not defined.
        """
        other = self._copy()
        other._add_named_formulas(derived or {}, compartments or {}, measures or {})
        other._add(species or {}, parameters or {}, boundary or {}, events)
        return other

    def with_parameters(self, /, **values: object) -> Self:
        """Give other values to parameters that the model has.

        Args:
            **values: The new values, by name.

        Returns:
            The changed copy.

        Raises:
            InputError: If a name is no parameter, or a value is wrong.
        """
        for name in named_keys(values, self.table, ""):
            if name not in self.parameters:
                hint = suggestion(name, self.parameters)
                raise InputError(f"{self.table}.{name} is not a parameter. {hint}")
        return self.extended(parameters=values)

    def substituted(self, formulas: Mapping[str, Expression]) -> Self:
        """Put formulas in place of names, wherever those stand.

        Args:
            formulas: The formula for each name, such as a number for `xi_c`.

        Returns:
            The changed copy.
        """
        return self.remade(
            species={name: old.substituted(formulas) for name, old in self.species.items()},
            parameters={name: substituted(old, formulas) for name, old in self.parameters.items()},
            conditions=tuple(
                replace(old, formula=old.formula.substitute(formulas)) for old in self.conditions
            ),
            events=tuple(old.substituted(formulas) for old in self.events),
            derived={name: old.substitute(formulas) for name, old in self.derived.items()},
            compartments={
                name: old.substitute(formulas) for name, old in self.compartments.items()
            },
            measures={name: old.substituted(formulas) for name, old in self.measures.items()},
        )

    def remade(self, **attributes: object) -> Self:
        """Replace whole parts, as they are held and not as a case file has them.

        Args:
            **attributes: The new value of each of these attributes.

        Returns:
            The changed copy.
        """
        other = self._copy()
        other._set(**attributes)
        other._check()
        return other

    def formulas(self) -> Iterator[tuple[str, Expression]]:
        """Go through all formulas but the parameters'.

        Returns:
            Pairs of a key in a case file, such as `species.v.taxis.w`, and its formula.
        """
        yield from self.equation_formulas()
        for i, event in enumerate(self.events):
            for time in event.at:
                yield f"events[{i}].at", time
            if event.when:
                yield f"events[{i}].when", event.when
            for name, change in event.changes.items():
                yield f"events[{i}].set.{name}", change
        for name, formula in self.derived.items():
            yield f"derived.{name}", formula
        for name, measure in self.measures.items():
            yield from measure.formulas(f"measures.{name}")

    def equation_formulas(self) -> Iterator[tuple[str, Expression]]:
        """Go through the formulas of the species, the boundary conditions and the compartments.

        Returns:
            Pairs of a key in a case file, such as `species.v.taxis.w`, and its formula.
        """
        for name, species in self.species.items():
            for key, formula in species.formulas():
                yield f"species.{name}.{key}", formula
        for condition in self.conditions:
            yield condition.place, condition.formula
        for name, rate in self.compartments.items():
            yield f"compartments.{name}.rate", rate

    @property
    def shown_species(self) -> list[str]:
        """Those that results hold. They come before any that stands for another kind of unknown."""
        return [name for name, species in self.species.items() if species.is_shown]

    @property
    def field_names(self) -> list[str]:
        """Those that frames hold: the species, and then the derived fields."""
        return [*self.shown_species, *self.derived]

    @property
    def is_steady(self) -> bool:
        """Whether no equation has a time derivative."""
        return not self.compartments and all(each.steady for each in self.species.values())

    @cached_property
    def derived_in_species(self) -> dict[str, Expression]:
        """The derived fields, with those that they are defined by written out."""
        expanded = expand_parameters(self.derived, "derived")
        return {name: parse(expanded[name], name) for name in self.derived}

    @cached_property
    def predicted_names(self) -> frozenset[str]:
        """Names such as `u_eq` and `xi_c`, whose values come from the stability analysis."""
        equilibria = {f"{name}_eq" for name in self.species}
        onsets = {f"{name}_c" for name in self.parameters}
        taken = {*self.species, *self.parameters, *self.derived, *self.compartments}
        return frozenset((equilibria | onsets) - taken)

    @cached_property
    def expanded(self) -> dict[str, Value]:
        """The parameters, each after those that it needs, and with their formulas written out."""
        return expand_parameters(self.parameters, self.table)

    @cached_property
    def constants(self) -> dict[str, float]:
        """The parameters that are the same everywhere and at all times, and wait for no `xi_c`."""
        return {
            name: float(value.evaluate({}))
            for name, value in self.expanded.items()
            if isinstance(value, Expression) and not value.names
        }

    def expand(self, formula: Expression) -> Expression:
        """Write out the parameters in a formula.

        Args:
            formula: Any formula in the model's names.

        Returns:
            The formula, in which only tables, images, arrays and random fields keep their names.
        """
        used = {name: self.expanded.get(name) for name in formula.names}
        inlined = {name: value for name, value in used.items() if is_inlined(value)}
        return formula.substitute(inlined)

    def parameters_behind(self, names: Iterable[str]) -> set[str]:
        """Find the parameters that some names depend on.

        Args:
            names: Any names, such as those of a formula.

        Returns:
            The parameters among them, and all that those are defined by.
        """
        found: set[str] = set()
        waiting = set(names)
        while waiting:
            name = waiting.pop()
            if name in self.parameters and name not in found:
                found.add(name)
                waiting |= names_in(self.parameters[name])
        return found

    def varies_in_time(self, names: Iterable[str]) -> bool:
        """Tell whether some names depend on the time.

        Args:
            names: Any names, such as those of a formula.

        Returns:
            Whether `t` is among them, or behind a parameter among them.
        """
        names = set(names)
        behind = self.parameters_behind(names)
        return "t" in names or any("t" in names_in(self.parameters[name]) for name in behind)

    def may_be_idle(self, parameter: str) -> bool:
        """Tell whether a parameter may go unused.

        Args:
            parameter: Its name.

        Returns:
            True for a built-in one, whose term may have been replaced.
        """
        return False

    def size_of(self, species: str) -> float:
        """Give the typical size of a species.

        Args:
            species: Its name.

        Returns:
            The value that counts as 1 in tolerances that are absolute.
        """
        return 1.0

    def check_names(self, place: str, names: Iterable[str], allowed: Collection[str]) -> None:
        """Refuse a name that a formula may not use.

        Args:
            place: The formula's key, for the message.
            names: Those in the formula.
            allowed: What it may use besides the parameters and the predicted names.

        Raises:
            InputError: If it uses anything else.
        """
        check_names(self, place, names, allowed)

    def __setattr__(self, name: str, value: object) -> None:
        remedy = "Make another with with_parameters() or extended()."
        raise AttributeError(f"A model is frozen. {remedy}")

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"<{type(self).__name__} of {', '.join(self.species)}: {values}>"

    def _repr_html_(self) -> str:
        from fem_tumour.model.model_html import model_html

        return model_html(self)

    def _set(self, **attributes: object) -> None:
        """Only for a model that is still being made."""
        vars(self).update(attributes)

    def _copy(self) -> Self:
        other = copy.copy(self)
        for cached in ("expanded", "constants", "predicted_names", "derived_in_species"):
            vars(other).pop(cached, None)
        return other

    def _add(self, species: object, parameters: object, boundary: object, events: object) -> None:
        self._add_species(species)
        self._add_parameters(parameters)
        self._add_conditions(boundary)
        self._add_events(events)
        self._check()

    def _add_named_formulas(self, derived: object, compartments: object, measures: object) -> None:
        tables = (
            ("derived", derived, parse, '{ p = "n^4" }'),
            ("compartments", compartments, read_compartment, '{ blood = { rate = "-blood" } }'),
            ("measures", measures, read_measure, '{ size = "total(n > 0.5)" }'),
        )
        for table, source, read, example in tables:
            entries = dict(getattr(self, table))
            for name, entry in named_keys(source, table, example).items():
                entries[symbol_name(name, table)] = read(entry, f"{table}.{name}")
            self._set(**{table: entries})

    def _add_species(self, source: object) -> None:
        species = dict(self.species)
        for name, table in named_keys(source, "species", "[species.n]").items():
            new = read_species(table, f"species.{name}", before=species.get(name))
            species[symbol_name(name, "species")] = new
        self._set(species=species)

        # A parameter that a term brings is named by its key, and goes when the term does.
        parameters = {name: value for name, value in self.parameters.items() if "." not in name}
        for term in (term for each in species.values() for term in each.terms.values()):
            parameters |= term.parameters
        self._set(parameters=parameters)

    def _add_parameters(self, source: object) -> None:
        parameters = dict(self.parameters)
        for name, entry in named_keys(source, self.table, "{ xi = 17 }").items():
            parameters[symbol_name(name, self.table)] = self._read_parameter(name, entry)
        self._set(parameters=parameters)

    def _read_parameter(self, name: str, source: object) -> Value:
        return read_value(source, f"{self.table}.{name}")

    def _add_conditions(self, source: object) -> None:
        conditions = list(self.conditions)
        for name, table in as_table(source, "boundary", "[boundary.left]").items():
            conditions += read_conditions(str(name), table)
        latest = {(condition.boundary, condition.species): condition for condition in conditions}
        self._set(conditions=tuple(latest.values()))

    def _add_events(self, source: object) -> None:
        if isinstance(source, Mapping | str) or not isinstance(source, Iterable):
            remedy = "Write [[events]], with double brackets."
            raise InputError(f"events must be a list of tables. {remedy}")

        events = list(self.events)
        for table in source:
            place = f"events[{len(events)}]"
            event = read_event(table, place, with_units=self.units is not None)
            times = tuple(self._in_own_units(time, f"{place}.at") for time in event.at)
            events.append(replace(event, at=times))
        self._set(events=tuple(events))

    def _in_own_units(self, time: Expression, place: str) -> Expression:
        """In a physical case, an event's time may carry a unit."""
        if self.units is None or not time.names.isdisjoint(self.parameters):
            return time
        return self.units.convert(time, "time", place)

    def _check(self) -> None:
        check_model(self)
