"""The solution as it evolves, with all that is built from its mesh."""

from functools import cached_property
from typing import Any

import numpy as np

from fem_tumour.diagnostics.pattern import PatternMeter
from fem_tumour.diagnostics.residual import residuals
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.results.checkpoint import Track
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.results.mesh_part import MeshPart
from fem_tumour.simulation.events import after_events, raise_ceilings_after
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.stepper_setup import set_up_stepper
from fem_tumour.simulation.timeline import Stop
from fem_tumour.stepping.stepper import LastStep


class Solution:
    """A stepper on a prepared case. Only this class reads the stepper's state or sets it.

    Under `solver.accuracy` the mesh changes. Observers therefore keep the solution, and none of
    its parts.

    Attributes:
        case_mesh: The case's own cells, which frames and checkpoints are on.
        stepper: It has no state until `begin`, `restart` or `resume`.
        first_choice: For `auto`, a sentence on the method that it starts with.
    """

    def __init__(self, prepared: Prepared) -> None:
        """Collective."""
        self._prepared = prepared
        self._meter: PatternMeter | None = None
        self.case_mesh = prepared.mesh
        self.stepper, self.first_choice = set_up_stepper(prepared)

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

    def close(self) -> None:
        """Collective."""
        self.stepper.close()

    def _by_cell(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self.prepared.scheme.shape)
