"""The course of a run with `solver.accuracy`: from check to check, and back to the start.

At a *check* the run looks at its roughness, and may change its meshes. Some checks are frames, and
there it estimates its true error too. If that is too large, it starts again with more effort. The
frames that it has saved meet the accuracy, so they stay.
"""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fem_tumour.errors import RunError
from fem_tumour.simulation.accuracy.effort import Effort
from fem_tumour.simulation.accuracy.grid_planner import GridPlanner
from fem_tumour.simulation.accuracy.ladder import Field, Ladder, Rungs
from fem_tumour.simulation.accuracy.levels import Levels
from fem_tumour.simulation.accuracy.local_planner import LocalPlanner
from fem_tumour.simulation.accuracy.richardson import TrueError, true_error
from fem_tumour.simulation.accuracy.track import Track, TrackState
from fem_tumour.simulation.advice.small_sources import on_small_sources
from fem_tumour.stepping.statistics import Statistics
from fem_tumour.stepping.step_control.scarcity import DEPTH

# A run has at least so many checks.
_CHECKS = 40
# As shares of the accuracy: the largest estimate that passes, and what a new attempt aims for.
_PASSES = 0.8
_AIM = 0.5
# An error that is still growing is taken to grow by up to this factor until the end.
_MOST_FORESEEN_GROWTH = 3
# A stretch is done again if, at its end, the cells should have been so many times narrower.
_FAR_TOO_COARSE = 2
# A species that cannot grow back has died out at this share of its largest mean.
_EXTINCT = 1e-8
# For a source that is smaller than a cell, a run may begin with this share of `max_cells`.
_SHARE_FOR_SMALL_SOURCES = 1 / 8


@dataclass(frozen=True, eq=False)
class Check:
    """The run at one time, with all from which it can go on.

    Attributes:
        rungs: Those of the finest track.
        tracks: With the finest first.
        statistics: Those of the finest, as are the next three.
        dt: The length of the last step.
        method: That of the last step.
        residuals: Those of the last step, at a frame.
    """

    t: float
    rungs: Rungs
    tracks: list[TrackState]
    statistics: Statistics
    dt: float
    method: str
    residuals: list[float] | None


class Course:
    """Every method is collective.

    Attributes:
        furthest: The latest check. While an attempt catches up, it is that of the one before.
        error: That of the last frame.
        most_cells: The most that a track has had.
        steps: Those of the finest track, in all attempts.
        announce: Is given a sentence when the run starts again.
        has_given_up: Whether `max_cells` has put the accuracy out of reach.
    """

    furthest: Check
    _last: Check
    _wanted: Rungs

    def __init__(self, ladder: Ladder, max_cells: int) -> None:
        self.error: TrueError | None = None
        self.most_cells = 0
        self.steps = 0
        self.announce: Callable[[str], None] = lambda _: None
        self.has_given_up = False
        kind = GridPlanner if ladder.is_uniform else LocalPlanner
        self.planner = kind(ladder, max_cells, Effort())

        self._ladder = ladder
        self._levels = Levels(ladder)
        self._max_cells = max_cells
        self._case = case = ladder.base.case
        self._accuracy = case.solver.accuracy or math.inf
        self._frames = set(case.saved_times)
        self._check_times = _check_times(case.saved_times)
        self._tracks: list[Track] = []
        self._work_of_closed: Counter[str] = Counter()

    @property
    def work(self) -> dict[str, int]:
        """Not collective. That of all tracks, in all attempts."""
        total = self._work_of_closed.copy()
        for track in self._tracks:
            total.update(track.solution.stepper.work)
        return dict(total)

    def begin(self) -> None:
        """Reach the frame at t = 0."""
        self._refine_for_small_sources()
        self._start()
        while not self._passes(self._last):
            self._start()
        self.furthest = self._last

    def resume(
        self, t: float, rungs: Rungs, load: Callable[[int, TrackState], TrackState], count: int
    ) -> None:
        """Go on with so many tracks. `load` gives each its values, in place of those of a blank."""
        targets = self._levels.prepared(rungs, like=self._ladder.base)[:count]
        blanks = [TrackState(prepared, np.empty(0), {}, None) for prepared in targets]
        self._open(t, rungs, [load(number, blank) for number, blank in enumerate(blanks)])
        self.furthest = self._last
        if t in self._frames:
            self.error = self._true_error(self._last)

    def steps_to(self, frame: float) -> Iterator[None]:
        """Yields after each step of any track, until `furthest` is this frame or the run's end.

        A condition may end the run sooner. The finest track says when, and the others keep to that.
        """
        last_saved = max((t for t in self._frames if t <= self.furthest.t), default=0.0)
        while self.furthest.t < frame:
            self._adapt()
            before = self._last
            t = self._check_times[bisect.bisect_right(self._check_times, before.t)]
            yield from self._step_tracks_to(t, may_stop_from=last_saved)

            t = self._last.t
            has_ended = self._tracks[0].solution.has_stopped and t >= last_saved
            is_new = t > self.furthest.t or has_ended
            if self._was_far_too_coarse() and before.t == 0:
                self._start(self._wanted)
            elif self._was_far_too_coarse():
                self._open(before.t, self._wanted, self._levels.moved(before.tracks, self._wanted))
            elif is_new and (has_ended or t in self._frames) and not self._passes(self._last):
                self._start()
            elif is_new:
                self.furthest = self._last
                if has_ended:
                    return

    def means_on_case_cells(self, field: Field) -> np.ndarray:
        return self._ladder.transferred(field, self._ladder.base.mesh)

    def close(self) -> None:
        for track in self._tracks:
            self._work_of_closed.update(track.solution.stepper.work)
            track.close()
        self._tracks = []

    def _start(self, rungs: Rungs | None = None) -> None:
        """At t = 0 a finer mesh gets the case's own start, and no transfer of it."""
        if rungs is None:
            rungs = self.planner.first_rungs()
        while True:
            self._open(0.0, rungs, self._levels.starts(rungs))
            self._plan()
            if not self._any(self._wanted > rungs):
                self._wanted = rungs
                return
            rungs = np.maximum(rungs, self._wanted)
            if self._ladder.cells(rungs) > self._max_cells:
                return

    def _refine_for_small_sources(self) -> None:
        """Every track might miss such a source, and they would then agree."""
        ladder, effort = self._ladder, self.planner.effort
        if not any(on_small_sources(ladder.base)):
            return
        rungs = np.maximum(ladder.lowest, 0)
        while ladder.cells(rungs + 1) <= _SHARE_FOR_SMALL_SOURCES * self._max_cells:
            if not any(on_small_sources(self._levels.starts(rungs)[0].prepared)):
                break
            rungs = rungs + 1
        effort.least = max(self._ladder.comm.allgather(int((rungs - ladder.lowest).max(initial=0))))

    def _open(self, t: float, rungs: Rungs, tracks: list[TrackState]) -> None:
        self.close()
        self._tracks = [Track(t, each, self.planner.rtol(t, i)) for i, each in enumerate(tracks)]
        self.most_cells = max(self.most_cells, tracks[0].prepared.mesh.index_map.size_global)
        self._wanted = rungs
        self._note_check(t, rungs)

    def _step_tracks_to(self, t: float, may_stop_from: float) -> Iterator[None]:
        finest, *coarser = self._tracks
        for _ in finest.steps_to(t, takes_residuals=t in self._frames, may_stop_from=may_stop_from):
            self.steps += 1
            yield
        if finest.solution.has_stopped:
            t = finest.solution.stepper.t
        try:
            for track in coarser:
                yield from track.steps_to(t)
                if finest.solution.has_stopped:
                    track.stop_as(finest)
        except RunError:
            # Cells may be too coarse to carry a solution at all. The error is then unknown.
            for track in coarser:
                track.close()
            self._tracks = [finest]

        self._note_check(t, self._last.rungs)
        self._plan()

    def _note_check(self, t: float, rungs: Rungs) -> None:
        finest = self._tracks[0]
        stepper = finest.solution.stepper
        statistics = finest.statistics(finds_peaks=t in self._frames or finest.solution.has_stopped)
        tracks = [track.now() for track in self._tracks]
        self._last = Check(
            t, rungs, tracks, statistics, stepper.dt, stepper.method, finest.residuals
        )

    def _plan(self) -> None:
        """Find the rungs that the last check wants."""
        check = self._last

        def roughness(track: TrackState) -> np.ndarray:
            return self._ladder.roughness(Field(track.prepared.mesh, track.state, track.ceilings))

        finest = roughness(check.tracks[0])
        on_next = roughness(check.tracks[1]) if len(check.tracks) > 1 else np.inf * (1 + finest)
        self._wanted = self.planner.rungs(
            check.t, check.rungs, (finest, on_next), lambda: self._true_error(check).error
        )

    def _adapt(self) -> None:
        check = self._last
        # New meshes seldom pay for the last stretch, and its frame will show if they would have.
        is_last_stretch = check.t == self._check_times[-2]
        if not is_last_stretch and self._ladder.is_worth_moving(check.rungs, self._wanted):
            self._open(check.t, self._wanted, self._levels.moved(check.tracks, self._wanted))

    def _was_far_too_coarse(self) -> bool:
        narrower = float(self._ladder.ratio) ** (self._wanted - self._last.rungs)
        return self._any(narrower > 1.01 * _FAR_TOO_COARSE)

    def _passes(self, check: Check) -> bool:
        """Whether this frame is to be saved. If not, the planner is ready for a new attempt."""
        error = self._true_error(check)
        if error.error <= _PASSES * self._accuracy or self.has_given_up:
            self.error = error
            return True

        gain = error.error / (_AIM * self._accuracy)
        if self.error and check.t > self._case.interval and error.error > self.error.error:
            gain *= min(self._case.end / check.t, _MOST_FORESEEN_GROWTH)
        if not self.planner.try_harder(check.t, error.error, gain, error.order):
            self.has_given_up = error.error > self._accuracy
            self.error = error
            return True

        if check.t > 0:
            self.announce(
                f"the error at t = {check.t:g} would be about {100 * error.error:.2g} %, "
                "so the run starts again with finer cells and steps."
            )
        return False

    def _true_error(self, check: Check) -> TrueError:
        ladder = self._ladder
        if len(check.tracks) == 1:
            return TrueError(1.0, species=0, order=2, place="a place where coarser cells failed")
        fields = [track.field() for track in check.tracks]

        # Cells that are finer than any track's would show no more, and cost more to reach.
        mesh = min(ladder.base.mesh, fields[0].mesh, key=lambda mesh: mesh.index_map.size_global)
        shown = slice(len(self._case.model.shown_species))
        return true_error(
            mesh,
            [ladder.transferred(field, mesh)[:, shown] for field in fields],
            ladder.widths(check.rungs),
            ladder.highest_orders(fields[0], check.tracks[0].prepared)[shown],
            self._extinct_levels(check.tracks[0])[shown],
        )

    def _extinct_levels(self, track: TrackState) -> np.ndarray:
        """What is left of a species that has died out is rounding, which no two meshes share."""
        base = self._ladder.base
        assert track.balance is not None
        units = np.array([self._case.model.size_of(name) for name in self._case.model.species])
        cannot_return = _EXTINCT * np.array(track.balance.largest) / base.measure
        return np.maximum(
            np.where(base.regrowth.can_grow, 0, cannot_return), DEPTH / _EXTINCT * units
        )

    def _any(self, chosen: np.ndarray) -> bool:
        return any(self._ladder.comm.allgather(bool(chosen.any())))


def _check_times(frames: list[float]) -> list[float]:
    """The frames, and even times between them."""
    longest = frames[-1] / _CHECKS
    times = [frames[0]]
    for first, last in zip(frames, frames[1:]):
        parts = max(math.ceil((last - first) / longest - 1e-9), 1)
        # Off the round numbers, so that none lies within rounding of a jump.
        shares = (np.arange(1, parts) + math.pi * 1e-4) / parts
        times += [*(first + (last - first) * shares).tolist(), last]
    return times
