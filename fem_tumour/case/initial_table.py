"""The [initial] table: a value for each species of a model, or else the default start."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from fem_tumour.case.frame_start import as_frame, read_frame_field, start_table
from fem_tumour.case.function_start import read_function
from fem_tumour.errors import InputError, located, suggestion
from fem_tumour.mesh.domain import Domain
from fem_tumour.model.expression import COORDINATES, Expression, number
from fem_tumour.model.parser import parse
from fem_tumour.model.parts import named_keys
from fem_tumour.model.system import PLACE_AND_TIME, Model
from fem_tumour.model.table_values import FromCells, FromTable, in_units
from fem_tumour.model.values import PerCell, Value, names_in, read_placed_values, read_value
from fem_tumour.stepping.settings import Solver

_VARIABLES = (*PLACE_AND_TIME, "random")

_PHYSICAL_SPECIES = ("T", "E", "A")
# The symbols that may stand beside units in a formula, and the species whose unit each has.
_SPECIES_OF_SYMBOL = {"K": "T", "eta": "A", "T_eq": "T", "E_eq": "E", "A_eq": "A"}


def default_start(model: Model) -> dict[str, Value]:
    """The stable uniform state with 1 % noise. A steady solve needs only a first guess."""
    if model.is_steady:
        return dict.fromkeys(model.species, number(0))
    return {name: parse(f"{name}_eq * (1 + 0.01*(2*random() - 1))", name) for name in model.species}


def read_initial(
    source: object, model: Model, domain: Domain, solver: Solver
) -> dict[str, Value] | None:
    """The initial value of every species and then of every compartment, in the model's order.

    That of a steady species is only the first guess of Newton's method, and is 0 by default.
    """
    given = _named_starts(source, model)
    if not given:
        return None

    guesses = {name: 0 for name, species in model.species.items() if species.steady}
    given = guesses | given
    unknowns = [*model.species, *model.compartments]
    for name in given:
        if name not in unknowns:
            offer = suggestion(name, [*unknowns, "seed"])
            raise InputError(f"initial.{name} is not a species. {offer}")
    if missing := [name for name in unknowns if name not in given]:
        raise InputError(
            f"[initial] lacks {', '.join(missing)}. Give every species a value, or none of them."
        )

    values = {name: _read_start(given[name], name, model, domain) for name in unknowns}
    for name, value in values.items():
        model.check_names(f"initial.{name}", names_in(value), _VARIABLES)
        if name in model.compartments and not _is_one_number(value, model):
            raise InputError(f"initial.{name} must be one number, since {name} is a compartment.")
        if isinstance(value, PerCell) and value.is_sampled and solver.accuracy:
            raise InputError(
                f"initial.{name} is a function that no formula can say, so solver.accuracy cannot "
                "follow it onto finer cells. Write it with arithmetic and NumPy's functions, such "
                "as np.exp and np.where, or give an array, which is constant on each cell."
            )
    return values


def _is_one_number(value: Value, model: Model) -> bool:
    if isinstance(value, FromTable):
        from fem_tumour.meshing.table_sampling import read_profile

        with located(f"initial.{value.quantity}"):
            return not read_profile(value, model.species, model.units).axes
    return isinstance(value, Expression) and model.expand(value).names <= model.predicted_names


def _named_starts(source: object, model: Model) -> dict[str, object]:
    """A model's only species needs no name before a function or an array."""
    if source is None:
        return {}
    if (frame := as_frame(source)) is not None:
        return start_table(frame, model)
    if len(model.species) == 1 and (callable(source) or _is_array(source)):
        return dict.fromkeys(model.species, source)
    return named_keys(source, "initial", '{ u = "0.5" }')


def _read_start(source: object, species: str, model: Model, domain: Domain) -> Value:
    place = f"initial.{species}"
    if (frame := as_frame(source)) is not None:
        return read_frame_field(frame, species, model)
    if placed := read_placed_values(source, place):
        return placed

    if callable(source):
        source = read_function(source, place, domain)
    elif _is_array(source):
        source = _in_order_of_cells(source, place, domain)
    value = read_value(source, place, partial(_read_density, model, species), model.units)
    if isinstance(value, FromCells) and model.units and species in _PHYSICAL_SPECIES:
        return in_units(value, model.units, species, place)
    return value


def _is_array(source: object) -> bool:
    """NumPy's, xarray's or the like, or a list of lists."""
    if isinstance(source, list):
        return bool(source) and all(isinstance(row, list) for row in source)
    return hasattr(source, "__array__") and not isinstance(source, np.generic | Mapping)


def _in_order_of_cells(source: object, place: str, domain: Domain) -> object:
    """One number for each cell, from an array that may be in the grid's shape."""
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise InputError(f"{place} has rows of different lengths.") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{place} must hold real numbers, and holds {array.dtype}.")
    if np.ma.is_masked(array):
        raise InputError(f"{place} has masked values. Give each cell a number, as with filled(0).")
    if array.ndim == 0:
        return float(array)

    # xarray names its axes.
    axes = list(getattr(source, "dims", ()))
    if axes and {*axes} <= {*COORDINATES}:
        array = array.transpose([axes.index(axis) for axis in sorted(axes)])

    if array.ndim > 1 and domain.grid is None:
        raise InputError(
            f"{place} has the shape {array.shape}, but the cells form no grid. "
            "Give one number for each cell, or a function of the coordinates."
        )
    if array.ndim > 1 and domain.grid and array.shape != domain.grid[1]:
        counts = domain.grid[1]
        raise InputError(
            f"{place} has the shape {array.shape}, and the grid has {counts}. Index it as "
            f'[{", ".join(COORDINATES[: len(counts)])}], as np.meshgrid does with indexing="ij".'
        )
    return np.asarray(array).ravel()


def _read_density(model: Model, species: str, source: object, place: str) -> Expression:
    """One formula for a species. In a physical case it may carry a unit, and is converted."""
    if model.units is None or species not in _PHYSICAL_SPECIES:
        return parse(source, place)

    # Any name that the model does not know is taken for a unit.
    known_names = {*model.parameters, *model.predicted_names, *_VARIABLES}
    if parse(source, place, with_units=True).names <= known_names:
        return parse(source, place)
    return model.units.convert(source, species, place, _SPECIES_OF_SYMBOL)
