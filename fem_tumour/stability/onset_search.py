"""Find the onset of a uniform state: in closed form where there is one, and otherwise by a scan."""

from fem_tumour.errors import InputError
from fem_tumour.model.system import Model
from fem_tumour.stability.closed_form_onset import closed_form_onset, taxis_entry
from fem_tumour.stability.modes import Modes
from fem_tumour.stability.parameter_path import ParameterPath, path_of, uniform_on_path
from fem_tumour.stability.scanned_onset import scanned_onset
from fem_tumour.stability.search import Search
from fem_tumour.stability.state_choice import chosen_equilibrium
from fem_tumour.stability.states import Equilibrium
from fem_tumour.stability.threshold import Onset, with_origin
from fem_tumour.stability.uniform import Uniform


def search_onset(model: Model, modes: Modes, search: Search) -> Onset | None:
    """The onset of the state that a search picks, along the path that it gives."""
    model = modes.in_tissue(model)
    path = path_of(model, search)
    if path is None:
        raise InputError(
            "the model does not use xi. Name another with stability.parameter and stability.range."
        )
    uniform = uniform_on_path(model, path)
    return find_onset(uniform, chosen_equilibrium(uniform, search), path, modes)


def find_onset(
    uniform: Uniform,
    equilibrium: Equilibrium,
    path: ParameterPath,
    modes: Modes,
    unbounded: Onset | None = None,
) -> Onset | None:
    """The onset, or None where the state is not stable without space or nothing destabilises it.

    No domain's onset comes before that over all wavenumbers, so knowing that `unbounded` onset
    saves work.
    """
    uniform.check_all()
    if not equilibrium.attracts:
        return None

    if entry := taxis_entry(uniform, path.parameter):
        onset = closed_form_onset(uniform, equilibrium.vector, path, modes, entry)
    else:
        earliest = unbounded.value if unbounded else path.start
        onset = scanned_onset(uniform, equilibrium.vector, path, modes, earliest)
    return with_origin(onset, uniform, modes) if onset else None
