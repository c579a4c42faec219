"""A fit from start to end: set up, search, profile, and write what was found."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_tumour.case import Case
from fem_tumour.case.fit_table import FitSettings
from fem_tumour.errors import Interrupted, RunError, describe
from fem_tumour.parallel import all_or_none, on_root
from fem_tumour.parallel.sudden_exit import sharing_chores
from fem_tumour.results.files import write_json
from fem_tumour.results.fit_result import BEST, DOCUMENT, FORMAT, OBSERVATIONS, Fit, load_fit
from fem_tumour.results.folder_lock import FolderLock
from fem_tumour.simulation import run
from fem_tumour.simulation.sensitivity import Prediction
from fem_tumour.simulation.signals import Signals
from fem_tumour.simulation.warning_log import collected_warnings, warn
from fem_tumour.studies.fit import fit_folder
from fem_tumour.studies.fit.estimation import Estimate, Optima, search, spread_starts, with_profiles
from fem_tumour.studies.fit.forecast import forecast
from fem_tumour.studies.fit.journal import Journal
from fem_tumour.studies.fit.numerical_error import (
    Errors,
    error_of_cells,
    judged_by_finer,
    judged_by_summary,
    on_finer_cells,
    relative_error,
)
from fem_tumour.studies.fit.set_up import SetUp, set_up
from fem_tumour.studies.fit.sharing import SharedStage, counting_aloud, say
from fem_tumour.studies.fit.verdicts import doubts, findings, observation_table
from fem_tumour.studies.sweep.on_cores import WorkerPool, available_cores
from fem_tumour.studies.sweep.on_ranks import RankPool

# A trial has failed once it takes so many times the steps of the first guess, and so many in all.
_STEPS_OVER_GUESS = 20
_FEWEST_STEPS_ALLOWED = 3000
# Workers take seconds to start. They repay that where a run takes longer than this, in seconds.
_LONG_RUN = 0.3
# On so few cells, the first run's time is mostly that of loading and compiling.
_FEW_CELLS = 5000


@dataclass(frozen=True)
class Options:
    overwrite: bool
    resume: bool
    jobs: int | None
    quiet: bool


def execute(case: Case, comm: MPI.Comm, out: Path, options: Options) -> Fit:
    """Collective."""
    assert case.fit
    started = time.perf_counter()
    with ExitStack() as cleanup, collected_warnings() as warnings, all_or_none(comm):
        on_root(comm, lambda: _lock(out, options, cleanup))
        cleanup.enter_context(sharing_chores(comm))
        setup = set_up(replace(case, fit=None), case.fit, comm, out, cleanup)
        fitting = _Fitting(setup, case.fit, comm, options, cleanup)
        fitting.try_first_guess()

        on_root(comm, lambda: fit_folder.begin(out, setup.identity, resume=options.resume))
        fitting.seconds["setup"] = time.perf_counter() - started
        try:
            estimate = fitting.estimate()
            document, table = fitting.conclude(case, estimate)
            document |= {"warnings": warnings, "identity": setup.identity}
            on_root(comm, lambda: _write(out, document, table))
        except BaseException as error:
            is_signal = isinstance(error, KeyboardInterrupt)
            message = "interrupted. Go on with --resume." if is_signal else describe(error)
            if comm.rank == 0:
                status = "interrupted" if is_signal else "failed"
                fit_folder.try_to_write_status(out, setup.identity, status, message)
            if is_signal and not isinstance(error, Interrupted):
                raise KeyboardInterrupt(message) from None
            raise
        return on_root(comm, lambda: load_fit(out))


def _lock(out: Path, options: Options, cleanup: ExitStack) -> None:
    cleanup.callback(FolderLock(out).release)
    fit_folder.check_folder(out, overwrite=options.overwrite, resume=options.resume)


def _write(out: Path, document: dict[str, Any], table: dict[str, Any]) -> None:
    """fit.json comes last, since it vouches for the rest."""
    from fem_tumour.reports.fit_page import fit_report

    np.savez(out / OBSERVATIONS, **table)
    fit_report(Fit(out, document))
    write_json(out / DOCUMENT, document, forced=True)


class _Fitting:
    """The stages of one fit. Every method is collective."""

    def __init__(
        self,
        setup: SetUp,
        settings: FitSettings,
        comm: MPI.Comm,
        options: Options,
        cleanup: ExitStack,
    ) -> None:
        self.seconds: dict[str, float] = {}
        self._setup = setup
        self._settings = settings
        self._comm = comm
        self._options = options
        self._cleanup = cleanup
        # These three change where `solver.accuracy` asks for finer cells.
        self._runs = setup.runs
        self._cells = setup.cells
        self._checked: tuple[bytes, np.ndarray, Errors | None] | None = None

        self._at_guess: Prediction | None = None
        self._has_long_runs = True

    def try_first_guess(self) -> None:
        """It compiles the kernels for all processes, and tells what a run costs."""
        runs = self._runs
        problem = runs.problem
        names = ", ".join(problem.bounds.names)
        self._say(f"Fitting {names} to {len(problem.measurements.measured):,} measurements.")
        started = time.process_time()
        try:
            self._at_guess = runs.predict(self._setup.guess)
        except RunError as error:
            warn(self._comm, f"the first guess cannot be solved: {error}")
            return
        seconds = time.process_time() - started
        may_have_workers = self._comm.size == 1 and not self._options.jobs
        if may_have_workers and seconds > _LONG_RUN and self._cells < _FEW_CELLS:
            started = time.process_time()
            runs.predict(self._setup.guess)
            seconds = time.process_time() - started
        self._has_long_runs = seconds > _LONG_RUN
        most_steps = max(_FEWEST_STEPS_ALLOWED, _STEPS_OVER_GUESS * self._at_guess.steps)
        runs.problem = replace(problem, most_steps=most_steps)

    def estimate(self) -> Estimate:
        if self._at_guess is not None:
            self._runs.keep(self._setup.guess, self._at_guess)
        starts = spread_starts(self._setup.guess, self._settings.starts, self._settings.seed)
        signals = Signals()
        with ExitStack() as stack:
            pool = self._pool(signals)
            if pool:
                stack.enter_context(closing(pool))

            with self._stage("search", pool, signals) as stage:
                optima = search(stage, starts)
            while self._refine_if_needed(optima):
                with self._stage("search", pool, signals) as stage:
                    again = search(stage, [each.point for each in optima.trials])
                optima = replace(again, of_starts=optima.of_starts)
            with self._stage("profiles", pool, signals) as stage:
                return with_profiles(stage, optima, self._runs.problem.bounds.names)

    def conclude(self, case: Case, estimate: Estimate) -> tuple[dict[str, Any], dict[str, Any]]:
        """The content of fit.json and the table of residuals. It writes the best run."""
        started = time.perf_counter()
        self._say("Checking the best fit, and forecasting.")
        runs = self._runs
        problem = runs.problem
        fitted, errors = self._check(estimate.best.point)
        found = findings(problem, estimate, fitted)
        for text in doubts(problem, estimate, found):
            warn(self._comm, text)

        model = problem.case_at(estimate.best.point).model
        end = None if case.end is None and case.model.is_steady else problem.case.end
        summary = self._run_best(replace(case, model=model, end=end))
        if errors is not None:
            error, warning = judged_by_finer(runs, estimate.best, fitted, errors)
        else:
            error, warning = judged_by_summary(problem, fitted, summary)
        if warning:
            warn(self._comm, warning)

        curves = []
        try:
            curves = forecast(runs, estimate, self._setup.extent, summary["t"] if end else 0.0)
        except RunError as failure:
            warn(self._comm, f"there is no forecast, since its run failed: {failure}")

        self.seconds["output"] = time.perf_counter() - started
        document = {
            "format": FORMAT,
            "status": "finished",
            **found,
            "numerical_error": error,
            "cells": self._cells,
            "runs": on_root(self._comm, lambda: len(Journal(problem.out, problem.level).read())),
            "seconds": self.seconds,
            "units": summary.get("units"),
            "series": [
                {"quantity": each.quantity, "file": each.file, "data": each.kind}
                for each in problem.measurements.series
            ],
            "forecast": curves,
        }
        return document, observation_table(problem, fitted)

    def _pool(self, signals: Signals) -> WorkerPool | RankPool | None:
        if self._runs.comm.size > 1:
            return None
        if self._comm.size > 1:
            return RankPool(self._comm, self._runs.problem.out, signals)
        jobs = self._options.jobs or (available_cores() if self._has_long_runs else 1)
        return WorkerPool(jobs, signals) if jobs > 1 else None

    @contextmanager
    def _stage(
        self, name: str, pool: WorkerPool | RankPool | None, signals: Signals
    ) -> Iterator[SharedStage]:
        started = time.perf_counter()
        quiet = self._options.quiet
        with counting_aloud(self._runs.problem, not quiet and self._comm.rank == 0):
            yield SharedStage(self._runs, pool, signals, quiet)
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - started

    def _check(self, point: np.ndarray) -> tuple[np.ndarray, Errors | None]:
        """The model's numbers at a point, and their error."""
        if self._checked is None or self._checked[0] != point.tobytes():
            fitted = self._runs.fitted(point)
            errors = error_of_cells(self._runs, point, fitted, self._finer_cells)
            self._checked = (point.tobytes(), fitted, errors)
        return self._checked[1:]

    @property
    def _finer_cells(self) -> int:
        return self._cells * 2**self._setup.dimension

    def _refine_if_needed(self, optima: Optima) -> bool:
        """All trials of a search have the same cells, so `accuracy` is met by searching again."""
        accuracy = self._runs.problem.case.solver.accuracy
        if not accuracy:
            return False
        problem = self._runs.problem
        fitted, errors = self._check(optima.best.point)
        if errors is not None and relative_error(problem, fitted, errors) <= accuracy:
            return False
        finer = None if errors is None else on_finer_cells(self._runs)
        if finer is None:
            warn(self._comm, f"solver.accuracy is not assured for a fit on {self._cells:,} cells.")
            return False

        self._cells = self._finer_cells
        self._say(f"solver.accuracy needs finer cells: going on with {self._cells:,}.")
        self._runs = self._cleanup.enter_context(closing(finer))
        self._checked = None
        return True

    def _run_best(self, case: Case) -> dict[str, Any]:
        """Its summary. The estimates stand even if it cannot go on beyond the measurements."""
        folder = self._runs.problem.out / BEST
        try:
            return dict(run(case, folder, overwrite=True, quiet=True, comm=self._comm).summary)
        except RunError as error:
            warn(self._comm, f"the best run did not reach time.end: {error}")
            return {"t": float(self._runs.problem.measurements.where[:, 0].max())}

    def _say(self, text: str) -> None:
        if not self._options.quiet and self._comm.rank == 0:
            say(text)
