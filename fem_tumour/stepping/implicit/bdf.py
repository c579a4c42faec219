"""`method = "bdf"`: PETSc TS, with backward differences of order up to 5 and adaptive steps.

TS chooses each step from its estimate of the local error. This file gives it the tolerances, lowers
the order in a steady state, and keeps the account of the masses.
"""

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.backward_differences import History, check_against_petsc
from fem_tumour.stepping.implicit.cubic_guess import CubicGuess
from fem_tumour.stepping.implicit.implicit_method import ImplicitMethod
from fem_tumour.stepping.implicit.preconditioner import short_solve_options
from fem_tumour.stepping.implicit.tails import Tails
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.settings import PetscValue
from fem_tumour.stepping.statistics import Statistics
from fem_tumour.stepping.step_control.admissibility import HUGE
from fem_tumour.stepping.step_control.tolerances import Tolerances

_ORDER = 5
_DEFAULTS: dict[str, PetscValue] = {
    "ts_bdf_order": _ORDER,
    "ts_adapt_type": "basic",
    "ts_adapt_safety": 0.8,
    "ts_adapt_scale_solve_failed": 0.4,
    "ts_max_snes_failures": 3,
    "ts_error_if_step_fails": False,
    "snes_linesearch_type": "basic",
    "snes_max_it": 8,
}
# Orders above 2 are unstable for a weakly damped oscillation, which keeps their steps short for
# ever in a steady state. So the order is 2 while a step changes y by under so many tolerances.
_STEADY = 30
_STEPS_BETWEEN_ORDERS = 8
_STEPS_BETWEEN_WEIGHTS = 4
# Where TS keeps the length of its steps, its own guess is off by about so many tolerances.
_USUAL_MISS = 3.6
# The cubic takes its place while that is off by under this many times as much.
_CLOSE_ENOUGH = 2
_EXTRAPOLATES = "ts_bdf_initial_guess_extrapolate"


class AdaptiveBdf(ImplicitMethod):
    method = "bdf"

    def __init__(self, problem: Problem, tolerances: Tolerances | None = None) -> None:
        """Collective. `tolerances` are those shared with another method, if there is one."""
        check_against_petsc()
        defaults = _DEFAULTS | short_solve_options(problem.solver.petsc or {}, problem.system)
        super().__init__(problem, defaults, newton_share=1 / 10, tolerances=tolerances)
        newton = self._newton
        newton.on_solved = self._on_solved

        self._ts = ts = PETSc.TS().create(self._comm)
        ts.setOptionsPrefix(self._options.prefix)
        ts.setType("bdf")
        ts.setIFunction(self._residual, newton.residual)
        ts.setIJacobian(self._linearise, newton.jacobian, newton.preconditioner.matrix)
        ts.setSolution(newton.solution)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        self._is_monitored = any(name.startswith("ts_monitor") for name in self._options.given)
        self._chooses_order = "ts_bdf_order" not in self._options.given

        # TS's absolute tolerances, and their value for each component while they are uniform.
        self._atol = newton.solution.duplicate()
        self._uniform_atol: list[float] | None = None
        # These follow from the others at each instant, and have no error in time of their own.
        self._steady_entries = np.flatnonzero(self.system.layout.steady_entries())
        # None where the next step starts afresh.
        self._history: History | None = None
        self._solve_time = 0.0
        self._tails = Tails(self.system.layout)
        self._cubic: CubicGuess | None = None
        self._guesses_by_cubic = False
        # With the whole Jacobian in its matrix, a solve leaves little over for a guess to amplify.
        cubic_pays = newton.takes_short_solves and self.system.has_partial_matrix
        if cubic_pays and self._chooses_order and _EXTRAPOLATES not in self._options.given:
            self._cubic = CubicGuess(self.system.layout.size)
            self._start = self._cubic.latest

    @property
    def work(self) -> dict[str, int]:
        return super().work | {"rejected_steps": self._ts.getStepRejections()}

    def close(self) -> None:
        self._ts.destroy()
        self._atol.destroy()
        super().close()

    def _configure(self) -> None:
        self._ts.setFromOptions()
        self._newton.attach(self._ts.getSNES())
        self._ts.getSNES().setInitialGuess(self._mend_guess)
        self._order = self._options.integer("ts_bdf_order")
        self._most_failures = self._options.integer("ts_max_snes_failures")

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self.proposal = self._load(state, rate)
        self._history = None
        self._solve_time = 0.0
        self._tails.note_jump(self.steps)
        if self._chooses_order:
            self._set_order(_ORDER)

    def _attempt(self, dt: float) -> float:
        self._tolerances.allow_for_tiny_step(dt, self._elapsed)
        self._set_tolerances()
        is_order_due = self._chooses_order and (self.steps + 1) % _STEPS_BETWEEN_ORDERS == 0
        self._note_start(is_order_due)

        if not self._take_step(dt):
            # A restart lowers the order, and a low order keeps the sign where a high one does not.
            self.proposal = min(self.proposal, dt / 4)
            self._history = None
            return 0.0

        time, after = self._last_solve()
        if self._history is None:
            self._history = History(self._elapsed, self.supplied)
            # Backward Euler needs no half step to start from.
            if self._order > 1:
                half_step = self._solves[-2]
                self._history.add_half_step(half_step.time, half_step.statistics.sources)
        self._accept(self._history.supplied_at(time, after.sources, self._order))
        self._history.add(time, self.supplied, self._order)

        if is_order_due:
            self._set_order(2 if self._is_steady() else _ORDER)
            self._set_guess(by_cubic=self._order == _ORDER and self._is_cubic_close(time))
        self.proposal = min(self.proposal, self._longest_step(self._order))
        if self._is_monitored:
            self._ts.monitor(self.steps + 1, self._restarted_at + time)
        # TS may have retried the step shorter.
        return dt if time == self._elapsed + dt else time - self._elapsed

    def _note_start(self, is_order_due: bool) -> None:
        """Keep what will be needed of the state before the step."""
        starts_afresh = self._history is None
        follows_scarce_values = bool(self._tolerances.scarcity.followed)
        if self._cubic:
            if starts_afresh:
                self._cubic.forget()
                self._set_guess(by_cubic=False)
            self._cubic.keep(self._elapsed, self.state)
            self._start = self._cubic.latest
        elif follows_scarce_values or is_order_due:
            self._start[:] = self.state

        if starts_afresh or not follows_scarce_values:
            self._tails.forget()
        if follows_scarce_values:
            self._tails.watch(self.steps, self._elapsed, self._start, self._newton.is_unseen)

    def _take_step(self, dt: float) -> bool:
        """Let TS take a step of at most dt, and propose the next. False if it gave up."""
        ts = self._ts
        if self._history is None:
            ts.restartStep()
        ts.setTime(self._elapsed)
        ts.setTimeStep(dt)
        self._solves.clear()

        # TS counts failures over the whole run. A negative limit is none.
        failures = ts.getSNESFailures()
        if self._most_failures >= 0:
            ts.setMaxSNESFailures(failures + self._most_failures)
        ts.step()
        if ts.getSNESFailures() > failures:
            self._newton.preconditioner.distrust()
        self.proposal = ts.getTimeStep()
        return bool(ts.getConvergedReason() >= 0)

    # What TS and SNES call.

    def _residual(
        self, _: PETSc.TS, time: float, state: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec
    ) -> None:
        if time != self._solve_time:
            self._solve_time = time
            # TS tells the shift to the Jacobian alone, and the convergence test needs it sooner.
            self._newton.begin_solve(self._restarted_at + time, shift=2 / (time - self._elapsed))
        self._newton.evaluate(state, slope, out)

    def _linearise(
        self,
        _: PETSc.TS,
        time: float,
        state: PETSc.Vec,
        slope: PETSc.Vec,
        shift: float,
        *_s: object,
    ) -> None:
        self._newton.shift = shift
        self._newton.linearise()

    def _mend_guess(self, _: PETSc.SNES, guess: PETSc.Vec) -> None:
        if self._cubic and self._guesses_by_cubic:
            self._cubic.extrapolate(self._elapsed + self._ts.getTimeStep(), guess.array_w)
        if self._tails.are_known:
            self._tails.mend(guess.array, self._start, self._ts.getTimeStep())

    def _on_solved(self, statistics: Statistics, state: np.ndarray) -> None:
        """TS judges the step next, so each value's tolerance can depend on how it has changed."""
        self._note_solve(self._solve_time, statistics, state)
        if self._newton.floors is not None:
            np.multiply(self._newton.floors, self._tolerances.relative, out=self._atol.array_w)
            self._atol.array[self._steady_entries] = HUGE
            self._uniform_atol = None

    # The order, the first guess and the tolerances.

    def _is_steady(self) -> bool:
        change = self._newton.norm(self.state - self._start)
        # One scarce cell that still changes is lost in a mean over cells.
        scarce_values_rest = self._longest_step(2) > self.proposal
        return change < _STEADY * self._tolerances.relative and scarce_values_rest

    def _longest_step(self, order: int) -> float:
        """For the followed values, from the error constant of BDF."""
        return self._tolerances.longest_step(order, constant=1 / (order + 1))

    def _set_order(self, order: int) -> None:
        if order != self._order:
            self._change_option("ts_bdf_order", order)

    def _change_option(self, name: str, value: PetscValue) -> None:
        """petsc4py has no other way to set the order or the first guess."""
        self._options.add({name: value})
        self._configure()

    def _is_cubic_close(self, time: float) -> bool:
        """Whether its guess rivals that of TS, for the step that has just ended at this time."""
        if not (self._cubic and self._cubic.is_ready):
            return False
        miss = np.empty_like(self._start)
        self._cubic.extrapolate(time, miss)
        miss -= self.state

        # The next step that TS proposes tells how large it found the error of this one.
        shortening = (time - self._elapsed) / self._ts.getTimeStep()
        own_miss = _USUAL_MISS * shortening ** (_ORDER + 1) * self._tolerances.relative
        return self._newton.norm(miss) < _CLOSE_ENOUGH * own_miss

    def _set_guess(self, *, by_cubic: bool) -> None:
        if by_cubic != self._guesses_by_cubic:
            self._guesses_by_cubic = by_cubic
            self._change_option(_EXTRAPOLATES, not by_cubic)

    def _set_tolerances(self) -> None:
        relative = self._tolerances.relative
        if not self._tolerances.scarcity.followed:
            wanted = [relative * floor for floor in self._tolerances.negligible()]
            held = self._uniform_atol
            if held is None or not all(0.8 < new / old < 1.25 for new, old in zip(wanted, held)):
                self._atol.array_w[:] = self.system.layout.spread(wanted)
                self._atol.array[self._steady_entries] = HUGE
                self._uniform_atol = wanted
        self._ts.setTolerances(relative, self._atol)
        if self.steps % _STEPS_BETWEEN_WEIGHTS == 0:
            self._newton.reweigh(self.state, self.statistics)
