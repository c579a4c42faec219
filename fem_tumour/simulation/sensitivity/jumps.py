"""The sensitivities at the start, and how the time and the result of a jump change."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fem_tumour.case import Case
from fem_tumour.discretisation.cell_means import jumps_in_space
from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.errors import RunError
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import COMPARISONS, INTEGRALS, Expression, call
from fem_tumour.model.rounding import guarded
from fem_tumour.model.switches import compared_pairs
from fem_tumour.model.system import Model
from fem_tumour.model.values import Value, formulas_of
from fem_tumour.model.varied import DIRECTION, change_in, changing, directions_of
from fem_tumour.simulation.events import after_events
from fem_tumour.simulation.preparation import mean_for_start
from fem_tumour.simulation.sensitivity.changing_state import ChangingState
from fem_tumour.simulation.timeline import Stop, formulas_with_switches, is_at_or_before
from fem_tumour.stepping.settings import Solver

# A switch acts at a stop if it does so within this share of the stop's time.
_SAME_TIME = 1e-12


def start_with_changes(case: Case, scheme: Scheme, directions: Sequence[CellValues]) -> np.ndarray:
    """(1 + directions, own cells, species): the values of [initial], and their derivatives."""
    model, mesh = case.model, scheme.mesh

    def on_cells(values: CellValues, name: str, value: Value, part: Callable) -> np.ndarray:
        def evaluate(at: CellValues) -> Operand:
            return part(at(value, f"initial.{name}"))

        mean = mean_for_start(model, value)
        found = mean(values, evaluate) if scheme.takes_means else evaluate(values)
        return np.broadcast_to(found, len(mesh.original))[: mesh.owned]

    rows = np.zeros((1 + len(directions), *scheme.shape))
    for i, (name, value) in enumerate(case.start.items()):
        rows[0, :, i] = on_cells(scheme.values, name, value, np.real)
        for k in set().union(*(directions_of(formula, model) for formula in formulas_of(value))):
            rows[1 + k, :, i] = on_cells(directions[k], name, value, change_in)
    return rows


def changes_of_state(
    scheme: Scheme, means: np.ndarray, ceiling_changes: Mapping[int, np.ndarray]
) -> np.ndarray:
    """Collective. From such rows of the cells' means, the derivatives of the scheme's own state."""
    if not scheme.sampling.at_centroids:
        return means[1:]
    levels = scheme.coefficients.ceilings
    changes = []
    for k, change in enumerate(means[1:]):
        ceilings = {i: changing(level, ceiling_changes[i][k]) for i, level in levels.items()}
        changes.append(change_in(scheme.sampling.from_means(changing(means[0], change), ceilings)))
    return np.array(changes)


def changes_after_events(before: ChangingState, solver: Solver, stop: Stop) -> np.ndarray:
    """Collective. The derivatives of the state after a stop's events, which act in order."""
    scheme = before.scheme
    model = scheme.model
    for number in stop.events:
        changes = before.changes.copy()
        for name, formula in model.events[number].changes.items():
            # It names the draws of random(), and so is the run's own.
            place = f"events[{number}].set.{name} at t = {stop.t:.9g}"
            formula = before.without_integrals(formula, place)
            formula = guarded(formula, model, signed=solver.allows_negative_values)
            takes_means = scheme.takes_means and jumps_in_space(model.expand(formula))
            column = list(model.species).index(name)
            changes[:, :, column] = before.changes_of_event(formula, place, takes_means)
        state = after_events(scheme, solver, Stop(stop.t, events=[number]), before.state)
        before = replace(before, state=state, changes=changes)
    return before.changes


class Delays:
    """How much later a jump comes, for a unit change of each parameter.

    Args:
        model: That of a trial.
        count: The number of fitted parameters.
    """

    def __init__(self, model: Model, count: int) -> None:
        self._model = model
        self._count = count
        self._switches = {
            call("+", left, call("neg", right)): place
            for place, formula in formulas_with_switches(model)
            for node in formula.walk()
            for left, right in compared_pairs(node)
        }

    def check_start(self) -> None:
        """The run cannot see the near side of an edge at t = 0."""
        for place, delays in self._of_switches(0.0):
            if delays.any():
                raise RunError(
                    f"{place} switches at t = 0, where that time has no derivative. "
                    "Start from a later one."
                )

    def of_stop(self, stop: Stop) -> np.ndarray:
        """For the events at given times, and the edges of pulses."""
        found = list(self._of_switches(stop.t)) if stop.t else []
        for number in stop.events:
            for time in map(self._model.expand, self._model.events[number].at):
                t = float(time.evaluate({}))
                if is_at_or_before(t, stop.t) and is_at_or_before(stop.t, t):
                    found.append((f"events[{number}]", self._changes(time, stop.t)))
        return _common(found, stop.t, self._count)

    def of_crossing(self, stop: Stop, state: ChangingState) -> np.ndarray:
        """Collective. For conditions that have turned true. The last direction is along the run.

        With g = 0 where a comparison switches, the delay is -(∂g/∂p) / (dg/dt).
        """
        found = []
        for number in stop.crossed:
            place = f"events[{number}].when"
            condition = self._model.events[number].when
            assert condition is not None
            gaps = [state.number(gap, place) for gap in _gaps(self._model.expand(condition))]
            moving = [gap for gap in gaps if gap[-1] and np.isfinite(gap).all()]
            if not moving:
                raise RunError(f"the time at which {place} turns true has no derivative.")
            nearest = min(moving, key=lambda gap: abs(gap[0] / gap[-1]))
            found.append((place, -nearest[1:-1] / nearest[-1]))
        return _common(found, stop.t, self._count)

    def _of_switches(self, t: float) -> Iterator[tuple[str, np.ndarray]]:
        for gap, place in self._switches.items():
            moved = gap.evaluate({"t": changing(t, 1)})
            slope = change_in(moved)
            if slope and abs(moved.real) <= _SAME_TIME * t * abs(slope):
                yield place, -self._changes(gap, t) / slope

    def _changes(self, formula: Expression, t: float) -> np.ndarray:
        along = ({"t": t, DIRECTION: k} for k in range(self._count))
        return np.array([change_in(formula.evaluate(values)) for values in along])


def _gaps(condition: Expression) -> Iterator[Expression]:
    """Formulas, of which one is 0 when a condition turns true."""
    is_step = condition.kind in ("pulse", *COMPARISONS)
    if is_step:
        left, *levels = condition.arguments
        yield from (call("+", left, call("neg", level)) for level in levels)
    if condition.kind not in INTEGRALS:
        for argument in condition.arguments:
            yield from _gaps(argument)


def _common(found: list[tuple[str, np.ndarray]], t: float, count: int) -> np.ndarray:
    """Jumps at one time must move together. Otherwise their order would change."""
    if not found:
        return np.zeros(count)
    (first, delays), *others = found
    for other, others_delays in others:
        if not np.allclose(delays, others_delays, rtol=1e-6, atol=0):
            raise RunError(
                f"two jumps meet at t = {t:.9g}, in {first} and {other}, and the fitted parameters "
                "move them apart. There is no derivative there. Start from other values."
            )
    return delays
