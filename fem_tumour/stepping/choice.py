"""The stepper for a solver's `method`. A new method is named here and in settings.py."""

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.stepping.automatic import Automatic
from fem_tumour.stepping.explicit.euler import ExplicitEuler
from fem_tumour.stepping.implicit.bdf import AdaptiveBdf
from fem_tumour.stepping.implicit.fixed_steps import FixedSteps
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.stepper import Stepper


def make_stepper(problem: Problem, start: np.ndarray) -> tuple[Stepper, str | None]:
    """Collective. The stepper, and for `auto` a sentence on its choice for the state `start`."""
    solver = problem.solver
    algebraic = [each.name for each in problem.system.layout.components if not each.is_differential]
    match solver.method:
        case "bdf":
            return AdaptiveBdf(problem), None
        case "backward-euler" | "bdf2":
            return FixedSteps(problem), None
        case "euler" if algebraic:
            raise InputError(
                'method = "euler" needs a time derivative in every equation, and '
                f'{", ".join(algebraic)} has none. Choose "bdf" or "auto".'
            )
        case "euler":
            return ExplicitEuler(problem), None

    if solver.petsc or solver.newton_tolerance:
        reason = "the case has settings for Newton's method"
    elif algebraic:
        reason = "an equation has no time derivative"
    else:
        stepper = Automatic(problem, start)
        return stepper, stepper.first_choice
    return AdaptiveBdf(problem), f"auto chose bdf, since {reason}."
