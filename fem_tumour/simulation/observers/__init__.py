"""All that watches a run and writes it down, without changing its solution.

Each observer has a file here, and knows neither the loop nor any other observer. `Observers` calls
them in the order that keeps the output whole, and hands on what one needs of another.
"""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fem_tumour.case import Case
from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.errors import RunError, describe
from fem_tumour.parallel import all_or_none, together
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.results.stores import Store
from fem_tumour.simulation.error_estimate.error_follower import ErrorFollower
from fem_tumour.simulation.error_estimate.estimator import Estimator
from fem_tumour.simulation.error_estimate.unmeasured import unmeasured
from fem_tumour.simulation.observers.balance_keeper import BalanceKeeper
from fem_tumour.simulation.observers.bounds_monitor import BoundsMonitor
from fem_tumour.simulation.observers.checkpoint_writer import CheckpointWriter
from fem_tumour.simulation.observers.frame_writer import FrameWriter
from fem_tumour.simulation.observers.pattern_namer import name_pattern
from fem_tumour.simulation.observers.progress_bar import ProgressBar
from fem_tumour.simulation.observers.resolution_monitor import ResolutionMonitor
from fem_tumour.simulation.observers.summary_writer import SummaryWriter
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.stopwatch import Stopwatch
from fem_tumour.simulation.timeline import Stop
from fem_tumour.simulation.warning_log import warn

_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Observers:
    """The observers of one run. Every rank makes the same calls."""

    def __init__(
        self,
        solution: Solution,
        store: Store,
        identity: dict[str, str],
        stopwatch: Stopwatch,
        warnings: list[str],
        *,
        quiet: bool,
        estimator: Estimator | None = None,
        balance: BalanceKeeper | None = None,
    ) -> None:
        """They begin at the solution's first state, and take up what the store's checkpoint has.

        Args:
            solution: What they watch.
            store: Where they write. Nothing is written before `recording`.
            identity: What must stay the same for the run to be resumed.
            stopwatch: The run's own.
            warnings: The list that collects the run's warnings.
            quiet: Whether to show no progress.
            estimator: That of the true error, if the run has its own.
            balance: The keeper of the mass balance, likewise.
        """
        self.stopwatch = stopwatch
        self._solution = solution
        self._store = store
        self._comm = solution.mesh.comm

        resumed = store.resumed
        if resumed:
            stopwatch.seconds |= resumed["seconds"]
            warnings += [text for text in resumed["warnings"] if text not in warnings]

        ledger = MassBalance(**resumed["ledger"]) if resumed else None
        self._balance = balance or BalanceKeeper(solution, ledger)
        self._bounds = BoundsMonitor(solution, resumed)
        estimator = estimator or unmeasured(solution.prepared.scheme)
        self._estimator = estimator or ErrorFollower(solution)
        self._resolution = ResolutionMonitor(solution, store, self._estimator)
        self._frames = FrameWriter(solution, store)
        self._summary = SummaryWriter(solution, store, stopwatch, warnings, self._resolution)
        self._progress = ProgressBar(solution.prepared.case.end, not quiet and self._comm.rank == 0)
        self._checkpoints = None
        if isinstance(store, FolderStore):
            self._checkpoints = CheckpointWriter(solution, store, stopwatch, identity)

    @property
    def saves_checkpoints(self) -> bool:
        return self._checkpoints is not None

    def after_setup(self) -> None:
        solution = self._solution
        self.stopwatch.end_setup()
        self._progress.start(solution.stepper.t)
        solution.stepper.announce = self._progress.say
        if solution.first_choice:
            self._progress.say(solution.first_choice)

    @contextmanager
    def recording(self, case: Case) -> Iterator[None]:
        """Collective. Begin the output, and leave a summary that says how the body ended.

        `case` is the user's own, with names such as `xi_c` still in it.
        """
        with all_or_none(self._comm), _write_errors_explained(), self.stopwatch.timing("output"):
            self._store.begin(case, self._solution.mesh_part)

        with (
            all_or_none(self._comm, self._summary.mark_failed),
            self._failure_noted(),
            _write_errors_explained(),
        ):
            self._save_summary("running")
            yield
            with self.stopwatch.timing("output"):
                self._summary.pattern = name_pattern(self._solution, self._store)
            self._save_summary("finished")
        self._estimator.close()

    def after_step(self) -> None:
        stepper = self._solution.stepper
        self._balance.note(stepper.statistics)
        self._estimator.after_step()
        self._progress.update(stepper.t)

    @contextmanager
    def across_jump(self, stop: Stop) -> Iterator[None]:
        """A context for the stepper's restart at an event, or at the edge of a pulse."""
        with self._estimator.across_jump(stop), self._balance.across_restart():
            yield

    @contextmanager
    def across_rewind(self) -> Iterator[None]:
        """A context for taking back a step, which no observer has seen."""
        with self._balance.across_restart():
            yield
        with self._estimator.across_jump(Stop(self._solution.stepper.t)):
            pass

    def residuals(self, before_last_step: np.ndarray | None) -> list[float] | None:
        """Collective. Those of the step that has just ended, if its first state was kept."""
        with self.stopwatch.timing("output"):
            return self._solution.residuals(before_last_step)

    def save_frame(self, residuals: list[float] | None) -> None:
        """Collective. A run that starts again under `accuracy` may stop at a frame that it has."""
        if self._store.rows and self._store.rows[-1]["t"] == self._solution.stepper.t:
            return
        with self.stopwatch.timing("solve"):
            error, new_warnings = self._resolution.check()
        with self.stopwatch.timing("output"):
            self._frames.save(self._balance.by_species(), residuals, error)
            for text in [*new_warnings, *self._bounds.check()]:
                warn(self._comm, text)

    def save_checkpoint(self) -> None:
        """Collective. A run without a folder saves none."""
        if self._checkpoints:
            with self.stopwatch.timing("output"):
                balance = self._balance.current()
                self._checkpoints.save(balance, self._bounds.broken, self._resolution)
                self._save_summary("running")

    def _save_summary(self, status: str) -> None:
        with together(self._comm):
            self._summary.save(status, self._balance.by_species(), self._balance.lowest)

    @contextmanager
    def _failure_noted(self) -> Iterator[None]:
        """The failure may be this rank's alone, so nothing here may communicate."""
        try:
            yield
        except BaseException as error:
            self._summary.save_failure(error, self._balance.by_species(), self._balance.lowest)
            raise
        finally:
            self._progress.close(self._solution.stepper.t)


@contextmanager
def _write_errors_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Make room" if error.errno in _OUT_OF_ROOM else "Put that right"
        raise RunError(
            f"cannot write {describe(error)} {remedy}, then go on with --resume."
        ) from None
