"""`method = "euler"`: explicit steps under the paper's positivity bound, extended to any mesh."""

import numpy as np

from fem_tumour.limits import check_limit
from fem_tumour.stepping.method import STEPS_AHEAD, Method
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.step_control.admissibility import Rejection


class ExplicitEuler(Method):
    method = "euler"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._state, self._change, self._next = np.zeros((3, self.system.layout.size))
        self._has_begun = False

    @property
    def state(self) -> np.ndarray:
        return self._state

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._state[:] = state
        self.proposal = self._positivity_bound(self.t)
        if not self._has_begun:
            self._has_begun = True
            self._refuse_if_hopeless()

    def _refuse_if_hopeless(self) -> None:
        steps = (self.problem.end - self.t) / self.proposal
        estimate = (
            f'method = "euler" needs steps of {self.proposal:.1e} on this mesh, '
            f"about {steps:.1e} in all"
        )
        check_limit("STEPS", steps, estimate, 'Use method = "bdf"')

    def _positivity_bound(self, t: float) -> float:
        """The longest step in which no cell can lose all that it holds, times the safety factor."""
        problem = self.problem
        diffusion, advection, reaction = self.system.rate_bounds(t, self._state).max(axis=1)
        if problem.reaction_bound:
            reaction = max(reaction, problem.reaction_bound(self.statistics.highest))
        fastest = max(diffusion + advection + reaction, 10 / problem.end)
        return float(problem.solver.safety / fastest)

    def _attempt(self, dt: float) -> float:
        t = self._restarted_at + self._elapsed
        self.system.rate(t, self._state, self._change)
        self._change *= dt
        np.add(self._state, self._change, out=self._next)

        after = self.admissibility.statistics(self._next)
        rejection = self.admissibility.rejection(t + dt, self.statistics, after, lambda: self._next)
        if rejection:
            self.rejection = rejection
            self.proposal = dt / 2
            return 0.0

        self.supplied = [total + dt * source for total, source in zip(self.supplied, after.sources)]
        self._state, self._next = self._next, self._state
        self.statistics = after
        self.proposal = min(self._positivity_bound(t + dt), 2 * self.proposal)
        return dt

    def _foreseen(self, state: np.ndarray, rate: np.ndarray) -> Rejection | None:
        """The steps shrink with what a cell has left, and so never get to overdraw it."""
        ahead = state + STEPS_AHEAD * self.dt * rate
        emptied = self.system.layout.counts(ahead < 0)
        if not emptied.any():
            return None
        return self.admissibility.negative(self.t, ahead, int(np.argmax(emptied)))
