"""`method = "bdf"`: PETSc TS with backward differences and adaptive steps."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit import tails
from fem_tumour.stepping.implicit.implicit_method import Implicit, Node, integrated
from fem_tumour.stepping.step_control.admissibility import Statistics
from fem_tumour.stepping.step_control.tolerances import Accuracy
from fem_tumour.stepping.stepper import Problem

_ORDER = 5
_DEFAULTS = {
    "ts_bdf_order": _ORDER,
    "ts_adapt_type": "basic",
    "ts_adapt_safety": 0.8,
    "ts_adapt_scale_solve_failed": 0.4,
    "ts_max_snes_failures": 3,
    "ts_error_if_step_fails": False,
    "snes_linesearch_type": "basic",
    "snes_max_it": 8,
}
# Orders above 2 are unstable for a weakly damped oscillation, which keeps their steps short for ever in a steady state.
# So the order is 2 while a step changes the solution by no more than so many tolerances.
_STEADY = 30


def _error_constant(order: int) -> float:
    """A step of BDF adds this times (rate dt)^(order + 1) to the relative error of an exponential."""
    return 1 / (order + 1)


class AdaptiveBdf(Implicit):
    method = "bdf"

    def __init__(self, problem: Problem, accuracy: Accuracy | None = None) -> None:
        super().__init__(problem, _DEFAULTS, newton_share=1 / 10, accuracy=accuracy)
        newton = self._newton
        self._ts = ts = PETSc.TS().create(self._comm)
        ts.setOptionsPrefix(self._options.prefix)
        ts.setType("bdf")
        ts.setIFunction(self._defect, newton.residual)
        ts.setIJacobian(self._linearise, newton.jacobian, newton.preconditioner.matrix)
        ts.setSolution(newton.solution)
        ts.setMaxTime(1e300)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        newton.solved = self._note_solve
        self._is_monitored = any(name.startswith("ts_monitor") for name in self._options.given)
        self._absolute = newton.solution.duplicate()
        self._given_absolute: list[float] | None = None
        """What `_absolute` holds for each species, unless it differs from cell to cell."""
        self._nodes: list[Node] = []
        """The history, in PETSc's order. Empty where the next step starts afresh."""
        self._stage_time = 0.0
        self._tails = tails.Tails(self.operator.scheme.shape, self._comm)
        self._tails_due: int | None = None
        """The step at which the tails are next measured. None while no species is followed."""
        self._tails_trusted = 0

    def _configure(self) -> None:
        self._ts.setFromOptions()
        self._newton.attach(self._ts.getSNES())
        self._ts.getSNES().setInitialGuess(self._guess_tails)
        self._order, self._patience = (
            int(self._options.values[key]) for key in ("ts_bdf_order", "ts_max_snes_failures")
        )

    @property
    def work(self) -> dict[str, int]:
        return super().work | {"rejected_steps": self._ts.getStepRejections()}

    def close(self) -> None:
        self._ts.destroy()
        self._absolute.destroy()
        super().close()

    def _guess_tails(self, _: Any, guess: Any) -> None:
        if self._tails_due is not None and self.steps >= self._tails_trusted:
            self._tails.guess(self._start.ravel(), self._ts.getTimeStep(), guess.array)

    def _defect(self, _: Any, time: float, state: Any, slope: Any, out: Any) -> None:
        newton = self._newton
        is_guess = time != self._stage_time
        if is_guess:
            # TS tells the shift to the Jacobian alone, and the convergence test needs it sooner.
            self._stage_time, newton.shift = time, 2 / (time - self._clock)
        newton.t = self._origin + time
        self.operator.residual(newton.t, state, slope, newton.weights, out)
        if is_guess:
            newton.allow_for_arrivals(out)

    def _note_solve(self, statistics: Statistics, state: np.ndarray) -> None:
        """TS judges the step next, so the tolerance in each cell can depend on how its value has changed."""
        self._note_stage(self._stage_time, statistics, state)
        if self._newton.has_floors:
            np.multiply(
                self._newton.floors.ravel(), self._accuracy.relative, out=self._absolute.array_w
            )
            self._given_absolute = None

    def _linearise(
        self, _: Any, time: float, state: Any, slope: Any, shift: float, *matrices: Any
    ) -> None:
        self._newton.shift = shift
        self._newton.linearise()

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self.proposal, self._nodes, self._stage_time = self._load(state, rate), [], 0.0
        self._tails_trusted = self.steps + tails.SETTLING
        self._set_order(int(self._options.given.get("ts_bdf_order", _ORDER)))

    def _attempt(self, dt: float) -> float:
        ts = self._ts
        self._accuracy.allow_for_tiny_step(dt, self._clock)
        self._set_tolerances()
        self._measure_tails()
        may_change_order = self.steps % 8 == 7 and "ts_bdf_order" not in self._options.given
        if may_change_order or self._accuracy.scarcity.followed:
            self._start[:] = self.state
        if not self._nodes:
            ts.restartStep()
        ts.setTime(self._clock)
        ts.setTimeStep(dt)
        self._stages.clear()
        failures = ts.getSNESFailures()
        ts.setMaxSNESFailures(failures + self._patience)
        ts.step()
        if ts.getSNESFailures() > failures:
            self._newton.preconditioner.distrust()
        self.proposal = ts.getTimeStep()
        if ts.getConvergedReason() < 0:
            # A low order keeps the sign where a high one does not.
            self.proposal, self._nodes = min(self.proposal, dt / 4), []
            return 0.0
        self._require_stage()
        time, statistics = self._stages[-1]
        if not self._nodes:
            # TS starts with a half step of backward Euler, which it then lists second.
            half, midway = self._stages[-2]
            self._nodes = [(self._clock, self.supplied)]
            self._nodes.append((half, integrated(half, midway.sources, self._nodes)))
        self._accept(integrated(time, statistics.sources, self._nodes[: self._order]))
        self._nodes = [(time, self.supplied), *self._nodes[: self._order]]
        if may_change_order:
            is_steady = (
                self._newton.size(self.state - self._start) < _STEADY * self._accuracy.relative
            )
            # One scarce cell that still changes is lost in a mean over cells.
            is_steady &= self._accuracy.longest_step(2, _error_constant(2)) > self.proposal
            self._set_order(2 if is_steady else _ORDER)
        self.proposal = min(
            self.proposal, self._accuracy.longest_step(self._order, _error_constant(self._order))
        )
        if self._is_monitored:
            ts.monitor(self.steps + 1, self._origin + time)
        return dt if time == self._clock + dt else time - self._clock

    def _set_order(self, order: int) -> None:
        if order != self._order:
            self._options.add({"ts_bdf_order": order})
            self._configure()

    def _set_tolerances(self) -> None:
        relative = self._accuracy.relative
        if not self._accuracy.scarcity.followed:
            absolute, given = (
                [relative * floor for floor in self._accuracy.negligible()],
                self._given_absolute,
            )
            if given is None or not all(
                0.8 < new / old < 1.25 for new, old in zip(absolute, given)
            ):
                self._absolute.array_w.reshape(-1, len(absolute))[:] = self._given_absolute = (
                    absolute
                )
        self._ts.setTolerances(relative, self._absolute)
        if self.steps % 4 == 0:
            self._newton.reweigh(self.state, self.statistics)

    def _measure_tails(self) -> None:
        is_fresh = self._tails_due is None or not self._nodes
        if not self._accuracy.scarcity.followed:
            self._tails_due = None
        elif is_fresh or self.steps == self._tails_due:
            self._tails.measure(
                self._clock, self.state.ravel(), self._newton.unseen(self.state), is_fresh
            )
            self._tails_due = self.steps + tails.STEPS
