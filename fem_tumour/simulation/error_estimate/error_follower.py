"""Integrates the error equation beside a run: when to take a step of it, and on which cells."""

import bisect
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fem_tumour.diagnostics.verdict import SATURATED_ERROR
from fem_tumour.simulation.error_estimate import sampling_errors
from fem_tumour.simulation.error_estimate.cell_graph import can_coarsen, coarsened, graph_of
from fem_tumour.simulation.error_estimate.level import Level, error_library
from fem_tumour.simulation.error_estimate.run_operator import RunOperator
from fem_tumour.simulation.error_estimate.time_defect import RecentStates
from fem_tumour.simulation.observers.estimator import Estimate, Estimator
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.timeline import Stop

# A step should change the run's slope by this share, and span at least so many of its steps.
_TURN = 0.5
_FEWEST_STEPS = 3
# The sum of those shares, from which a run counts as long.
_LONG_RUN = 30
# Above this rtol, and with fixed steps, one of the run's may be long enough.
_LOOSE = 1e-4
_AFFORDABLE_STEPS = {"rkc": 40, "euler": 100}
# A solution is slow if it changes this many times more slowly than its reactions. Fronts and spots
# can then drift freely, and any J but the run's own would make that grow.
_SLOW = 15
# A step is at most so many times as long as the last, in time and in the run's steps.
_MOST_GROWTH = 3
# The cells are widened below the first roughness, and narrowed above the second.
_SMOOTH, _ROUGH = 0.35, 0.85
# A species whose values are this share of its unit counts as absent.
_ABSENT = 1e-20


class ErrorFollower(Estimator):
    def __init__(self, solution: Solution) -> None:
        """Collective. The solution has its first state."""
        self._solution = solution
        self._prepared = prepared = solution.prepared
        self._scheme = scheme = prepared.scheme
        self._library = error_library(scheme)
        self._operator = RunOperator(prepared.operator)
        self._graph = graph_of(scheme)
        self._levels: dict[int, Level] = {}
        self._stops = [stop.t for stop in prepared.timeline.stops]
        units = [scheme.model.size_of(name) for name in solution.species]
        self._least_norms = _ABSENT * math.sqrt(prepared.measure) * np.array(units)

        # A resumed run is followed only if its checkpoint has the error so far.
        self._is_following = solution.stepper.steps == 0
        self._turned = 0.0
        self._made_in_time = self._made_in_space = 0.0
        self._mean_fields: np.ndarray | None = None
        self._has_varying_fields = any(
            scheme.model.varies_in_time(slot.formula.names) for slot in scheme.terms.fields
        )
        self._middle = prepared.timeline.middle(solution.stepper.t)
        self._find_mean_fields()

        if self._is_following:
            self._restart(prepared.start - sampling_errors.true_start(prepared))

    def after_step(self) -> None:
        if not self._is_following:
            return
        stepper = self._solution.stepper
        steps = stepper.steps - self._step
        steps_left = min((self._due - stepper.t) / stepper.dt, self._most_steps - steps)
        if steps_left < 3:
            self._recent.keep(stepper.steps, stepper.t, self._solution.state)
        if steps_left < 0.5 and steps >= self._fewest_steps:
            self._catch_up()

    @contextmanager
    def across_jump(self, stop: Stop) -> Iterator[None]:
        if not self._is_following:
            yield
            return
        self._catch_up()
        before = self._solution.state.copy()
        error = self._level.error_on_mesh(before)
        yield

        if stop.events:
            true = sampling_errors.true_state_after_events(self._prepared, stop, before - error)
            error = np.where(np.isfinite(true), self._solution.state - true, error)
        self._middle = self._prepared.timeline.middle(stop.t)
        if self._has_varying_fields:
            self._find_mean_fields()
        self._restart(error)

    def estimate(self) -> Estimate | None:
        if not self._is_following:
            return None
        self._catch_up()
        error, run, true = self._level.norms()
        errors = error / np.maximum(np.maximum(run, true), self._least_norms)
        if not np.all(np.isfinite(errors)):
            self._is_following = False
            return None

        worst = int(np.argmax(errors))
        self._is_following = errors[worst] < SATURATED_ERROR
        return Estimate(
            error=float(errors[worst]),
            species=self._solution.species[worst],
            place=self._level.worst_place(worst) if errors[worst] > self.limit else "",
            cells=self._scheme.mesh.index_map.size_global,
            is_mostly_in_time=self._made_in_time > self._made_in_space,
        )

    def for_checkpoint(self) -> np.ndarray | None:
        """The error and then, if a front has been held back, the slip."""
        if not self._is_following:
            return None
        self._catch_up()
        error = self._level.error_on_mesh(self._solution.state)
        return np.hstack([error, self._level.slip]) if self._has_slipped() else error

    def resume(self, columns: np.ndarray) -> None:
        self._is_following = True
        error, slip = np.hsplit(columns, [self._scheme.shape[1]])
        if slip.shape[1]:
            self._level_of(1).load("slip", slip)
        self._restart(error)

    def close(self) -> None:
        self._operator.close()

    def _restart(self, error: np.ndarray) -> None:
        """Begin at the run's state, with this error and no history."""
        stepper = self._solution.stepper
        state = self._solution.state
        self._recent = RecentStates(self._operator, stepper.steps, stepper.t, state)
        self._t = self._due = stepper.t
        self._step = stepper.steps
        self._is_slow = False
        self._most_steps = self._fewest_steps = _FEWEST_STEPS

        level = self._level_of(1)
        level.load("state", state)
        while level.roughness() < _SMOOTH and self._may_widen(level):
            level = self._level_of(2 * level.coarseness)
            level.load("state", state)
        self._move_to(level, error, slope=None)

    def _move_to(self, level: Level, error: np.ndarray, slope: np.ndarray | None) -> None:
        level.load("state", self._solution.state)
        level.load("error", error)
        level.load("slope", slope)
        level.load_fields(self._mean_fields, self._to_walls)
        level.begin()
        self._level = level
        self._last_dt = math.inf
        # A shift in time needs the run's slope at the two earlier times of the formula.
        self._slopes_missing = 2 if slope is None else 0

    def _catch_up(self) -> None:
        """Take one step, to the run's time."""
        stepper, level = self._solution.stepper, self._level
        dt = stepper.t - self._t
        if dt <= 0:
            return
        state = self._solution.state
        self._recent.keep(stepper.steps, stepper.t, state)
        slope = self._recent.slope()
        defect = self._load_run(state, slope)

        pieces = self._pieces(dt)
        shifts = self._scheme.coefficients.are_steady and pieces == 1 and not self._slopes_missing
        self._slopes_missing = max(self._slopes_missing - 1, 0) if pieces == 1 else 1
        for piece in range(pieces):
            if defect is not None and self._recent.needs_restart_state:
                # All of it goes in first, so that its rough part has time to decay.
                level.load("defect", None if piece else pieces * defect)
            ratio = dt / pieces / self._last_dt
            is_uneven = ratio > 2 * _MOST_GROWTH or self._recent.needs_restart_state
            level.advance(dt / pieces, 0 if is_uneven else ratio, shifts=shifts, fits=pieces == 1)
            self._last_dt = dt / pieces
            self._made_in_time += dt / pieces * level.found.in_time
            self._made_in_space += dt / pieces * level.found.in_space

        self._plan(dt, level.found.turn)
        self._choose_level(slope)

    def _load_run(self, state: np.ndarray, slope: np.ndarray) -> np.ndarray | None:
        """Give the level all that it needs of the run's present state. Returns the defect."""
        level = self._level
        defect = self._recent.defect()
        t = self._operator.t = self._solution.stepper.t
        is_high_order = self._scheme.terms.high_order
        is_close = self._scheme.mesh.is_orthogonal and not is_high_order
        level.found.is_exact = (
            level.coarseness == 1 and not is_close and (is_high_order or self._is_slow)
        )

        coefficients = self._scheme.coefficients
        coefficients.move_to(t)
        if self._has_varying_fields and not coefficients.are_steady:
            self._find_mean_fields()
            level.load_fields(self._mean_fields, self._to_walls)
        level.load("state", state)
        level.load("slope", slope)
        level.load("defect", defect)
        return defect

    def _pieces(self, dt: float) -> int:
        """Into how many a step is cut. All but the first see a run that stands still."""
        if self._recent.needs_restart_state:
            return 3
        # Long fixed steps can damp a pattern's seed, and the error must then grow in its place.
        prediction, found = self._prepared.prediction, self._level.found
        if not (self._prepared.case.solver.dt and prediction and (prediction["growth"] or 0) > 0):
            return 1
        if any(spread > 0.1 * highest for spread, highest in zip(found.range, found.highest)):
            return 1
        frequency = 2 * math.pi / (prediction["period"] or math.inf)
        return min(math.ceil(dt * math.hypot(prediction["growth"], frequency) / (2 * _TURN)), 50)

    def _plan(self, dt: float, turn: float) -> None:
        """Say when the next step is due. Equal steps lead to the next stop."""
        stepper = self._solution.stepper
        self._most_steps = _MOST_GROWTH * max(stepper.steps - self._step, _FEWEST_STEPS)
        self._t, self._step = stepper.t, stepper.steps
        solver = self._prepared.case.solver
        if solver.dt or solver.relative_tolerance > _LOOSE:
            self._fewest_steps = 1

        self._is_slow = dt * self._level.found.reaction_rate > _SLOW * turn + 0.5
        # Where the run takes many steps, shorter ones cost little.
        affordable = stepper.dt * _AFFORDABLE_STEPS.get(stepper.method, 15)
        # Small errors of these steps add up over many cycles, so a long run takes shorter ones.
        self._turned += turn
        allowed = _TURN * max(math.sqrt(_LONG_RUN / max(self._turned, _LONG_RUN)), 0.4)
        longest = dt * allowed / max(turn, 1e-9)
        length = min(max(affordable, longest / 4), longest, _MOST_GROWTH * dt)
        later = bisect.bisect_right(self._stops, self._t)
        remaining = self._stops[later] - self._t if later < len(self._stops) else length
        self._due = self._t + remaining / max(math.ceil(remaining / length - 0.2), 1)

    def _choose_level(self, slope: np.ndarray) -> None:
        level = self._level
        if level.coarseness == 1 and not can_coarsen(self._scheme.mesh, 2):
            return
        roughness = level.roughness()
        if self._is_slow:
            if level.coarseness == 1:
                return
            coarseness = 1
        elif roughness > _ROUGH and level.coarseness > 1:
            coarseness = level.coarseness // 2
        elif roughness < _SMOOTH and self._may_widen(level):
            coarseness = 2 * level.coarseness
        else:
            return
        error = level.error_on_mesh(self._solution.state)
        self._move_to(self._level_of(coarseness), error, slope)

    def _may_widen(self, level: Level) -> bool:
        return can_coarsen(self._scheme.mesh, 2 * level.coarseness) and not self._has_slipped()

    def _has_slipped(self) -> bool:
        return self._scheme.mesh.comm.allreduce(int(self._level_of(1).slip.any())) > 0

    def _level_of(self, coarseness: int) -> Level:
        if coarseness not in self._levels:
            graph = self._graph
            if coarseness > 1:
                graph = coarsened(graph, self._scheme.mesh, coarseness)
            self._levels[coarseness] = Level(graph, self._prepared, self._operator, self._library)
        return self._levels[coarseness]

    def _find_mean_fields(self) -> None:
        """They are None where they are the values at the centroids, on every rank."""
        fields = self._scheme.coefficients.fields[: self._scheme.mesh.owned]
        t = self._solution.stepper.t
        self._to_walls = sampling_errors.changes_to_walls(self._prepared, t, self._middle)
        if fields.shape[1]:
            means = sampling_errors.mean_fields(self._prepared, t, self._middle)
            differ = self._scheme.mesh.comm.allreduce(int(np.any(means != fields)))
            self._mean_fields = means if differ else None
