"""The stepper for a solver's `method`, and the choice that `auto` makes."""

import numpy as np

from fem_tumour.discretisation.compiled.stencil import StencilStages, fits_stencil
from fem_tumour.discretisation.stages import Stages
from fem_tumour.stepping.bdf import AdaptiveBdf
from fem_tumour.stepping.chebyshev import Chebyshev, fastest_decay, stages_needed
from fem_tumour.stepping.euler import ExplicitEuler
from fem_tumour.stepping.fixed import FixedSteps
from fem_tumour.stepping.stepper import Problem, Stepper

# Measured costs in nanoseconds: for each cell of a rank, and for the call itself. Only their ratios matter.
_STENCIL_STAGE = 3, 6e3
_STAGE = {"compiled": (30, 15e3), "ufl": (420, 1e5)}
_IMPLICIT_STEP = {"compiled": (400, 1e5), "ufl": (1700, 1e6)}
_SKEWED_CELLS = 2.5


def make_stepper(problem: Problem, start: np.ndarray) -> tuple[Stepper, str | None]:
    """Collective. The stepper, and for `auto` a sentence on its choice."""
    solver = problem.solver
    if solver.method != "auto":
        return {"bdf": AdaptiveBdf, "euler": ExplicitEuler}.get(solver.method, FixedSteps)(problem), None
    if solver.petsc or solver.newton_tolerance:
        return AdaptiveBdf(problem), "auto chose bdf, since the case has settings for Newton's method."
    has_stencil = solver.assembly == "compiled" and fits_stencil(problem.operator.scheme)
    stages, advantage = _explicit_prospects(problem, start, has_stencil)
    if advantage < 1:
        return AdaptiveBdf(
            problem
        ), f"auto chose bdf: an explicit method would take {stages} stages a step, and longer."
    stepper = Chebyshev(problem, (StencilStages if has_stencil else Stages)(problem.operator))
    return stepper, f"auto chose rkc (explicit Runge-Kutta-Chebyshev), with about {stages} stages a step."


def _explicit_prospects(problem: Problem, start: np.ndarray, has_stencil: bool) -> tuple[int, float]:
    """The stages of a typical Chebyshev step, and how many times faster than BDF such steps should be."""
    mesh, solver = problem.operator.scheme.mesh, problem.solver
    bounds = problem.operator.rate_bounds(0.0, start)
    # Without fast reactions, the solution is taken to change over a tenth of the run.
    duration = 1 / max(float(bounds[2].min()), 10 / problem.end)
    rtol = solver.relative_tolerance
    explicit, implicit = (min(duration * share, problem.longest) for share in (rtol ** (1 / 3), rtol ** (1 / 5) / 2))
    stages = stages_needed(min(fastest_decay(problem, bounds) * explicit, 1e18))
    cells = mesh.index_map.size_global / mesh.comm.size * (1 if mesh.is_orthogonal else _SKEWED_CELLS)
    stage_cost = np.dot(_STENCIL_STAGE if has_stencil else _STAGE[solver.assembly], (cells, 1))
    step_cost = np.dot(_IMPLICIT_STEP[solver.assembly], (cells, 1))
    return stages, float(step_cost / implicit / ((stages + 2) * stage_cost / explicit))
