"""What a run loses by taking formulas at centroids: in its start, coefficients and events.

The true solution sees their means over the cells.
"""

from collections.abc import Callable
from operator import methodcaller

import numpy as np

from fem_tumour.discretisation.cell_means import cell_means, jumps_in_space
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.reduced_model import Slot
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import Expression
from fem_tumour.model.switches import HELD, held
from fem_tumour.simulation.events import changes_of
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.timeline import Stop

# On more cells than this, or at every step, a rule with few points must do.
_MANY_CELLS = 10_000
_LOW_DEGREE = 3


def true_start(prepared: Prepared) -> np.ndarray:
    """(own cells, species)."""
    if prepared.scheme.takes_means:
        return prepared.start
    start = np.empty(prepared.scheme.shape)
    for column, (name, value) in zip(start.T, prepared.case.start.items()):
        column[:] = _own_means(prepared, methodcaller("__call__", value, f"initial.{name}"))
    return _admissible(prepared, start)


def true_state_after_events(prepared: Prepared, stop: Stop, state: np.ndarray) -> np.ndarray:
    """What the stop's events make of the true cell means `state`."""
    model = prepared.scheme.model
    names = list(model.species)
    owned = len(state)

    after = np.zeros((len(prepared.mesh.original), len(names)))
    after[:owned] = _admissible(prepared, state)
    for number in stop.events:
        before = dict(zip(names, after.T.copy()))
        changes = changes_of(prepared.scheme, prepared.case.solver, number, stop.t, after[:owned])
        for name, place, formula in changes:
            evaluate = methodcaller("__call__", formula, place, stop.t, more=before)
            if _is_exact_at_centroids(prepared, model.expand(formula)):
                after[:, names.index(name)] = evaluate(prepared.scheme.values)
            else:
                after[:owned, names.index(name)] = _own_means(prepared, evaluate)
    return after[:owned]


def _admissible(prepared: Prepared, state: np.ndarray) -> np.ndarray:
    """An estimate of the true state, without the values below 0 that the truth cannot have."""
    if prepared.case.solver.allows_negative_values:
        return state
    is_signed = [species.signed for species in prepared.case.model.species.values()]
    return np.where(is_signed, state, np.maximum(state, 0))


class SampledFields:
    """What the model's fields would be if they were taken where they should. It is collective.

    Attributes:
        means: (own cells, fields), or None where they are the values at the centroids.
        to_walls: (boundary facets, fields): the change from the cell's centroid to the facet.
    """

    def __init__(self, prepared: Prepared, t: float) -> None:
        self._prepared = prepared
        scheme = prepared.scheme
        self._vary = any(
            scheme.model.varies_in_time(slot.formula.names) for slot in scheme.terms.fields
        )
        self._middle = prepared.timeline.middle(t)
        self._find(t)

    def restart(self, t: float) -> None:
        """A stretch of time begins at t."""
        self._middle = self._prepared.timeline.middle(t)
        if self._vary:
            self._find(t)

    def move_to(self, t: float) -> bool:
        """Follow the coefficients, which are at t. Returns whether the fields may have changed."""
        changes = self._vary and not self._prepared.scheme.coefficients.are_steady
        if changes:
            self._find(t)
        return changes

    def _find(self, t: float) -> None:
        mesh, fields = self._prepared.mesh, self._prepared.scheme.coefficients.fields
        self.to_walls = _changes_to_walls(self._prepared, t, self._middle)
        means = _mean_fields(self._prepared, t, self._middle)
        differ = any(mesh.comm.allgather(bool(np.any(means != fields[: mesh.owned]))))
        self.means = means if differ else None


def _mean_fields(prepared: Prepared, t: float, middle: float) -> np.ndarray:
    """(own cells, fields): the slots' means at t, in the stretch of time that has this middle."""
    scheme = prepared.scheme
    means = scheme.coefficients.fields[: scheme.mesh.owned].copy()
    times = {"t": t, HELD: middle}
    for number, slot in enumerate(scheme.terms.fields):
        is_mean = number in scheme.coefficients.mean_fields or not slot.formula.names
        if not (is_mean or _is_on_wall(slot) or _is_exact_at_centroids(prepared, slot.formula)):
            evaluate = methodcaller("evaluate", held(slot.formula), slot.place, times)
            is_frequent = not scheme.coefficients.are_steady
            means[:, number] = _own_means(prepared, evaluate, is_frequent)
    return means


def _changes_to_walls(prepared: Prepared, t: float, middle: float) -> np.ndarray:
    """(boundary facets, fields): each slot of a condition on the facet, less that in its cell."""
    scheme = prepared.scheme
    cells = scheme.boundary.cell
    changes = np.zeros((len(cells), len(scheme.terms.fields)))
    slots = {number: slot for number, slot in enumerate(scheme.terms.fields) if _is_on_wall(slot)}
    if not (slots and len(cells)):
        return changes

    # A cell has one point at a time, so its facets take turns.
    turns = np.arange(len(cells)) - np.searchsorted(cells, cells)
    for turn in range(turns.max() + 1):
        chosen = turns == turn
        points = scheme.mesh.centroids.copy()
        points[cells[chosen]] = scheme.boundary.centroid[chosen]
        for number, slot in slots.items():
            times = {"t": t, HELD: middle}
            values = scheme.values.at(points).evaluate(held(slot.formula), slot.place, times)
            change = values - scheme.coefficients.fields[:, number]
            changes[chosen, number] = change[cells[chosen]]
    return np.where(np.isfinite(changes), changes, 0)


def _is_on_wall(slot: Slot) -> bool:
    return slot.place.startswith("boundary.")


def _is_exact_at_centroids(prepared: Prepared, formula: Expression) -> bool:
    return prepared.scheme.sampling.at_centroids and not jumps_in_space(formula)


def _own_means(
    prepared: Prepared, evaluate: Callable[[CellValues], Operand], is_frequent: bool = False
) -> np.ndarray:
    mesh = prepared.mesh
    degree = _LOW_DEGREE if is_frequent or mesh.index_map.size_global > _MANY_CELLS else None
    means = cell_means(prepared.scheme.values, evaluate, degree)
    return np.broadcast_to(means, len(mesh.original))[: mesh.owned]
