"""The time stepper for a prepared case."""

import math

from fem_tumour.discretisation.semi_discrete import SemiDiscreteSystem
from fem_tumour.simulation.doses import FEWEST_ADAPTIVE_STEPS
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.stepping.choice import make_stepper
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.stepper import Stepper


def set_up_stepper(prepared: Prepared) -> tuple[Stepper, str | None]:
    """Collective. The stepper, and for `auto` a sentence on its first choice."""
    case = prepared.case
    problem = Problem(
        SemiDiscreteSystem(prepared.operator, case.solver.assembly, prepared.regrowth, case.end),
        case.solver,
        case.end,
        _longest_step(prepared),
        reaction_bound=prepared.bounds.reaction_rate if prepared.bounds else None,
        near_doses=prepared.doses.longest_step,
        save_every=case.interval,
        jumps=prepared.timeline.edges[1:-1],
    )
    return make_stepper(problem, prepared.start.ravel())


def _longest_step(prepared: Prepared) -> float:
    """A limit on adaptive steps, for the changes that error control cannot see."""
    longest = math.inf

    prediction = prepared.prediction
    if prediction and (prediction["growth"] or 0) > 0:
        # A pattern may grow from a seed at the level of rounding, which a longer step would damp.
        frequency = 2 * math.pi / (prediction["period"] or math.inf)
        longest = 0.5 / math.hypot(prediction["growth"], frequency)

    has_conditions = any(event.when for event in prepared.case.model.events)
    if has_conditions or not prepared.scheme.coefficients.are_steady:
        # A smooth dose may lie wholly inside a step. Those briefer than this are searched for.
        # A condition that holds only inside a step goes unseen.
        longest = min(longest, prepared.case.end / FEWEST_ADAPTIVE_STEPS)
    return longest
