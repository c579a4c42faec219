"""Events: instant changes of the state, such as a dose, a radiotherapy fraction or a resection."""

from operator import methodcaller

import numpy as np

from fem_tumour.discretisation.cell_means import jumps_in_space, means_across_jumps
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.state_formulas import StateFormulas
from fem_tumour.errors import InputError, RunError
from fem_tumour.model.expression import Expression
from fem_tumour.model.rounding import guarded
from fem_tumour.model.system import Model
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

    for number in stop.events:
        # All the formulas of one event see the state before it.
        before = dict(zip(names, with_ghosts.T.copy()))
        changes = changes_of(scheme, solver, number, stop.t, with_ghosts[own])
        with together(scheme.mesh.comm):
            for name, place, formula in changes:
                field = with_ghosts[:, names.index(name)]
                evaluate = methodcaller("__call__", formula, place, stop.t, more=before)
                if scheme.takes_means and jumps_in_space(model.expand(formula)):
                    field[:] = means_across_jumps(scheme.values, evaluate)
                else:
                    field[:] = evaluate(scheme.values)

                lowest = lowest_allowed(model, solver, name)
                try:
                    scheme.values.check(field[own], place, lowest=lowest)
                except InputError as error:
                    raise RunError(str(error)) from None
    return with_ghosts[own]


def changes_of(
    scheme: Scheme, solver: Solver, number: int, t: float, state: np.ndarray
) -> list[tuple[str, str, Expression]]:
    """Collective. Each species that an event sets, with a place for messages, and its formula.

    The integrals in the formulas are worked out in `state`. The place names the draws of random().
    """
    in_state = StateFormulas(scheme, state, t)
    changes = []
    for name, formula in scheme.model.events[number].changes.items():
        place = f"events[{number}].set.{name} at t = {t:.9g}"
        formula = in_state.without_integrals(formula, place)
        formula = guarded(formula, scheme.model, signed=solver.allows_negative_values)
        changes.append((name, place, formula))
    return changes


def lowest_allowed(model: Model, solver: Solver, species: str) -> float:
    """In a start, or after an event."""
    if model.species[species].signed:
        return -np.inf
    return -solver.positivity_tolerance * model.size_of(species)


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
