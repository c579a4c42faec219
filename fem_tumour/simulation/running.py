"""The run from start to end."""

import errno
import logging
import math
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.diagnostics.bounds import Bounds
from fem_tumour.diagnostics.residual import residuals
from fem_tumour.errors import InputError, Interrupted, RunError, describe
from fem_tumour.parallel import all_or_none, together
from fem_tumour.results.mesh_part import MeshPart
from fem_tumour.results.result import Result
from fem_tumour.results.stores import Folder, Memory
from fem_tumour.simulation.advice import advice
from fem_tumour.simulation.events import after_events
from fem_tumour.simulation.identity import check_same, identity
from fem_tumour.simulation.pauses import INTERRUPT, Pauses
from fem_tumour.simulation.preparation import Prepared, prepare
from fem_tumour.simulation.progress import Progress
from fem_tumour.simulation.records import Records
from fem_tumour.simulation.timeline import Stop, is_at_or_before
from fem_tumour.stepping.choice import make_stepper
from fem_tumour.stepping.stepper import LastStep, Stepper
from fem_tumour.stepping.problem import Problem
from fem_tumour.discretisation.semi_discrete import SemiDiscreteSystem

_log = logging.getLogger("fem_tumour")


def execute(
    case: Case,
    comm: Any,
    out: str | os.PathLike[str] | None,
    *,
    overwrite: bool,
    resume: bool,
    quiet: bool,
) -> Result:
    """Collective."""
    began = time.perf_counter()
    store = Memory(comm) if out is None else Folder(comm, out, overwrite=overwrite, resume=resume)
    with closing(store), _collected_warnings() as warnings:
        with all_or_none(comm):
            prepared = prepare(case, comm)
            bounds = _bounds(prepared)
            stepper, choice = make_stepper(_problem(prepared, bounds), prepared.start.ravel())
        # Closing a stepper is collective, so a rank that fails alone must not get that far.
        with closing(stepper):
            with all_or_none(comm):
                run = _Run(
                    case, prepared, stepper, store, Records(prepared, stepper, warnings), bounds
                )
            run.records.seconds["setup"] += time.perf_counter() - began
            run.complete(choice, quiet)
        return store.result()


class _Run:
    def __init__(
        self,
        case: Case,
        prepared: Prepared,
        stepper: Stepper,
        store: Memory,
        records: Records,
        bounds: Bounds | None,
    ) -> None:
        """Load the first state. The output folder is still untouched."""
        self.case, self.prepared, self.stepper, self.store, self.records = (
            case,
            prepared,
            stepper,
            store,
            records,
        )
        self.scheme, self.timeline = prepared.operator.scheme, prepared.timeline
        self.comm, self.identity = self.scheme.mesh.comm, identity(case, self.scheme.mesh)
        self.bounds, self.pauses = bounds, Pauses(self.comm)
        self.broken: dict[str, str] = {}
        """A warning for each a priori bound that the run has broken."""
        if isinstance(store, Folder) and store.resumed:
            self._resume(store, store.resumed)
        else:
            self._restart(0.0, prepared.start)
            records.ledger = MassBalance.opened(stepper.statistics)
        self.progress = Progress(stepper.t, case.end, shown=False)
        for text in advice(prepared):
            self._warn(text)

    def _resume(self, store: Folder, record: dict[str, Any]) -> None:
        check_same(record["identity"], self.identity)
        (cells, species), t = self.prepared.start.shape, record["t"]
        if not is_at_or_before(t, self.case.end):
            raise InputError(
                f"cannot resume to time.end = {self.case.end:g}: the run has already reached t = {t:.15g}. "
                "Give a later end, or use --overwrite."
            )
        saved = store.load_state(self.scheme.mesh.original[:cells])
        self.records.restore(record)
        self.broken = dict(record.get("broken_bounds", {}))
        self._restart(t, np.ascontiguousarray(saved[:, :species]))
        if record.get("last_step"):
            self.stepper.recall(LastStep(saved[:, species:].ravel(), **record["last_step"]))

    def complete(self, choice: str | None, quiet: bool) -> None:
        self.progress = Progress(
            self.stepper.t, self.case.end, shown=not quiet and self.comm.rank == 0
        )
        self.stepper.announce = self.progress.say
        if choice:
            self.progress.say(choice)
        with self.pauses:
            with all_or_none(self.comm), self._writing(), self.records.timed("output"):
                self.store.begin(self.case, MeshPart.of(self.scheme.mesh))
            with all_or_none(self.comm, self._mark_failed), self._failure_noted(), self._writing():
                self._summarise("running")
                for stop in self._stops():
                    with self.records.timed("solve"):
                        before = self._advance(stop)
                    self._arrive(stop, before)
                self._summarise("finished")
            # A sweep or a script must not go on as if no signal had come.
            if self.pauses.verdict() == INTERRUPT:
                raise Interrupted("interrupted just as the run finished.")

    def _stops(self) -> list[Stop]:
        if not self.store.resumed:
            return self.timeline.stops
        # The checkpoint may lie between frames, and at the new end.
        t = self.stepper.t
        return self.timeline.after(t) or (
            [] if self.store.rows[-1]["t"] == t else [Stop(t, saves=True)]
        )

    def _advance(self, stop: Stop) -> np.ndarray | None:
        """Step to the stop. Returns the state before the last step, if a frame will need it."""
        stepper, before = self.stepper, None
        while stepper.t < stop.t:
            if pause := self.pauses.verdict():
                with self.records.timed("output"):
                    self._checkpoint()
                if pause == INTERRUPT:
                    advice = " Go on with --resume." if self.store.folder else ""
                    raise Interrupted(f"interrupted at t = {stepper.t:g}.{advice}")
            if stop.saves and stepper.may_reach(stop.t):
                before = stepper.system.fields(stepper.state).copy()
            stepper.step(stop.t)
            self.records.ledger.note(stepper.statistics)
            self.progress.update(stepper.t)
        return before

    def _arrive(self, stop: Stop, before: np.ndarray | None) -> None:
        stepper, records = self.stepper, self.records
        with records.timed("output"):
            errors = (
                None
                if before is None
                else residuals(self.prepared.operator, stop.t, stepper.dt, before, stepper.system.fields(stepper.state))
            )
        with records.timed("solve"):
            if stop.jumps:
                self._jump(stop)
        with records.timed("output"):
            if stop.saves:
                self.store.save_frame(
                    stepper.system.fields(stepper.state), records.row(stepper.system.fields(stepper.state), errors, self.store.rows)
                )
                self._check_bounds()
                self._checkpoint()

    def _jump(self, stop: Stop) -> None:
        stepper, records = self.stepper, self.records
        ledger, masses = records.ledger.credited(stepper.supplied), stepper.statistics.mass
        signed = self.case.solver.allows_negative_values
        state = after_events(
            self.scheme, stop.events, stop.t, stepper.system.fields(stepper.state), [-self.case.solver.positivity_tolerance*u for u in stepper.system.layout.units], signed
        )
        if stop.events:
            changed = {
                name for number in stop.events for name in self.scheme.model.events[number].changes
            }
            levels = zip(self.scheme.model.species, stepper.system.layout.maxima(state.ravel()))
            self.scheme.coefficients.raise_ceilings(
                np.array([level * (name in changed) for name, level in levels])
            )
        records.ledger = ledger
        self._restart(stop.t, state)
        records.ledger = ledger.credited(
            [new - old for new, old in zip(stepper.statistics.mass, masses)]
        )
        records.ledger.note(stepper.statistics)

    def _restart(self, t: float, state: np.ndarray) -> None:
        self.scheme.coefficients.hold(t, self.timeline.middle(t), self.timeline.within(t))
        self.stepper.restart(t, state.ravel())

    def _check_bounds(self) -> None:
        statistics, solver = self.stepper.statistics, self.case.solver
        slack = max(1e-6, 10 * solver.relative_tolerance)
        for name, text in (
            self.bounds.broken(self.stepper.t, statistics.highest[0], statistics.mass, slack)
            if self.bounds
            else ()
        ):
            if name not in self.broken:
                self.broken[name] = text
                self._warn(text)

    def _checkpoint(self) -> None:
        if self.store.folder:
            # Warnings about the set-up are not kept: a resumed run gives those that still hold.
            kept = {
                "identity": self.identity,
                "broken_bounds": self.broken,
                "warnings": list(self.broken.values()),
            }
            state, record = self.stepper.system.fields(self.stepper.state), self.records.for_checkpoint() | kept
            if last := self.stepper.last_step:
                state, record["last_step"] = (
                    np.hstack([state, last.change.reshape(state.shape)]),
                    {"dt": last.dt, "supplied": last.supplied},
                )
            self.store.save_checkpoint(state, record)
            self._summarise("running")
        self.pauses.postpone()

    def _summarise(self, status: str) -> None:
        with together(self.comm):
            self._write_summary(status)

    def _write_summary(self, status: str, message: str | None = None) -> None:
        self.store.summarise(
            self.records.summary(status, self.store.rows[-1] if self.store.rows else {}, message)
        )

    def _mark_failed(self, error: BaseException) -> None:
        self.store.mark("failed", describe(error))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = (
                "Make room"
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
                else "Put that right"
            )
            raise RunError(
                f"cannot write {describe(error)} {cause}, then go on with --resume."
            ) from None

    @contextmanager
    def _failure_noted(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            try:
                self._write_summary(status, describe(error))
            except OSError:
                self.store.mark(status, describe(error))
            raise
        finally:
            self.progress.close(self.stepper.t)

    def _warn(self, text: str) -> None:
        if self.comm.rank == 0:
            _log.warning(text)


def _bounds(prepared: Prepared) -> Bounds | None:
    if not Bounds.apply_to(prepared.case.model):
        return None
    on_ranks = np.array(
        prepared.operator.scheme.mesh.comm.allgather(prepared.operator.statistics(prepared.start))
    )
    return Bounds(
        prepared.case.model,
        prepared.measure,
        on_ranks[:, 1, 0].max(),
        on_ranks[:, 2].sum(axis=0).tolist(),
    )


def _problem(prepared: Prepared, bounds: Bounds | None) -> Problem:
    case, prediction, longest = prepared.case, prepared.prediction, math.inf
    if prediction and (prediction["growth"] or 0) > 0:
        # No error control sees a seed at the level of rounding, and a longer step would damp it.
        longest = 0.5 / math.hypot(
            prediction["growth"], 2 * math.pi / (prediction["period"] or math.inf)
        )
    if not prepared.operator.scheme.coefficients.are_steady:
        # Nor does it see a smooth dose that lies wholly inside a step. Briefer ones are searched for.
        longest = min(longest, case.end / 500)
    return Problem(
        SemiDiscreteSystem(prepared.operator, case.solver.assembly, prepared.regrowth),
        case.solver,
        case.end,
        longest,
        reaction_bound=bounds.reaction_rate if bounds else None,
        near_doses=prepared.doses.longest_step,
        save_every=case.interval,
        jumps=prepared.timeline.edges[1:-1],
    )


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """The project's warnings, for the summary. They are shown as ever."""
    texts: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.getMessage() not in texts:
            texts.append(record.getMessage())
        return True

    _log.addFilter(keep)
    try:
        yield texts
    finally:
        _log.removeFilter(keep)
