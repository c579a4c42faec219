"""Checks that a model holds together: each name is defined, and stands only where it may."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.model.expression import (
    COMPARISONS,
    COORDINATES,
    INTEGRALS,
    TISSUE,
    Expression,
    number,
)
from fem_tumour.model.parser import check_size
from fem_tumour.model.values import names_in

if TYPE_CHECKING:
    from fem_tumour.model.system import Model

PLACE_AND_TIME = frozenset({*COORDINATES, "t"})


def check_model(model: Model) -> None:
    """Refuse a model with a wrong name, parameter or formula."""
    if not model.species:
        raise InputError("a model needs at least one [species.NAME].")
    _check_names_are_distinct(model)
    _check_parameters(model)
    _check_formulas(model)
    _check_events(model)
    for place, name, others in _species_named_by_keys(model):
        if name not in model.species and name not in others:
            hint = suggestion(name, [*model.species, *others])
            raise InputError(f"{place}.{name}: there is no such species. {hint}")


def check_names(model: Model, place: str, names: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse a name that is neither a parameter, nor predicted, nor `allowed` at this place."""
    for name in sorted(set(names).difference(allowed)):
        if name in model.parameters or name in model.predicted_names:
            continue
        if name == "random":
            raise InputError(f"{place} cannot depend on random().")
        if name == TISSUE:
            raise InputError(f"{place} cannot depend on total() or mean().")
        if name in {*model.species, *model.derived, *model.compartments, *PLACE_AND_TIME}:
            raise InputError(f"{place} cannot depend on {name}.")
        known = [each for each in allowed if each != TISSUE]
        hint = suggestion(name, [*model.parameters, *known, *sorted(model.predicted_names)])
        raise InputError(f"{place}: {name} is not defined; add it to [{model.table}]. {hint}")


def _check_parameters(model: Model) -> None:
    for name, value in model.parameters.items():
        place = f"{model.table}.{name}"
        if name in model.species:
            raise InputError(f"{place} is also the name of a species. Rename one of them.")
        check_names(model, place, names_in(value), [*PLACE_AND_TIME, "random"])

    for name, constant in model.constants.items():
        if not math.isfinite(constant):
            written = model.parameters[name]
            raise InputError(f"{model.table}.{name} = {written} is not a finite number.")


def _check_names_are_distinct(model: Model) -> None:
    """A measure is never named in a formula, so it may share its name with all but a column."""
    tables = {"species": model.species, model.table: model.parameters}
    for table, names in (("derived", model.derived), ("compartments", model.compartments)):
        for other, taken in tables.items():
            for name in names.keys() & taken.keys():
                raise InputError(f"{table}.{name} is also a name in [{other}]. Rename one of them.")
        tables[table] = names
    for name in model.measures.keys() & model.compartments.keys():
        raise InputError(f"measures.{name} is also a name in [compartments]. Rename one of them.")


def _check_formulas(model: Model) -> None:
    ceilings = {f"species.{name}.ceiling" for name in model.species}
    event_times = {f"events[{i}].at" for i in range(len(model.events))}
    probed_points = {f"measures.{name}.at" for name in model.measures}
    unknowns = [*model.species, *model.derived, *model.compartments]
    variables = [*unknowns, *PLACE_AND_TIME, TISSUE]
    for place, formula in model.formulas():
        if place in ceilings | event_times | probed_points:
            _check_one_number(model, place, formula)
        elif place.startswith("events") and not place.endswith("].when"):
            _check_formula(model, place, formula, [*variables, "random"])
        else:
            _check_formula(model, place, formula, variables)

    for name, formula in model.derived_in_species.items():
        _check_formula(model, f"derived.{name}", formula, variables)
    for place, formula in _formulas_of_whole_tissue(model):
        _check_is_the_same_everywhere(model, place, formula)


def _formulas_of_whole_tissue(model: Model) -> Iterator[tuple[str, Expression]]:
    """Those that must give one number at each time, with their keys."""
    for name, rate in model.compartments.items():
        yield f"compartments.{name}.rate", rate
    for i, event in enumerate(model.events):
        if event.when:
            yield f"events[{i}].when", event.when
        for name in event.changes.keys() & model.compartments.keys():
            yield f"events[{i}].set.{name}", event.changes[name]
    for name, measure in model.measures.items():
        if not measure.at:
            yield f"measures.{name}", measure.formula


def _check_is_the_same_everywhere(model: Model, place: str, formula: Expression) -> None:
    whole = model.expand(formula.substitute(model.derived_in_species))
    outside_integrals = whole.rewrite(lambda node: number(0) if node.kind in INTEGRALS else None)
    well_mixed = {name for name, species in model.species.items() if species.well_mixed}
    uniform = {"t", *model.compartments, *well_mixed, *model.predicted_names}
    if varying := sorted(outside_integrals.names - uniform):
        name = "random()" if varying[0] == "random" else varying[0]
        raise InputError(
            f"{place} = {formula} must be one number for the whole tissue, but {name} varies from "
            f"place to place. Put it inside total() or mean(), as in mean({name})."
        )


def _check_events(model: Model) -> None:
    for i, event in enumerate(model.events):
        for name in event.changes:
            if name in model.derived or (name in model.species and model.species[name].steady):
                raise InputError(
                    f"events[{i}].set.{name}: {name} follows from the other species at every "
                    "instant, so no event can set it."
                )
        if event.when:
            whole = model.expand(event.when.substitute(model.derived_in_species))
            if not any(node.kind in ("pulse", *COMPARISONS) for node in whole.walk()):
                raise InputError(
                    f"events[{i}].when = {event.when} is no condition. "
                    'Write a comparison, as in "mean(n) > 0.8".'
                )


def _check_formula(model: Model, place: str, formula: Expression, allowed: list[str]) -> None:
    check_names(model, place, formula.names, allowed)
    expanded = model.expand(formula)
    with located(place):
        check_size(expanded)


def _check_one_number(model: Model, place: str, formula: Expression) -> None:
    _check_formula(model, place, formula, allowed=[])
    if model.expand(formula).names - model.predicted_names:
        raise InputError(
            f"{place} = {formula} must be one number, and cannot vary in space or time."
        )


def _species_named_by_keys(model: Model) -> Iterator[tuple[str, str, Collection[str]]]:
    """Each key that names a species, after the place of its table and before what else it may."""
    for name, species in model.species.items():
        for key, term in species.terms.items():
            for signal in term.signals:
                yield f"species.{name}.{key}", signal, model.derived
    for condition in model.conditions:
        yield f"boundary.{condition.boundary}", condition.species, ()
    for i, event in enumerate(model.events):
        for name in event.changes:
            yield f"events[{i}].set", name, model.compartments
