"""Checks that a model holds together: each name is defined, and stands only where it may."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.parser import check_size
from fem_tumour.model.values import names_in

if TYPE_CHECKING:
    from fem_tumour.model.system import Model

PLACE_AND_TIME = frozenset({*COORDINATES, "t"})


def check_model(model: Model) -> None:
    """Refuse a model with a wrong name, parameter or formula."""
    if not model.species:
        raise InputError("a model needs at least one [species.NAME].")
    _check_parameters(model)
    _check_formulas(model)
    for place, name in _species_named_by_keys(model):
        if name not in model.species:
            hint = suggestion(name, model.species)
            raise InputError(f"{place}.{name}: there is no such species. {hint}")


def check_names(model: Model, place: str, names: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse a name that is neither a parameter, nor predicted, nor `allowed` at this place."""
    for name in sorted(set(names).difference(allowed)):
        if name in model.parameters or name in model.predicted_names:
            continue
        if name == "random":
            raise InputError(f"{place} cannot depend on random().")
        if name in model.species or name in PLACE_AND_TIME:
            raise InputError(f"{place} cannot depend on {name}.")
        hint = suggestion(name, [*model.parameters, *allowed, *sorted(model.predicted_names)])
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


def _check_formulas(model: Model) -> None:
    ceilings = {f"species.{name}.ceiling" for name in model.species}
    event_times = {f"events[{i}].at" for i in range(len(model.events))}
    variables = [*model.species, *PLACE_AND_TIME]
    for place, formula in model.formulas():
        if place in ceilings or place in event_times:
            _check_one_number(model, place, formula)
        elif place.startswith("events"):
            _check_formula(model, place, formula, [*variables, "random"])
        else:
            _check_formula(model, place, formula, variables)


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


def _species_named_by_keys(model: Model) -> Iterator[tuple[str, str]]:
    """Each key that must be the name of a species, after the place of its table."""
    for name, species in model.species.items():
        for key, term in species.terms.items():
            for signal in term.signals:
                yield f"species.{name}.{key}", signal
    for condition in model.conditions:
        yield f"boundary.{condition.boundary}", condition.species
    for i, event in enumerate(model.events):
        for name in event.changes:
            yield f"events[{i}].set", name
