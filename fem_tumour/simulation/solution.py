"""The solution as it evolves, with all that is built from its mesh."""

from typing import Any

import numpy as np

from fem_tumour.diagnostics.pattern import PatternMeter
from fem_tumour.results.checkpoint import RunRecord
from fem_tumour.results.mesh_part import MeshPart
from fem_tumour.simulation.events import after_events, raise_ceilings_after
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.stepper_setup import set_up_stepper
from fem_tumour.simulation.timeline import Stop
from fem_tumour.stepping.stepper import LastStep


class Solution:
    """A stepper on a prepared case. Only this class reads the stepper's state or sets it.

    Every attribute depends on the mesh. Observers therefore keep the solution, and none of its
    parts.

    Attributes:
        prepared: The case on its mesh.
        mesh: This rank's cells, with their ghosts.
        mesh_part: This rank's own cells, as frames and checkpoints hold them.
        pattern_meter: Measures the pattern in a frame.
        stepper: It has no state until `restart` or `resume`.
        first_choice: For `auto`, a sentence on the method that it starts with.
    """

    def __init__(self, prepared: Prepared) -> None:
        """Collective."""
        self.prepared = prepared
        self.mesh = prepared.mesh
        self.mesh_part = MeshPart.of(prepared.mesh)
        self.pattern_meter = PatternMeter.of(prepared.scheme)
        self.stepper, self.first_choice = set_up_stepper(prepared)

    @property
    def species(self) -> list[str]:
        return list(self.prepared.case.model.species)

    @property
    def state(self) -> np.ndarray:
        """(own cells, species) at the stepper's time. It is valid until the next step."""
        return self._by_cell(self.stepper.state)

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

    def resume(self, record: RunRecord, columns: np.ndarray) -> None:
        """Collective. Go on from a checkpoint, whose `columns` are those of `for_checkpoint`."""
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
