"""Saves all that a run needs to go on with `--resume`."""

from dataclasses import asdict

import numpy as np

from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.results.checkpoint import RunRecord
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.simulation.observers.resolution_monitor import ResolutionMonitor
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.stopwatch import Stopwatch


class CheckpointWriter:
    def __init__(
        self, solution: Solution, store: FolderStore, stopwatch: Stopwatch, identity: dict[str, str]
    ) -> None:
        self._solution = solution
        self._store = store
        self._stopwatch = stopwatch
        self._identity = identity

    def save(
        self, balance: MassBalance, broken_bounds: dict[str, str], resolution: ResolutionMonitor
    ) -> None:
        """Collective. `broken_bounds` has the warning for each a priori bound that is broken."""
        solution = self._solution
        record = RunRecord(
            t=solution.stepper.t,
            steps=solution.stepper.steps,
            seconds=self._stopwatch.seconds,
            # Warnings about the set-up are not kept: a resumed run gives those that still hold.
            warnings=list(broken_bounds.values()),
            ledger=asdict(balance),
            ceilings=solution.ceilings(),
            identity=self._identity,
            broken_bounds=broken_bounds,
        )
        if actions := solution.condition_history.actions:
            record["actions"] = list(actions)
        columns, last_step = solution.for_checkpoint()
        if last_step:
            record["last_step"] = last_step
        estimators_columns, record["resolution"] = resolution.for_checkpoint()
        columns = np.hstack([columns, estimators_columns])
        self._store.save_checkpoint(columns, record, solution.tracks_for_checkpoint())
