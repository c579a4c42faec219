"""Numbers for the names in a case that theory predicts.

`u_eq` and its like are the uniform state. `xi_c` and its like are onsets.
"""

from collections.abc import Iterable
from dataclasses import replace

from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.model.expression import number
from fem_tumour.model.system import Model
from fem_tumour.model.values import names_in
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.onset_search import find_onset
from fem_tumour.stability.parameter_path import (
    ParameterPath,
    path_of,
    taxis_parameter,
    uniform_on_path,
)
from fem_tumour.stability.search import Search
from fem_tumour.stability.state_choice import chosen_equilibrium
from fem_tumour.stability.uniform import Uniform, Unresolved


def predicted_values(
    model: Model, domain: Domain, search: Search, names: Iterable[str]
) -> dict[str, float]:
    """A number for each of the names, in the case's own units. Not collective."""
    # A fault in the search or in the mesh file is reported as itself, since a number in place of
    # the name would not mend it.
    path_of(model, search)
    waiting = sorted(names)
    if isinstance(domain, MeshFile) and any(name.endswith("_c") for name in waiting):
        domain.tissue()

    modes = Modes(domain)
    model = modes.in_tissue(model)
    values: dict[str, float] = {}
    while waiting:
        found = _next_values(model, modes, search, waiting)
        values |= found
        waiting = [name for name in waiting if name not in found]
        if waiting:
            model = _with_numbers(model, found)
    return values


def resolved_model(model: Model, domain: Domain, search: Search) -> Model:
    """The model with the predicted values that its equations need. The start's do not matter."""
    model = Modes(domain).in_tissue(model)
    uniform = Uniform(model)
    formulas = [
        *uniform.reactions.values(),
        *uniform.movements.values(),
        *(condition.formula for condition in model.conditions),
    ]
    direct = {name for formula in formulas for name in formula.names}
    indirect = [names_in(model.parameters[name]) for name in model.parameters_behind(direct)]
    needed = direct.union(*indirect) & model.predicted_names
    return _with_numbers(model, predicted_values(model, domain, search, needed))


def _with_numbers(model: Model, values: dict[str, float]) -> Model:
    return model.substituted({name: number(value) for name, value in values.items()})


def _next_values(
    model: Model, modes: Modes, search: Search, waiting: list[str]
) -> dict[str, float]:
    """The values of one or more of the names, which need none of the others.

    A state needs the parameters of the reactions, and an onset needs all the other parameters.
    """
    for name in waiting:
        is_onset = name.endswith("_c")
        try:
            if is_onset:
                return {name: _onset_value(model, modes, search, name.removesuffix("_c"))}
            return _state_values(model, search, waiting)
        except Unresolved as error:
            cycle = str(error)
        except InputError as error:
            remedy = "write a number in its place" if is_onset else "give numbers under [initial]"
            raise InputError(f"{name} has no value: {error} Or {remedy}.") from None
    raise InputError(f"the definition is circular: {cycle}")


def _state_values(model: Model, search: Search, wanted: list[str]) -> dict[str, float]:
    state = chosen_equilibrium(Uniform(model), search).state
    return {f"{name}_eq": value for name, value in state.items() if f"{name}_eq" in wanted}


def _onset_value(model: Model, modes: Modes, search: Search, parameter: str) -> float:
    path = _path_for(parameter, model, search)
    uniform = uniform_on_path(model, path)
    equilibrium = chosen_equilibrium(uniform, search)
    onset = find_onset(uniform, equilibrium, path, modes)

    if not equilibrium.attracts:
        raise InputError(
            f"the state {equilibrium} is not stable without space. Pick another in [stability]."
        )
    if onset is None:
        extent = "upward" if search.range is None else f"to {path.end:g}"
        raise InputError(
            f"no {parameter} from {path.start:g} {extent} destabilises the state {equilibrium}. "
            "Change the range or the model."
        )
    if onset.at_start and onset.value == 0 and onset.kind == "diffusion":
        raise InputError(
            f"diffusion alone destabilises the state, so {parameter}_c is 0 and so is any multiple "
            f"of it. Set {parameter} = 0 to see that pattern."
        )
    if onset.at_start:
        raise InputError(
            f"modes grow at {parameter} = {onset.value:g} already. "
            "Start stability.range further back."
        )
    return onset.value


def _path_for(parameter: str, model: Model, search: Search) -> ParameterPath:
    """The case's own path if it is in this parameter. Otherwise only xi has one."""
    path = path_of(model, search)
    if path and path.parameter == parameter:
        return path
    if parameter != taxis_parameter(model):
        raise InputError(
            f'it needs stability.parameter = "{parameter}" and stability.range = [from, to].'
        )
    from_zero_upward = replace(search, parameter=parameter, range=None)
    return path_of(model, from_zero_upward) or ParameterPath(parameter)
