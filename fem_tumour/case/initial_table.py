"""The [initial] table: a value for each species of a model, or else the default start."""

from collections.abc import Mapping
from functools import partial

from fem_tumour.errors import InputError, suggestion
from fem_tumour.model.expression import Expression, number
from fem_tumour.model.parser import parse
from fem_tumour.model.parts import named_keys
from fem_tumour.model.system import PLACE_AND_TIME, Model
from fem_tumour.model.values import Value, names_in, read_value

_VARIABLES = (*PLACE_AND_TIME, "random")

_PHYSICAL_SPECIES = ("T", "E", "A")
# The symbols that may stand beside units in a formula, and the species whose unit each has.
_SPECIES_OF_SYMBOL = {"K": "T", "eta": "A", "T_eq": "T", "E_eq": "E", "A_eq": "A"}


def default_start(model: Model) -> dict[str, Value]:
    """The stable uniform state with 1 % noise. A steady solve needs only a first guess."""
    if model.is_steady:
        return dict.fromkeys(model.species, number(0))
    return {name: parse(f"{name}_eq * (1 + 0.01*(2*random() - 1))", name) for name in model.species}


def read_initial(source: Mapping[str, object], model: Model) -> dict[str, Value]:
    """The initial value of every species and then of every compartment, in the model's order.

    That of a steady species is only the first guess of Newton's method, and is 0 by default.
    """
    guesses = {name: 0 for name, species in model.species.items() if species.steady}
    given = guesses | named_keys(source, "initial", '{ u = "0.5" }')
    unknowns = [*model.species, *model.compartments]
    for name in given:
        if name not in unknowns:
            offer = suggestion(name, [*unknowns, "seed"])
            raise InputError(f"initial.{name} is not a species. {offer}")
    if missing := [name for name in unknowns if name not in given]:
        raise InputError(
            f"[initial] lacks {', '.join(missing)}. Give every species a value, or none of them."
        )

    values = {
        name: read_value(given[name], f"initial.{name}", partial(_read_density, model, name))
        for name in unknowns
    }
    for name, value in values.items():
        model.check_names(f"initial.{name}", names_in(value), _VARIABLES)
        if name in model.compartments and not _is_one_number(value, model):
            raise InputError(f"initial.{name} must be one number, since {name} is a compartment.")
    return values


def _is_one_number(value: Value, model: Model) -> bool:
    return isinstance(value, Expression) and model.expand(value).names <= model.predicted_names


def _read_density(model: Model, species: str, source: object, place: str) -> Expression:
    """One formula for a species. In a physical case it may carry a unit, and is converted."""
    if model.units is None or species not in _PHYSICAL_SPECIES:
        return parse(source, place)

    # Any name that the model does not know is taken for a unit.
    known_names = {*model.parameters, *model.predicted_names, *_VARIABLES}
    if parse(source, place, with_units=True).names <= known_names:
        return parse(source, place)
    return model.units.convert(source, species, place, _SPECIES_OF_SYMBOL)
