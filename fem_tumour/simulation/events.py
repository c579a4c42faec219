"""Events: instant changes of the state, such as a dose, a radiotherapy fraction or a resection."""

from operator import methodcaller

import numpy as np

from fem_tumour.discretisation.cell_means import jumps_in_space, means_across_jumps
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.errors import InputError, RunError
from fem_tumour.model.rounding import guarded
from fem_tumour.parallel import together
from fem_tumour.simulation.timeline import Stop
from fem_tumour.stepping.settings import Solver


def after_events(scheme: Scheme, solver: Solver, stop: Stop, state: np.ndarray) -> np.ndarray:
    """Collective. A new state: that after the stop's events, which act in the order of the case."""
    model = scheme.model
    names = list(model.species)
    own = slice(len(state))

    # Formulas are worked out on ghost cells too.
    with_ghosts = np.zeros((len(scheme.mesh.original), len(names)))
    with_ghosts[own] = state

    with together(scheme.mesh.comm):
        for number in stop.events:
            # All the formulas of one event see the state before it.
            before = dict(zip(names, with_ghosts.T.copy()))
            for name, formula in model.events[number].changes.items():
                place = f"events[{number}].set.{name} at t = {stop.t:.9g}"
                formula = guarded(formula, model, signed=solver.allows_negative_values)
                field = with_ghosts[:, names.index(name)]
                evaluate = methodcaller("__call__", formula, place, stop.t, more=before)
                if scheme.takes_means and jumps_in_space(model.expand(formula)):
                    field[:] = means_across_jumps(scheme.values, evaluate)
                else:
                    field[:] = evaluate(scheme.values)

                lowest = -solver.positivity_tolerance * model.size_of(name)
                try:
                    scheme.values.check(field[own], place, lowest=lowest)
                except InputError as error:
                    raise RunError(str(error)) from None
    return with_ghosts[own]


def raise_ceilings_after(scheme: Scheme, stop: Stop, state: np.ndarray) -> None:
    """Collective. Raise the ceiling of each species that the events have set to its new maximum."""
    model = scheme.model
    changed: set[str] = set()
    for number in stop.events:
        changed.update(model.events[number].changes)
    is_changed = [name in changed for name in model.species]

    own_highest = state.max(axis=0, initial=-np.inf)
    highest = np.max(scheme.mesh.comm.allgather(own_highest), axis=0)
    scheme.coefficients.raise_ceilings(np.where(is_changed, highest, 0.0))
