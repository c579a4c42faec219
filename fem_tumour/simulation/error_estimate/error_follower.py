"""Integrates the error equation beside a run, through its steps, jumps and checkpoints."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fem_tumour.diagnostics.verdict import SATURATED_ERROR, UNRESOLVED_FACTOR, resolution_limit
from fem_tumour.simulation.error_estimate import sampling_errors
from fem_tumour.simulation.error_estimate.coupled_solver import UnsolvedError
from fem_tumour.simulation.error_estimate.estimator import Estimate, Estimator
from fem_tumour.simulation.error_estimate.level import Level
from fem_tumour.simulation.error_estimate.levels import Levels
from fem_tumour.simulation.error_estimate.pacing import MOST_GROWTH, Pacing
from fem_tumour.simulation.error_estimate.run_operator import RunOperator
from fem_tumour.simulation.error_estimate.seed_growth import growth_rate
from fem_tumour.simulation.error_estimate.tensor_limiter import rate_from_limiter
from fem_tumour.simulation.error_estimate.time_defect import RecentStates
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.timeline import Stop

# A solution is slow if it changes this many times more slowly than its reactions. Fronts and spots
# can then drift freely, and any J but the run's own would make that grow.
_SLOW = 15
# A species whose values are this share of its unit counts as absent.
_ABSENT = 1e-20
# While the truncation error in time is under this share of that in space, it is left out for so
# many steps at a time.
_SLIGHT_DEFECT = 0.03
_STEPS_BETWEEN_DEFECTS = 8
_STEPS_BETWEEN_LEVELS = 3
# A level's cells may be this many radians of the solution wide. Explicit steps on a grid cost so
# little that they get the second. Both are multiplied by the third once the verdict is settled.
_ROUGHEST, _ROUGHEST_IF_EXPLICIT, _SETTLED_FACTOR = 1.25, 1.8, 2.4
_MOST_PIECES = 50
# A value below 0 by less than this share of the highest is rounding.
_NEGATIVE = 1e-6


class ErrorFollower(Estimator):
    """The verdict is *settled* once the run is well past the limit. A rough estimate then does."""

    def __init__(self, solution: Solution) -> None:
        """Collective. The solution has its first state."""
        self._solution = solution
        self._stepper = solution.stepper
        self._prepared = prepared = solution.prepared
        self._scheme = scheme = prepared.scheme
        self.limit = resolution_limit(prepared.case.solver.accuracy)
        if prepared.case.solver.accuracy:
            self.remedy = "Raise solver.max_cells, so that the run can refine its cells."
        self._operator = RunOperator(prepared.operator)
        self._levels = Levels(prepared, self._operator)
        self._level = self._levels.finest
        self._pacing = Pacing(self._stepper, [stop.t for stop in prepared.timeline.stops])
        self._fields = sampling_errors.SampledFields(prepared, self._stepper.t)
        units = [scheme.model.size_of(name) for name in solution.shown_species]
        self._least_norms = [_ABSENT * math.sqrt(prepared.measure) * unit for unit in units]

        self._steps = 0
        self._has_failed_a_frame = self._is_settled = False
        self._made_in_time = self._made_in_space = 0.0
        # A resumed run is followed only if its checkpoint has the error so far.
        self._is_following = self._stepper.steps == 0
        if self._is_following:
            self._restart(prepared.start - sampling_errors.true_start(prepared))

    def after_step(self) -> None:
        if not self._is_following:
            return
        steps_left = self._pacing.steps_left
        if steps_left < (3 if self._steps >= self._next_defect else 1.8):
            self._recent.keep(self._stepper.steps, self._stepper.t, self._solution.state)
        if steps_left < 0.5:
            with self._unless_unsolved():
                self._catch_up()

    @contextmanager
    def across_jump(self, stop: Stop) -> Iterator[None]:
        if not self._has_caught_up():
            yield
            return
        before = self._solution.state.copy()
        error = self._level.error_on_mesh(before)
        true = before - error
        # The true solution meets a condition a little later than the run, or a little sooner.
        delay: float | None = 0.0
        if stop.crossed:
            with self._unless_unsolved():
                rate = self._level.slope_of(stop.t, before)
                delay = self._solution.conditions.delay(stop.crossed[0], stop.t, true, rate)
                true += (delay or 0.0) * rate
        yield

        if not self._is_following:
            return
        if delay is None:
            self._is_following = False
            self.why_unknown = (
                f"the condition of events[{stop.crossed[0]}] is only just met at t = {stop.t:g}, "
                "and the true solution may never meet it"
            )
            return
        if stop.events:
            true = sampling_errors.true_state_after_events(self._prepared, stop, true)
            if delay:
                with self._unless_unsolved():
                    true -= delay * self._level.slope_of(stop.t, self._solution.state)
            error = np.where(np.isfinite(true), self._solution.state - true, error)
        self._fields.restart(stop.t)
        self._restart(error)

    def estimate(self) -> Estimate | None:
        if not self._has_caught_up():
            return None
        errors = self._relative_errors()
        if not all(map(math.isfinite, errors)):
            self._is_following = False
            return None

        error = max(errors)
        worst = errors.index(error)
        self._has_failed_a_frame |= error > self.limit
        self._is_following = error < SATURATED_ERROR
        return Estimate(
            error=error,
            species=self._solution.species[worst],
            place=self._level.worst_place(worst) if error > self.limit else "",
            cells=self._scheme.mesh.index_map.size_global,
            is_mostly_in_time=self._made_in_time > self._made_in_space,
        )

    def for_checkpoint(self) -> np.ndarray | None:
        """The error and then, if the cells have held a front back, the slip."""
        if not self._has_caught_up():
            return None
        error = self._level.error_on_mesh(self._solution.state)
        return np.hstack([error, self._levels.finest.slip]) if self._levels.has_slipped() else error

    def resume(self, columns: np.ndarray) -> None:
        self._is_following = True
        error, slip = np.hsplit(columns, [self._scheme.shape[1]])
        if slip.shape[1]:
            self._levels.finest.load("slip", slip)
        self._restart(error)

    def close(self) -> None:
        self._operator.close()
        self._levels.finest.close()

    def _has_caught_up(self) -> bool:
        """Step to the run's time. False if the error is no longer followed."""
        if self._is_following:
            with self._unless_unsolved():
                self._catch_up()
        return self._is_following

    @contextmanager
    def _unless_unsolved(self) -> Iterator[None]:
        try:
            yield
        except UnsolvedError:
            self._is_following = False
            self.why_unknown = f"its equation could not be solved at t = {self._stepper.t:g}"

    @property
    def _is_explicit(self) -> bool:
        return self._stepper.method in ("rkc", "euler")

    @property
    def _roughest(self) -> float:
        roughest = _ROUGHEST_IF_EXPLICIT if self._is_explicit else _ROUGHEST
        return roughest * (_SETTLED_FACTOR if self._is_settled else 1)

    def _relative_errors(self) -> list[float]:
        """Against the larger of the run and the truth, as a large error says little of either."""
        by_species = zip(*self._level.norms().tolist(), self._least_norms)
        return [error / max(norms) for error, *norms in by_species]

    def _restart(self, error: np.ndarray) -> None:
        """Begin at the run's state, with this error and no history."""
        stepper, state = self._stepper, self._solution.state
        self._recent = RecentStates(self._operator, stepper.steps, stepper.t, state)
        self._pacing.restart()
        self._is_slow = False
        self._next_defect = self._steps
        level = self._levels.suited_to(state, self._level, self._roughest)
        self._operator.t = stepper.t
        with self._unless_unsolved():
            self._move_to(level, error, has_slope=False)

    def _move_to(self, level: Level, error: np.ndarray, *, has_slope: bool) -> None:
        level.load("state", self._solution.state)
        level.load("error", error)
        level.load("slope", self._recent.slope() if has_slope else None)
        level.load_fields(self._fields.means, self._fields.to_walls)
        self._note_signs(level)
        level.begin()
        self._level = level
        self._last_dt = math.inf
        # A shift in time needs the run's slope at the two earlier times of the formula.
        self._slopes_missing = 0 if has_slope else 2

    def _catch_up(self) -> None:
        """Take one step, to the run's time."""
        stepper, level = self._stepper, self._level
        dt = stepper.t - self._pacing.t
        if dt <= 0:
            return
        self._recent.keep(stepper.steps, stepper.t, self._solution.state)
        defect = self._recent.defect() if self._steps >= self._next_defect else None
        self._load_run(defect)
        self._advance(dt, defect)
        self._steps += 1

        found = level.found
        if defect is not None and found.in_time < _SLIGHT_DEFECT * found.in_space:
            self._next_defect = self._steps + _STEPS_BETWEEN_DEFECTS
        self._is_settled = (self._has_failed_a_frame and self._is_explicit) or (
            max(self._relative_errors()) > UNRESOLVED_FACTOR * self.limit
        )
        self._pacing.note_step(found.turn, is_settled=self._is_settled)
        self._is_slow = dt * found.reaction_rate > _SLOW * found.turn + 0.5
        self._choose_level()

    def _load_run(self, defect: np.ndarray | None) -> None:
        """Give the level all that it needs of the run as it is now."""
        level, scheme = self._level, self._scheme
        t = self._operator.t = self._stepper.t
        scheme.coefficients.move_to(t)
        if self._fields.move_to(t):
            level.load_fields(self._fields.means, self._fields.to_walls)
        level.load("state", self._solution.state)
        level.load("slope", self._recent.slope())
        level.load("defect", defect)
        self._note_signs(level)
        if scheme.central_gradient:
            level.load("limiting", rate_from_limiter(scheme, self._solution.state))

        # The two-point J is the run's own on orthogonal cells. It damps what a high order keeps.
        is_needed = scheme.terms.high_order or (self._is_slow and not scheme.mesh.is_orthogonal)
        level.choose_jacobian(is_exact=is_needed or scheme.terms.uses_gradients)

    def _note_signs(self, level: Level) -> None:
        """Most compartments never turn negative, and the estimate is the better for knowing it."""
        statistics = self._stepper.statistics
        for i, species in enumerate(self._scheme.model.species.values()):
            is_negative = statistics.lowest[i] < -_NEGATIVE * abs(statistics.highest[i])
            if species.signed and (species.is_shown or is_negative):
                level.found.is_signed[i] = True

    def _advance(self, dt: float, defect: np.ndarray | None) -> None:
        level = self._level
        is_first = self._recent.needs_restart_state
        pieces = 3 if is_first else self._pieces_for_growth(dt)
        pieces = max(pieces, self._pieces_for_unpredicted_growth(dt))
        shifts = self._scheme.coefficients.are_steady and pieces == 1 and not self._slopes_missing
        self._slopes_missing = max(self._slopes_missing - 1, 0) if pieces == 1 else 2

        length = dt / pieces
        for piece in range(pieces):
            if is_first and defect is not None:
                # All of it goes in at once, so that its rough part has time to decay.
                level.load("defect", None if piece else pieces * defect)
            ratio = length / self._last_dt
            is_uneven = is_first or ratio > 2 * MOST_GROWTH
            level.advance(length, 0 if is_uneven else ratio, shifts=shifts, fits=pieces == 1)
            self._last_dt = length
            self._made_in_time += length * level.found.in_time
            self._made_in_space += length * level.found.in_space

    def _pieces_for_growth(self, dt: float) -> int:
        """Long fixed steps can damp a pattern's seed. The error must then grow, in shorter ones."""
        prediction = self._prepared.prediction
        if not (self._prepared.case.solver.dt and prediction and (prediction["growth"] or 0) > 0):
            return 1
        if not self._is_nearly_uniform:
            return 1
        frequency = 2 * math.pi / (prediction["period"] or math.inf)
        return min(math.ceil(dt * math.hypot(prediction["growth"], frequency)), _MOST_PIECES)

    def _pieces_for_unpredicted_growth(self, dt: float) -> int:
        """Likewise for the models that linear theory leaves out, whose steps it cannot limit."""
        species = self._scheme.model.species.values()
        is_left_out = any(each.steady or each.well_mixed for each in species)
        if not (is_left_out and self._is_nearly_uniform):
            return 1
        state = self._solution.state
        changes = [state, self._recent.slope(), self._level.error_on_mesh(state)]
        rate = growth_rate(self._scheme, self._operator, state, changes)
        return max(math.ceil(min(dt * rate, _MOST_PIECES)), 1)

    @property
    def _is_nearly_uniform(self) -> bool:
        found = self._level.found
        return not any(spread > 0.1 * top for spread, top in zip(found.range, found.highest))

    def _choose_level(self) -> None:
        state, level = self._solution.state, self._level
        if self._is_slow:
            level = self._levels.finest
        elif self._steps % _STEPS_BETWEEN_LEVELS == 0:
            level = self._levels.suited_to(state, level, self._roughest)
        if level is not self._level:
            self._move_to(level, self._level.error_on_mesh(state), has_slope=True)
