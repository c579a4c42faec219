"""`backward-euler` and `bdf2`: the paper's steps of length dt, each a solve by PETSc SNES.

With the ratio r of this step to the last, the slope of BDF2 is

    y' = ((1 + 2 r) (y - y_n) - r^2 (y_n - y_{n-1})) / ((1 + r) dt),

and r = 0 gives backward Euler. TS BDF of order 2 does not start as the paper does.
"""

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.backward_differences import History
from fem_tumour.stepping.implicit.implicit_method import ImplicitMethod
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.settings import PetscValue
from fem_tumour.stepping.statistics import Statistics
from fem_tumour.stepping.stepper import LastStep

_DEFAULTS: dict[str, PetscValue] = {"snes_linesearch_type": "basic", "snes_max_it": 25}
# BDF2 is stable while no step is more than 1 + sqrt(2) times the one before.
_LARGEST_RATIO = 2.4
_MOST_SOLVES = 3


class FixedSteps(ImplicitMethod):
    """BDF2 starts with backward Euler, and again after a failure or a much shorter step."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, _DEFAULTS, newton_share=1e-4)
        assert problem.solver.dt is not None
        self.method = problem.solver.method
        self._given_dt = problem.solver.dt
        newton = self._newton
        newton.on_solved = self._on_solved

        self._snes = snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(self._options.prefix)
        snes.setFunction(self._residual, newton.residual)
        snes.setJacobian(self._linearise, newton.jacobian, newton.preconditioner.matrix)
        self._slope = newton.solution.duplicate()
        self._solve_time = 0.0

        # The change in the last step, and the part of the slope that it gives.
        self._last_change, self._lagged_slope = np.zeros((2, self.system.layout.size))
        # The start of the last step, with the masses supplied by then, if it is to be used.
        self._last_start: tuple[float, list[float]] | None = None

    def close(self) -> None:
        self._snes.destroy()
        self._slope.destroy()
        super().close()

    @property
    def last_step(self) -> LastStep | None:
        if self.method != "bdf2" or self._last_start is None:
            return None
        supplied = np.subtract(self.supplied, self._last_start[1])
        return LastStep(self._last_change, self.dt, supplied.tolist())

    def recall(self, last: LastStep) -> None:
        self._last_change[:] = last.change
        self.dt = last.dt
        self._last_start = -last.dt, [-mass for mass in last.supplied]

    def _configure(self) -> None:
        self._snes.setFromOptions()
        self._newton.attach(self._snes)

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._load(state, rate)
        self.proposal = self._given_dt
        self._last_start = None

    def _length(self, remaining: float) -> float:
        """The user's dt, up to a last shorter step."""
        longest = self.problem.near_doses(self.t, self.proposal)
        return remaining if remaining <= longest * (1 + 1e-6) else longest

    def _attempt(self, dt: float) -> float:
        newton = self._newton
        history = History(self._elapsed, self.supplied)
        r = 0.0
        if self.method == "bdf2" and self._last_start and dt <= _LARGEST_RATIO * self.dt:
            history.add_earlier(*self._last_start)
            r = dt / self.dt

        self._solve_time = self._elapsed + dt
        np.multiply(self._last_change, r**2 / (1 + r) / dt, out=self._lagged_slope)
        self._start[:] = self.state
        newton.reweigh(self._start, self.statistics)

        if not self._solve(shift=(1 + 2 * r) / (1 + r) / dt):
            self.proposal = dt / 2
            self._last_start = None
            return 0.0

        self._last_start = self._elapsed, self.supplied
        time, after = self._last_solve()
        self._accept(history.supplied_at(time, after.sources, order=2))
        np.subtract(self.state, self._start, out=self._last_change)
        self.proposal = min(2 * self.proposal, self._given_dt)
        return dt

    def _solve(self, shift: float) -> bool:
        """A solve that ended only to change its weights is tried again at the same length."""
        newton = self._newton
        for _ in range(_MOST_SOLVES):
            reweighings = newton.reweighings
            self._solves.clear()
            newton.begin_solve(self._restarted_at + self._solve_time, shift)
            self._snes.solve(None, newton.solution)
            if self._snes.getConvergedReason() > 0:
                return True
            newton.solution.array_w[:] = self._start
            newton.preconditioner.distrust()
            if newton.reweighings == reweighings:
                break
        return False

    # What SNES calls.

    def _residual(self, _: PETSc.SNES, state: PETSc.Vec, out: PETSc.Vec) -> None:
        newton = self._newton
        self._slope.array_w[:] = newton.shift * (state.array_r - self._start) - self._lagged_slope
        newton.evaluate(state, self._slope, out)

    def _linearise(self, *_: object) -> None:
        self._newton.linearise()

    def _on_solved(self, statistics: Statistics, state: np.ndarray) -> None:
        self._note_solve(self._solve_time, statistics, state)
