"""The run from start to end: set up, step from stop to stop, and let the observers see each."""

import os
from contextlib import closing

import numpy as np
from mpi4py import MPI

from fem_tumour.case import Case
from fem_tumour.errors import Interrupted
from fem_tumour.parallel import all_or_none
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.results.result import Result
from fem_tumour.results.stores import MemoryStore
from fem_tumour.simulation.advice import give_advice
from fem_tumour.simulation.first_state import load_first_state, stops_ahead
from fem_tumour.simulation.identity import identity_of
from fem_tumour.simulation.observers import Observers
from fem_tumour.simulation.pauses import INTERRUPT, Pauses
from fem_tumour.simulation.preparation import Prepared, prepare
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.stopwatch import Stopwatch
from fem_tumour.simulation.timeline import Stop
from fem_tumour.simulation.warning_log import collected_warnings, warn


def execute(
    case: Case,
    comm: MPI.Comm,
    out: str | os.PathLike[str] | None,
    *,
    overwrite: bool,
    resume: bool,
    quiet: bool,
) -> Result:
    """Collective. The arguments are those of `run`."""
    stopwatch = Stopwatch()
    if out is None:
        store: MemoryStore | FolderStore = MemoryStore(comm)
    else:
        store = FolderStore(comm, out, overwrite=overwrite, resume=resume)

    with closing(store), collected_warnings() as warnings:
        with all_or_none(comm):
            solution = _solution_of(prepare(case, comm))

        # Closing a stepper is collective, so a rank that fails alone must not get that far.
        with closing(solution):
            with all_or_none(comm):
                identity = identity_of(case, solution.case_mesh)
                pauses = Pauses(comm)
                load_first_state(solution, store, identity, case.end)
                observers = Observers(
                    solution,
                    store,
                    identity,
                    stopwatch,
                    warnings,
                    quiet=quiet,
                    **solution.own_observers(),
                )
                give_advice(solution.prepared)
                if case.refined and out is None:
                    warn(comm, "output.refined writes nothing, since the run has no output folder.")
            observers.after_setup()

            # From here on the output folder changes, and a signal waits for the end of a step.
            with pauses:
                with observers.recording(case):
                    for stop in stops_ahead(solution, store):
                        _run_to(stop, solution, observers, pauses)
                        if solution.has_stopped:
                            break
                # A sweep or a script must not go on as if no signal had come.
                if pauses.verdict() == INTERRUPT:
                    raise Interrupted("interrupted just as the run finished.")
        return store.result()


def _solution_of(prepared: Prepared) -> Solution:
    """Collective."""
    if prepared.case.solver.accuracy is None:
        return Solution(prepared)

    from fem_tumour.simulation.accuracy.refined_solution import solution_of

    return solution_of(prepared)


def _run_to(stop: Stop, solution: Solution, observers: Observers, pauses: Pauses) -> None:
    """Through any conditions that turn true on the way, unless one of them ends the run."""
    while True:
        with observers.stopwatch.timing("solve"):
            before_last_step = _step_to(stop, solution, observers, pauses)
        _arrive_at(stop, before_last_step, solution, observers, pauses)
        if solution.stepper.t >= stop.t or solution.has_stopped:
            return


def _step_to(
    stop: Stop, solution: Solution, observers: Observers, pauses: Pauses
) -> np.ndarray | None:
    """Or to where a condition turns true.

    Returns the state before the last step, if a frame will need it for its residuals.
    """
    stepper = solution.stepper
    before_last_step = None
    while solution.is_short_of(stop):
        if pause := pauses.verdict():
            observers.save_checkpoint()
            pauses.postpone()
            if pause == INTERRUPT:
                remedy = " Go on with --resume." if observers.saves_checkpoints else ""
                raise Interrupted(f"interrupted at t = {stepper.t:g}.{remedy}")

        if stop.saves and stepper.may_reach(stop.t):
            before_last_step = solution.state.copy()
        if solution.step(stop.t):
            observers.after_step()
        else:
            with observers.across_rewind():
                solution.rewind()
    return before_last_step if stepper.t >= stop.t else None


def _arrive_at(
    stop: Stop,
    before_last_step: np.ndarray | None,
    solution: Solution,
    observers: Observers,
    pauses: Pauses,
) -> None:
    """A frame has the residuals of the step before any jump, and the state after it."""
    residuals = observers.residuals(before_last_step)
    with observers.stopwatch.timing("solve"):
        for jump in solution.jumps_at(stop):
            state = solution.state_after_events(jump)
            with observers.across_jump(jump):
                solution.restart(jump.t, state)
    if solution.has_stopped or (stop.saves and solution.stepper.t >= stop.t):
        observers.save_frame(residuals)
        observers.save_checkpoint()
        pauses.postpone()
