"""What explicit and implicit steps cost, for `method = "auto"`.

Costs are reckoned from counts of work and never from a clock, so that a run is repeatable and all ranks agree.
"""

from collections.abc import Mapping

import numpy as np

from fem_tumour.discretisation.compiled.stencil import fits_stencil
from fem_tumour.stepping.explicit.chebyshev import fastest_decay, stages_needed
from fem_tumour.stepping.stepper import Problem

# Measured costs in nanoseconds: for each cell of a rank, and for the call itself. Only their ratios matter.
_STENCIL_STAGE = 3, 1e3
_STAGE = {"compiled": (30, 15e3), "ufl": (420, 1e5)}
_EXPLICIT_STEP = 4e4
_IMPLICIT_STEP = {"compiled": (400, 1.2e5), "ufl": (1700, 1e6)}
_SKEWED_CELLS = 2.5
# The Krylov iterations that the cost of an implicit step includes, and the share of that cost for each further one.
_USUAL_ITERATIONS, _ITERATION = 3, 0.1


class Costs:
    """A *price* is the cost of one unit of simulated time."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        mesh, solver = problem.operator.scheme.mesh, problem.solver
        self.has_stencil = solver.assembly == "compiled" and fits_stencil(problem.operator.scheme)
        cells = (
            mesh.index_map.size_global
            / mesh.comm.size
            * (1 if mesh.is_orthogonal else _SKEWED_CELLS)
        )
        self._stage = float(
            np.dot(_STENCIL_STAGE if self.has_stencil else _STAGE[solver.assembly], (cells, 1))
        )
        self.implicit_step = float(np.dot(_IMPLICIT_STEP[solver.assembly], (cells, 1)))
        self.step_ratio = max(0.85 * solver.relative_tolerance ** (1 / 5 - 1 / 3), 1)
        """How many times longer a step of BDF is than an explicit one, where accuracy alone limits both."""

    def of(self, work: Mapping[str, int], steps: int) -> float:
        """The cost of so many accepted steps, with these counts of `Stepper.work`."""
        if "evaluations" in work:
            attempts = steps + work["rejected_steps"]
            return (work["evaluations"] + 2 * attempts) * self._stage + attempts * _EXPLICIT_STEP
        solves = work["newton_iterations"]
        further = max(work["krylov_iterations"] - _USUAL_ITERATIONS * solves, 0)
        return (max(solves, steps) + _ITERATION * further) * self.implicit_step

    def stages(self, rate_bounds: np.ndarray, dt: float) -> int:
        """Those of an explicit step. `rate_bounds` are from `Operator.rate_bounds`."""
        return stages_needed(min(fastest_decay(self._problem, rate_bounds) * dt, 1e18))

    def explicit_price(self, rate_bounds: np.ndarray, dt: float) -> float:
        return self.of({"evaluations": self.stages(rate_bounds, dt), "rejected_steps": 0}, 1) / dt

    def implicit_price(self, dt: float) -> float:
        return self.implicit_step / dt
