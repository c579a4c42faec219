"""The stepper for a solver's `method`."""

from fem_tumour.stepping.bdf import AdaptiveBdf
from fem_tumour.stepping.euler import ExplicitEuler
from fem_tumour.stepping.fixed import FixedSteps
from fem_tumour.stepping.stepper import Problem, Stepper


def make_stepper(problem: Problem) -> tuple[Stepper, str | None]:
    kinds = {"bdf": AdaptiveBdf, "auto": AdaptiveBdf, "euler": ExplicitEuler}
    return kinds.get(problem.solver.method, FixedSteps)(problem), None
