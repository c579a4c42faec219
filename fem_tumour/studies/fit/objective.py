"""The model's runs, as the function that the statistics call."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.case import Case
from fem_tumour.errors import RunError
from fem_tumour.parallel import on_root
from fem_tumour.simulation.sensitivity import Experiment, Observation, Prediction
from fem_tumour.studies.fit.bounds import Bounds
from fem_tumour.studies.fit.journal import Journal
from fem_tumour.studies.fit.likelihood import trial_of
from fem_tumour.studies.fit.measurements import Measurements
from fem_tumour.studies.fit.trial import Trial

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a process needs to make trials."""

    case: Case
    bounds: Bounds
    measurements: Measurements
    out: Path
    level: int = 0
    """How often the case's own cells have been halved."""
    most_steps: int | None = None
    """A trial that takes more has failed."""

    def case_at(self, point: np.ndarray) -> Case:
        values = dict(zip(self.bounds.names, self.bounds.values(point).tolist()))
        return replace(self.case, model=self.case.model.with_parameters(**values))


class Runs:
    """Runs of one problem, on the ranks of `comm`. Every method is collective."""

    def __init__(
        self, problem: Problem, comm: MPI.Comm, experiment: Experiment | None = None
    ) -> None:
        self.problem = problem
        self.comm = comm
        self.experiment = experiment or new_experiment(problem.case, problem.bounds, comm)
        self._observed: Sequence[Observation] = []
        self._journal = Journal(problem.out, problem.level)
        self._known: dict[bytes, Trial | None] = {}

    def __call__(self, point: np.ndarray) -> Trial | None:
        key = point.tobytes()
        if key not in self._known:
            try:
                self.keep(point, self.predict(point))
            except RunError:
                # It is not written down, since the cause may be gone when the fit is resumed.
                self._known[key] = None
        return self._known[key]

    def catch_up(self) -> None:
        """Take in the trials of other processes, and of the fit that is being resumed."""
        self._known |= on_root(self.comm, self._journal.read)

    def keep(self, point: np.ndarray, prediction: Prediction) -> None:
        """Make the trial of a prediction, and write it down."""
        measurements = self.problem.measurements
        assert prediction.derivatives is not None
        derivatives = prediction.derivatives * self.problem.bounds.slopes(point)
        trial = trial_of(
            [group for _, group in measurements.groups],
            point,
            measurements.matched(prediction.values),
            measurements.matched(derivatives),
        )
        self._known[point.tobytes()] = trial
        if trial:
            on_root(self.comm, lambda: self._journal.add(trial))

    def fitted(self, point: np.ndarray) -> np.ndarray:
        """The model's number for each measurement."""
        return self.problem.measurements.matched(self.predict(point, derivatives=False).values)

    def predict(
        self,
        point: np.ndarray,
        observations: Sequence[Observation] | None = None,
        *,
        derivatives: bool = True,
    ) -> Prediction:
        """By default, of the measurements. A forecast may take any number of steps."""
        most_steps = None if observations else self.problem.most_steps
        observations = observations or self.problem.measurements.observations
        if observations is not self._observed:
            self.experiment.observe(observations)
            self._observed = observations
        values = self.problem.bounds.values(point)
        try:
            with without_warnings():
                return self.experiment.predict(values, derivatives, most_steps)
        except Exception as error:
            if _was_interrupted(error):
                raise KeyboardInterrupt from None
            raise

    def close(self) -> None:
        self.experiment.close()


def new_experiment(case: Case, bounds: Bounds, comm: MPI.Comm) -> Experiment:
    """Collective. One that observes nothing yet."""
    with without_warnings():
        return Experiment(case, bounds.names, [], comm)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Those of a trial say nothing of the fit. The best run gives the ones that matter."""
    log = logging.getLogger("fem_tumour")
    was_disabled = log.disabled
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = was_disabled


def _was_interrupted(error: BaseException | None) -> bool:
    """PETSc wraps a signal that arrives in one of its callbacks, and that is no bad point."""
    while error and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
