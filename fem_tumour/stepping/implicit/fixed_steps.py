"""`backward-euler` and `bdf2`: the paper's steps of length dt, each a solve by PETSc SNES."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.implicit_method import Implicit, Node, integrated
from fem_tumour.stepping.stepper import LastStep, Problem

_DEFAULTS = {"snes_linesearch_type": "basic", "snes_max_it": 25}
# BDF2 is stable while no step is more than 1 + sqrt(2) times the one before.
_LARGEST_RATIO = 2.4


class FixedSteps(Implicit):
    """BDF2 starts with a step of backward Euler, and takes one again after a failure or a much shorter step."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, _DEFAULTS, newton_share=1e-4)
        assert problem.solver.dt is not None
        self.method, self._dt, newton = problem.solver.method, problem.solver.dt, self._newton
        self._snes = snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(self._options.prefix)
        snes.setFunction(self._defect, newton.residual)
        snes.setJacobian(
            lambda *_: newton.linearise(), newton.jacobian, newton.preconditioner.matrix
        )
        newton.solved = lambda statistics, state: self._note_stage(
            self._stage_time, statistics, state
        )
        self._stage_time, self._is_guess = 0.0, False
        self._increment, self._lag = (np.zeros(self.operator.scheme.shape) for _ in range(2))
        self._slope = newton.solution.duplicate()
        self._earlier: list[Node] = []

    def _configure(self) -> None:
        self._snes.setFromOptions()
        self._newton.attach(self._snes)

    def close(self) -> None:
        self._snes.destroy()
        self._slope.destroy()
        super().close()

    def _defect(self, _: Any, state: Any, out: Any) -> None:
        newton = self._newton
        self._slope.array_w[:] = (
            newton.shift * (newton.view(state) - self._start) - self._lag
        ).ravel()
        self.operator.residual(newton.t, state, self._slope, newton.weights, out)
        if self._is_guess:
            self._is_guess = False
            newton.allow_for_arrivals(out)

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._load(state, rate)
        self.proposal, self._earlier = self._dt, []

    @property
    def last_step(self) -> LastStep | None:
        if self.method != "bdf2" or not self._earlier:
            return None
        return LastStep(
            self._increment, self.dt, np.subtract(self.supplied, self._earlier[0][1]).tolist()
        )

    def recall(self, last: LastStep) -> None:
        self._increment[:], self.dt = last.change, last.dt
        self._earlier = [(-last.dt, [-mass for mass in last.supplied])]

    def _length(self, remaining: float) -> float:
        """The user's dt, up to a last shorter step."""
        longest = self.problem.near_doses(self.t, self.proposal)
        return remaining if remaining <= longest * (1 + 1e-6) else longest

    def _attempt(self, dt: float) -> float:
        newton, time = self._newton, self._clock + dt
        if self.method != "bdf2" or dt > _LARGEST_RATIO * self.dt:
            self._earlier = []
        ratio = dt / self.dt if self._earlier else 0.0
        newton.t, newton.shift = self._origin + time, (1 + 2 * ratio) / (1 + ratio) / dt
        np.multiply(self._increment, ratio**2 / (1 + ratio) / dt, out=self._lag)
        self._start[:], self._stage_time = self.state, time
        newton.reweigh(self._start, self.statistics)
        if not self._solve():
            self.proposal, self._earlier = dt / 2, []
            return 0.0
        nodes = [(self._clock, self.supplied), *self._earlier]
        self._accept(integrated(time, self._stages[-1][1].sources, nodes))
        np.subtract(self.state, self._start, out=self._increment)
        self.proposal, self._earlier = min(2 * self.proposal, self._dt), nodes[:1]
        return dt

    def _solve(self) -> bool:
        """A solve that ended only to change its weights is tried again at the same length."""
        for _ in range(3):
            reweighed = self._newton.reweighed
            self._stages.clear()
            self._is_guess = True
            self._snes.solve(None, self._newton.solution)
            if self._snes.getConvergedReason() > 0:
                self._require_stage()
                return True
            self._newton.solution.array_w[:] = self._start.ravel()
            self._newton.preconditioner.distrust()
            if self._newton.reweighed == reweighed:
                break
        return False
