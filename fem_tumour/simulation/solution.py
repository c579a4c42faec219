"""The solution as it evolves, with all that is built from its mesh."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fem_tumour.diagnostics.pattern import PatternMeter
from fem_tumour.diagnostics.residual import residuals
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.results.checkpoint import Track
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.results.mesh_part import MeshPart
from fem_tumour.simulation.conditions import Action, ConditionHistory, Conditions
from fem_tumour.simulation.events import after_events, raise_ceilings_after
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.stepper_setup import set_up_stepper
from fem_tumour.simulation.timeline import Stop, is_at_or_before
from fem_tumour.stepping.stepper import LastStep


class Solution:
    """A stepper on a prepared case. Only this class reads the stepper's state or sets it.

    Under `solver.accuracy` the mesh changes. Observers therefore keep the solution, and none of
    its parts.

    Attributes:
        case_mesh: The case's own cells, which frames and checkpoints are on.
        stepper: It has no state until `begin`, `restart` or `resume`.
        first_choice: For `auto`, a sentence on the method that it starts with.
        conditions: Those of the events that have `when`.
    """

    def __init__(self, prepared: Prepared) -> None:
        """Collective."""
        self._prepared = prepared
        self._meter: PatternMeter | None = None
        self.case_mesh = prepared.mesh
        self.stepper, self.first_choice = set_up_stepper(prepared)
        self.conditions = Conditions(prepared)
        self._before_step: tuple[float, np.ndarray] | None = None

    @property
    def prepared(self) -> Prepared:
        """The case on the mesh in use."""
        return self._prepared

    @property
    def mesh(self) -> Mesh:
        """The cells in use."""
        return self.prepared.mesh

    @cached_property
    def mesh_part(self) -> MeshPart:
        """This rank's share of the case's own cells."""
        return MeshPart.of(self.case_mesh)

    @property
    def pattern_meter(self) -> PatternMeter:
        """Collective. That of the cells in use."""
        scheme = self.prepared.scheme
        if self._meter is None or self._meter.cells.facets is not scheme.facets:
            self._meter = PatternMeter.of(scheme)
        return self._meter

    @property
    def stops(self) -> list[Stop]:
        """Those that the run's loop must land on."""
        return self.prepared.timeline.stops

    @property
    def species(self) -> list[str]:
        return list(self.prepared.case.model.species)

    @property
    def shown_species(self) -> list[str]:
        """The user's own, which come first in a state."""
        return self.prepared.case.model.shown_species

    @property
    def condition_history(self) -> ConditionHistory:
        return self.conditions.history

    @property
    def stopping_events(self) -> list[int]:
        """The numbers of those whose conditions have ended the run."""
        actions = self.condition_history.actions
        return [number for number, _ in actions if self.prepared.case.model.events[number].stop]

    @property
    def has_stopped(self) -> bool:
        return bool(self.stopping_events)

    def actions(self) -> list[Action]:
        """Those of all events so far, in order of time. It needs no other rank."""
        t = self.stepper.t
        passed = [stop for stop in self.prepared.timeline.stops if is_at_or_before(stop.t, t)]
        timed = [(number, stop.t) for stop in passed for number in stop.events]
        return sorted([*timed, *self.condition_history.actions], key=lambda action: action[1])

    @property
    def state(self) -> np.ndarray:
        """(own cells, species) at the stepper's time. It is valid until the next step."""
        return self._by_cell(self.stepper.state)

    def means(self) -> np.ndarray:
        """Collective. Those of the state, over the cells in use."""
        return self.prepared.scheme.means(self.state)

    def on_case_cells(self, means: np.ndarray) -> np.ndarray:
        """Collective. From means over the cells in use, those over the case's own."""
        return means

    def residuals(self, before_last_step: np.ndarray | None) -> list[float] | None:
        """Collective. Those of the step that has just ended, if its first state was kept."""
        if before_last_step is None:
            return None
        operator, stepper = self.prepared.operator, self.stepper
        return residuals(operator, stepper.t, stepper.dt, before_last_step, self.state)

    def own_observers(self) -> dict[str, Any]:
        """The arguments of `Observers` for what the solution keeps track of by itself."""
        return {}

    def begin(self) -> None:
        """Collective. Take the case's start."""
        self.restart(0.0, self.prepared.start)

    def restart(self, t: float, state: np.ndarray) -> None:
        """Collective. Begin the stretch from t to the next jump, in this state."""
        timeline = self.prepared.timeline
        self.prepared.scheme.coefficients.hold(t, timeline.middle(t), timeline.within(t))
        self.stepper.restart(t, state.ravel())

    def step(self, until: float) -> bool:
        """Collective. Take a step. False if it has passed a condition, and needs `rewind`."""
        if not self.conditions:
            self.stepper.step(until)
            return True
        self._before_step = self.stepper.t, self.state.copy()
        self.stepper.step(min(until, self.conditions.aim))
        return self.conditions.accepts(*self._before_step, self.stepper.t, self.state)

    def rewind(self) -> None:
        """Collective. Go back to the start of the last step."""
        assert self._before_step is not None
        self.restart(*self._before_step)

    def is_short_of(self, stop: Stop) -> bool:
        """Whether to step on: the stop lies ahead, and no condition has just turned true."""
        return self.stepper.t < stop.t and not self.conditions.crossed

    def jumps_at(self, stop: Stop) -> Iterator[Stop]:
        """Collective. The stop's own if it is reached, and then those that conditions call for.

        The caller makes each jump before it asks for the next.
        """
        t = self.stepper.t
        if stop.jumps and t >= stop.t:
            yield stop
        while self.conditions:
            crossed = self.conditions.crossed
            due = self.conditions.take_due(self.state, t)
            if not due:
                return
            yield Stop(t, jumps=True, events=due, crossed=crossed)

    def state_after_events(self, stop: Stop) -> np.ndarray:
        """Collective. The state to restart from at a stop. The ceilings rise to allow it."""
        scheme = self.prepared.scheme
        state = after_events(scheme, self.prepared.case.solver, stop, self.state)
        if stop.events:
            raise_ceilings_after(scheme, stop, state)
        return state

    def ceilings(self) -> list[float]:
        """That of each species, and 0 where it has none."""
        by_number = self.prepared.scheme.coefficients.ceilings
        return [by_number.get(number, 0.0) for number in range(len(self.species))]

    def for_checkpoint(self) -> tuple[np.ndarray, dict[str, Any] | None]:
        """The columns to save for each own cell, and the record's entry `last_step`, if any.

        A two-step formula needs its last step too. What that changed follows the state's columns.
        """
        last = self.stepper.last_step
        if not last:
            return self.state, None
        columns = np.hstack([self.state, self._by_cell(last.change)])
        return columns, {"dt": last.dt, "supplied": last.supplied}

    def tracks_for_checkpoint(self) -> list[Track]:
        """The values to save on other cells than the case's own."""
        return []

    def resume(self, store: FolderStore) -> None:
        """Collective. Go on from the store's checkpoint."""
        record = store.resumed
        assert record is not None
        columns = store.load_state(self.mesh_part.cell_index)
        count = len(self.species)
        state, last_change, _ = np.hsplit(columns, [count, 2 * count])
        self.stepper.steps = record["steps"]
        self.prepared.scheme.coefficients.raise_ceilings(np.array(record["ceilings"]))
        self.restart(record["t"], np.ascontiguousarray(state))
        if last_step := record.get("last_step"):
            self.stepper.recall(LastStep(last_change.ravel(), **last_step))
        true = self.conditions.true_in(self.state, record["t"], since=record["t"])
        actions = tuple((number, t) for number, t in record.get("actions", []))
        self.conditions.history = ConditionHistory(true, actions)

    def close(self) -> None:
        """Collective."""
        self.stepper.close()

    def _by_cell(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self.prepared.scheme.shape)
