"""A run with `solver.accuracy`, as the loop and the observers see it: one solution that goes on.

They see only the furthest check of the `Course`, and nothing of its tracks, jumps and attempts.
"""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.diagnostics.verdict import resolution_limit
from fem_tumour.errors import InputError
from fem_tumour.results import checkpoint
from fem_tumour.results.folder_store import FolderStore
from fem_tumour.simulation.accuracy.course import Course
from fem_tumour.simulation.accuracy.effort import Effort
from fem_tumour.simulation.accuracy.ladder import Field, Ladder
from fem_tumour.simulation.accuracy.track import TrackState
from fem_tumour.simulation.conditions import ConditionHistory
from fem_tumour.simulation.error_estimate.estimator import Estimate, Estimator
from fem_tumour.simulation.observers.balance_keeper import BalanceKeeper
from fem_tumour.simulation.preparation import Prepared, prepare_on
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.timeline import Stop, Timeline
from fem_tumour.simulation.warning_log import warn
from fem_tumour.stepping.stepper import Stepper

# The default of `max_cells` for each dimension. Each takes minutes, and a few gigabytes at most.
_MAX_CELLS = {1: 20_000, 2: 300_000, 3: 1_000_000}


def solution_of(base: Prepared) -> Solution:
    """Collective. A `RefinedSolution`, unless `max_cells` leaves no room for one."""
    ladder = _ladder(base)
    fewest = ladder.cells(ladder.lowest)
    own_cells = base.mesh.index_map.size_global
    default = max(_MAX_CELLS[base.mesh.dimension], fewest, own_cells)
    max_cells = base.case.solver.max_cells or default
    if fewest <= max_cells:
        return RefinedSolution(ladder, max_cells)

    warn(
        base.mesh.comm,
        f"solver.accuracy needs at least {fewest:,} cells here, and solver.max_cells is "
        f"{max_cells:,}. So the run keeps the case's own cells, and its error is only estimated.",
    )
    return Solution(prepare_on(base.mesh, base.case, Timeline(base.case)))


def _ladder(base: Prepared) -> Ladder:
    if base.mesh.grid:
        from fem_tumour.simulation.accuracy.grid_ladder import GridLadder

        return GridLadder(base)

    from fem_tumour.simulation.accuracy.simplex_ladder import SimplexLadder

    return SimplexLadder(base)


class RefinedSolution(Solution):
    """Its `prepared`, `mesh` and `state` are those of the finest track."""

    stepper: "_CourseStepper"

    def __init__(self, ladder: Ladder, max_cells: int) -> None:
        self._ladder = ladder
        self._max_cells = max_cells
        self._course = Course(ladder, max_cells)
        self._meter = None
        self.case_mesh = ladder.base.mesh
        self.stepper = _CourseStepper(self._course)
        self.first_choice = None

    @property
    def _finest(self) -> TrackState:
        return self._course.furthest.tracks[0]

    @property
    def prepared(self) -> Prepared:
        return replace(self._finest.prepared, case=self._ladder.base.case)

    @property
    def state(self) -> np.ndarray:
        return self._finest.state

    @property
    def stops(self) -> list[Stop]:
        return [Stop(t, saves=True) for t in self._ladder.base.case.saved_times]

    @property
    def condition_history(self) -> ConditionHistory:
        return self._finest.conditions

    @property
    def shown_species(self) -> list[str]:
        return self._ladder.base.case.model.shown_species

    def step(self, until: float) -> bool:
        self.stepper.step(until)
        return True

    def is_short_of(self, stop: Stop) -> bool:
        return self.stepper.t < stop.t and not self.has_stopped

    def jumps_at(self, stop: Stop) -> Iterator[Stop]:
        """None: the tracks make their own."""
        yield from ()

    def means(self) -> np.ndarray:
        return self._finest.field().means

    def on_case_cells(self, means: np.ndarray) -> np.ndarray:
        return self._course.means_on_case_cells(Field(self.mesh, means, self._finest.ceilings))

    def residuals(self, before_last_step: np.ndarray | None) -> list[float] | None:
        return self._course.furthest.residuals

    def ceilings(self) -> list[float]:
        return [self._finest.ceilings.get(number, 0.0) for number in range(len(self.species))]

    def own_observers(self) -> dict[str, Any]:
        return {
            "balance": _FinestBalance(self, self._course),
            "estimator": _RichardsonEstimator(self._course, self.prepared, self._max_cells),
        }

    def begin(self) -> None:
        self._course.begin()
        self.stepper.catch_up()

    def for_checkpoint(self) -> tuple[np.ndarray, dict[str, Any] | None]:
        """The means, and then each cell's rung."""
        rungs = np.broadcast_to(self._course.furthest.rungs, self.case_mesh.owned)
        return np.column_stack([self.on_case_cells(self.means()), rungs]), None

    def tracks_for_checkpoint(self) -> list[checkpoint.Track]:
        course = self._course
        of_run = {"effort": asdict(course.planner.effort), "most_cells": course.most_cells}
        tracks = []
        for track in course.furthest.tracks:
            assert track.balance is not None
            record: dict[str, Any]
            record = {"ledger": asdict(track.balance), "ceilings": list(track.ceilings.items())}
            if (history := track.conditions) != ConditionHistory():
                record |= {"true": sorted(history.true), "actions": list(history.actions)}
            tracks.append(checkpoint.Track(record | of_run, track.prepared.mesh, track.state))
        return tracks

    def resume(self, store: FolderStore) -> None:
        assert store.resumed is not None
        course, records = self._course, store.track_records
        if not records:
            raise InputError(
                "cannot resume, since the run so far had no room to refine its cells. "
                "Keep its solver.max_cells, or use --overwrite."
            )

        def load(number: int, blank: TrackState) -> TrackState:
            state = store.load_track(number, blank.prepared.mesh)
            record = records[number]
            balance = MassBalance(**record["ledger"])
            actions = tuple((event, t) for event, t in record.get("actions", []))
            history = ConditionHistory(frozenset(record.get("true", [])), actions)
            return TrackState(blank.prepared, state, dict(record["ceilings"]), balance, history)

        rungs = store.load_state(self.mesh_part.cell_index)[:, len(self.species)].astype(int)
        course.planner.effort = Effort(**records[0]["effort"])
        course.most_cells = records[0]["most_cells"]
        course.steps = store.resumed["steps"]
        course.resume(store.resumed["t"], rungs[: len(self._ladder.lowest)], load, len(records))
        self.stepper.catch_up()

    @property
    def species(self) -> list[str]:
        return list(self._ladder.base.case.model.species)


class _CourseStepper(Stepper):
    """A step is one of any track, so t stands still until they have all reached a check."""

    def __init__(self, course: Course) -> None:
        self._course = course
        self._steps: Iterator[None] | None = None
        self.switches = []
        self.announce = lambda _: None
        course.announce = lambda text: self.announce(text)

    @property
    def state(self) -> np.ndarray:
        return self._course.furthest.tracks[0].state.ravel()

    @property
    def work(self) -> dict[str, int]:
        return self._course.work

    def restart(self, t: float, state: np.ndarray) -> None:
        raise NotImplementedError("the tracks restart themselves at each jump")

    def may_reach(self, until: float) -> bool:
        return False

    def step(self, until: float) -> None:
        if self._steps is None:
            self._steps = self._course.steps_to(until)
        try:
            next(self._steps)
        except StopIteration:
            self._steps = None
        self.catch_up()

    def catch_up(self) -> None:
        check = self._course.furthest
        if getattr(self, "method", check.method) != check.method:
            self.switches.append((self.t, check.method))
        self.t = check.t
        self.dt = check.dt
        self.method = check.method
        self.statistics = check.statistics
        self.steps = self._course.steps

    def close(self) -> None:
        self._course.close()


class _FinestBalance(BalanceKeeper):
    """The finest track keeps its own, since its first mass differs from attempt to attempt."""

    def __init__(self, solution: Solution, course: Course) -> None:
        self._solution = solution
        self._course = course

    def note(self, statistics: object) -> None:
        """The track has done so."""

    def current(self) -> MassBalance:
        balance = self._course.furthest.tracks[0].balance
        assert balance is not None
        return balance

    @property
    def lowest(self) -> list[float]:
        return self.current().lowest


class _RichardsonEstimator(Estimator):
    def __init__(self, course: Course, prepared: Prepared, max_cells: int) -> None:
        self._course = course
        self._species = list(prepared.case.model.species)
        self._accuracy = accuracy = prepared.case.solver.accuracy or self.limit
        self._max_cells = max_cells
        self.limit = resolution_limit(accuracy)

    def estimate(self) -> Estimate | None:
        found = self._course.error
        if found is None:
            return None
        self.remedy = f"solver.accuracy = {self._accuracy:g} allows that. Lower it to 0.05 or less."
        if found.error > self._accuracy:
            self.remedy = (
                f"solver.accuracy = {self._accuracy:g} cannot be held within {self._max_cells:,} "
                "cells. Raise solver.max_cells, or end sooner: no mesh follows a moving pattern "
                "for ever."
            )
        species = self._species[found.species]
        return Estimate(found.error, species, found.place, self._course.most_cells)
