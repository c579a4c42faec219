"""What explicit and implicit steps cost, for `method = "auto"`.

Costs are reckoned from counts of work and never from a clock, so that a run is repeatable and all
ranks agree. A *price* is the cost of one unit of simulated time.
"""

from collections.abc import Mapping

import numpy as np

from fem_tumour.stepping.explicit.chebyshev_coefficients import stages_needed
from fem_tumour.stepping.problem import Problem

# Nanoseconds for the control of an explicit step, as measured.
_EXPLICIT_STEP = 4e4
# The Krylov iterations that the cost of an implicit step includes.
_USUAL_ITERATIONS = 3
# The share of that cost for each further one.
_ITERATION = 0.1


class Costs:
    """In the nanoseconds of `System.costs`.

    Attributes:
        implicit_step: The cost of a usual step of BDF.
        step_ratio: How many times longer that is than an explicit one, where accuracy limits both.
    """

    def __init__(self, problem: Problem) -> None:
        self._system = problem.system
        self._stage, self.implicit_step = problem.system.costs
        self.step_ratio = max(0.85 * problem.solver.relative_tolerance ** (1 / 5 - 1 / 3), 1)

    def of(self, work: Mapping[str, int], steps: int) -> float:
        """The cost of so many accepted steps, with these counts of `Stepper.work`."""
        if "evaluations" in work:
            attempts = steps + work["rejected_steps"]
            return (work["evaluations"] + 2 * attempts) * self._stage + attempts * _EXPLICIT_STEP
        solves = work["newton_iterations"]
        further = max(work["krylov_iterations"] - _USUAL_ITERATIONS * solves, 0)
        return (max(solves, steps) + _ITERATION * further) * self.implicit_step

    def stages(self, rate_bounds: np.ndarray, dt: float) -> int:
        """Those of an explicit step. `rate_bounds` are from `System.rate_bounds`."""
        return stages_needed(min(self._system.spectral_radius(rate_bounds) * dt, 1e18))

    def explicit_price(self, rate_bounds: np.ndarray, dt: float) -> float:
        work = {"evaluations": self.stages(rate_bounds, dt), "rejected_steps": 0}
        return self.of(work, steps=1) / dt

    def implicit_price(self, dt: float) -> float:
        return self.implicit_step / dt
