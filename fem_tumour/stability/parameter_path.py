"""The parameter, and the range of its values, along which an onset is looked for."""

import math
from dataclasses import dataclass

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.search import Search
from fem_tumour.stability.uniform import Uniform


@dataclass(frozen=True)
class ParameterPath:
    """The values of a parameter from `start` to `end`, which may be the smaller."""

    parameter: str
    start: float = 0.0
    end: float = math.inf


def taxis_parameter(model: Model) -> str:
    """The chemotactic sensitivity: chi in the dimensional model (2.1), and xi in (2.4)."""
    return "chi" if model.units else "xi"


def path_of(model: Model, search: Search) -> ParameterPath | None:
    """The checked path of a search. It is None where that names none and the model has no xi."""
    uniform = Uniform(model)
    default = taxis_parameter(model)
    name = search.parameter or default
    if name == "xi" and name not in model.parameters and search.range is None and model.units:
        # From 0 upward, xi and chi are the same path.
        name = default

    terms = (uniform.reactions | uniform.movements).values()
    if search.parameter is None and not uniform.enters(name, terms):
        if search.range:
            raise InputError(
                "stability.range needs stability.parameter, "
                f"since the model does not use {default}."
            )
        return None

    uniform.check_parameter(name, search.range or 0, "stability.parameter")
    if search.range:
        return ParameterPath(name, *search.range)
    if name != default:
        raise InputError(
            f"stability.parameter = {name!r} needs stability.range = [from, to]. "
            f"Only {default} has its own."
        )
    return ParameterPath(name)


def uniform_on_path(model: Model, path: ParameterPath) -> Uniform:
    """The model's terms, with some value for the parameter of the path.

    One such as xi = "1.4 * xi_c" has none until its onset is known, and is put at the start.
    """
    uniform = Uniform(model)
    if path.parameter in uniform.values:
        return uniform
    return uniform.changed({path.parameter: path.start})
