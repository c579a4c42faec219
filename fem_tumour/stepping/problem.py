"""What a stepper is asked to solve."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fem_tumour.stepping.ode_system import System
from fem_tumour.stepping.settings import Solver


def _as_wanted(t: float, wanted: float) -> float:
    return wanted


@dataclass(frozen=True)
class Problem:
    """A system from t = 0 to `end`, and what is known of its course in time.

    Attributes:
        system: The equations.
        solver: The method and its tolerances.
        end: The last time.
        longest_step: No adaptive step is longer.
        save_every: Steps will be asked to land about so often.
        jumps: The times, rising, at which the state or a coefficient may jump.
        near_doses: Gives the step to take from a time, in place of the one that is wanted. It is
            shorter where that would miss a brief dose.
        reaction_bound: Gives a rate that explicit Euler must respect, from each highest value.
    """

    system: System
    solver: Solver
    end: float
    longest_step: float = math.inf
    save_every: float = math.inf
    jumps: Sequence[float] = ()
    near_doses: Callable[[float, float], float] = _as_wanted
    reaction_bound: Callable[[list[float]], float] | None = None
