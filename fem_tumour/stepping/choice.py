"""The stepper for a solver's `method`."""

import numpy as np

from fem_tumour.stepping.automatic import Automatic
from fem_tumour.stepping.explicit.euler import ExplicitEuler
from fem_tumour.stepping.implicit.bdf import AdaptiveBdf
from fem_tumour.stepping.implicit.fixed_steps import FixedSteps
from fem_tumour.stepping.stepper import Problem, Stepper


def make_stepper(problem: Problem, start: np.ndarray) -> tuple[Stepper, str | None]:
    """Collective. The stepper, and for `auto` a sentence on its first choice."""
    solver = problem.solver
    if solver.method != "auto":
        return {"bdf": AdaptiveBdf, "euler": ExplicitEuler}.get(solver.method, FixedSteps)(
            problem
        ), None
    if solver.petsc or solver.newton_tolerance:
        return AdaptiveBdf(
            problem
        ), "auto chose bdf, since the case has settings for Newton's method."
    stepper = Automatic(problem, start)
    return stepper, stepper.choice
