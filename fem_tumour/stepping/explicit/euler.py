"""`method = "euler"`: explicit steps under the paper's positivity bound, extended to any mesh."""

import numpy as np

from fem_tumour.limits import check_limit
from fem_tumour.stepping.stepper import Method, Problem


class ExplicitEuler(Method):
    method = "euler"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._state, self._rate, self._next = (
            np.zeros(self.operator.scheme.shape) for _ in range(3)
        )
        self._is_estimated = False

    @property
    def state(self) -> np.ndarray:
        return self._state

    def _begin(self, state: np.ndarray, rate: np.ndarray) -> None:
        self._state[:] = state
        self.proposal = self._bound(self.t)
        if not self._is_estimated:
            self._is_estimated, steps = True, (self.problem.end - self.t) / self.proposal
            asked = f'method = "euler" needs steps of {self.proposal:.1e} on this mesh, about {steps:.1e} in all'
            check_limit("STEPS", steps, asked, 'Use method = "bdf"')

    def _bound(self, t: float) -> float:
        """The longest step in which no cell can lose all that it holds, times the safety factor."""
        diffusion, taxis, reaction = self.operator.rate_bounds(t, self._state).max(axis=1)
        if self.problem.reaction_bound:
            reaction = max(reaction, self.problem.reaction_bound(self.statistics.highest))
        return float(
            self.problem.solver.safety / max(diffusion + taxis + reaction, 10 / self.problem.end)
        )

    def _attempt(self, dt: float) -> float:
        t = self._origin + self._clock
        self.operator.rate(t, self._state, self._rate)
        self._rate *= dt
        np.add(self._state, self._rate, out=self._next)
        statistics = self.watch.statistics(self._next)
        if flaw := self.watch.flaw(t + dt, self.statistics, statistics, lambda: self._next):
            self.flaw, self.proposal = flaw, dt / 2
            return 0.0
        self.supplied = [
            total + dt * source for total, source in zip(self.supplied, statistics.sources)
        ]
        self._state, self._next, self.statistics = self._next, self._state, statistics
        self.proposal = min(self._bound(t + dt), 2 * self.proposal)
        return dt
