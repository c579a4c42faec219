"""The values of `u_eq`, `xi_c` and their like in a case."""

from collections.abc import Iterable
from dataclasses import replace

from fem_tumour.errors import InputError
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.model.expression import number
from fem_tumour.model.system import Model
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.questions import chosen
from fem_tumour.stability.search import Search
from fem_tumour.stability.threshold import Path, find_onset, path_of, taxis_parameter, with_a_value
from fem_tumour.stability.uniform import Uniform, Unresolved


def predicted_values(
    model: Model, domain: Domain, search: Search, names: Iterable[str]
) -> dict[str, float]:
    """A number for each of the names, in the case's own units. It uses the calling rank alone."""
    path_of(model, search)
    waiting, modes = sorted(names), Modes(domain)
    if isinstance(domain, MeshFile) and any(name.endswith("_c") for name in waiting):
        # A fault in the file is reported as itself, since a number in place of the name would not mend it.
        domain.tissue()
    values: dict[str, float] = {}
    while waiting:
        # One may need another: a state needs the parameters of the reactions, and an onset needs all the others.
        for name in waiting:
            try:
                found = _values(model, modes, search, name, waiting)
                break
            except Unresolved as error:
                circle = str(error)
        else:
            raise InputError(f"the definition is circular: {circle}")
        values |= found
        waiting = [name for name in waiting if name not in found]
        if waiting:
            model = model.substituted({name: number(value) for name, value in found.items()})
    return values


def _values(
    model: Model, modes: Modes, search: Search, name: str, wanted: list[str]
) -> dict[str, float]:
    is_onset = name.endswith("_c")
    try:
        if is_onset:
            return {name: _onset_value(model, modes, search, name.removesuffix("_c"))}
        state = chosen(Uniform(model), search).state
        return {
            f"{species}_eq": value for species, value in state.items() if f"{species}_eq" in wanted
        }
    except Unresolved:
        raise
    except InputError as error:
        remedy = (
            "Or write a number in its place." if is_onset else "Or give numbers under [initial]."
        )
        raise InputError(f"{name} has no value: {error} {remedy}") from None


def _onset_value(model: Model, modes: Modes, search: Search, parameter: str) -> float:
    usual = taxis_parameter(model)
    path = path_of(model, search)
    if path is None or path.parameter != parameter:
        if parameter != usual:
            raise InputError(
                f'it needs stability.parameter = "{parameter}" and stability.range = [from, to].'
            )
        path = path_of(model, replace(search, parameter=usual, range=None)) or Path(usual)
    uniform = with_a_value(Uniform(model), path)
    equilibrium = chosen(uniform, search)
    onset = find_onset(uniform, equilibrium, path, modes)
    if not equilibrium.attracts:
        raise InputError(
            f"the state {equilibrium} is not stable without space. Pick another in [stability]."
        )
    if onset is None:
        span = f"from {path.start:g} " + ("upward" if search.range is None else f"to {path.end:g}")
        raise InputError(
            f"no {parameter} {span} destabilises the state {equilibrium}. Change the range or the model."
        )
    if onset.at_start and onset.value == 0 and onset.kind == "diffusion":
        raise InputError(
            f"diffusion alone destabilises the state, so {parameter}_c is 0 and so is any multiple of it. "
            f"Set {parameter} = 0 to see that pattern."
        )
    if onset.at_start:
        raise InputError(
            f"modes grow at {parameter} = {onset.value:g} already. Start stability.range further back."
        )
    return onset.value
