"""Natural-parameter continuation: follow a uniform equilibrium while parameters change."""

import math
from collections.abc import Mapping

import numpy as np

from fem_tumour.stability.equilibrium_newton import Constraints, newton_equilibria
from fem_tumour.stability.reaction_structure import (
    conserved_totals,
    species_that_stay_absent,
    typical_sizes,
)
from fem_tumour.stability.uniform import Uniform

_MOST_STEPS = 2000


def continued_state(
    uniform: Uniform,
    state: np.ndarray,
    changes: Mapping[str, float | np.ndarray],
    shortest_step: float = 1e-9,
) -> np.ndarray:
    """(..., species): what the state becomes as the parameters move straight to `changes`.

    The changes may be arrays, and the result broadcasts against them. It is NaN where the state
    ends on the way, because it meets another at a fold or a species turns negative. Steps are
    shares of the whole way, and a state that needs one below `shortest_step` counts as ended.
    """
    reactions = uniform.reactions.values()
    moving = {name: value for name, value in changes.items() if uniform.enters(name, reactions)}
    if not moving:
        return state

    shape = np.broadcast_shapes(*map(np.shape, moving.values()))
    targets = {name: np.broadcast_to(value, shape).ravel() for name, value in moving.items()}
    constraints = _constraints_on_the_way(uniform, state, targets)
    sizes = np.where(state > 0, state, typical_sizes(uniform))

    count = math.prod(shape)
    states = np.tile(state, (count, 1))
    progress = np.zeros(count)
    step = np.ones(count)
    for _ in range(_MOST_STEPS):
        active = np.flatnonzero((progress < 1) & (step >= shortest_step))
        if not len(active):
            break

        share = np.minimum(progress[active] + step[active], 1)
        parameters = {
            name: (1 - share) * uniform.values[name] + share * target[active]
            for name, target in targets.items()
        }
        before = states[active]
        after = newton_equilibria(uniform.changed(parameters), before, constraints, iterations=8)

        # A long step may have landed on another branch.
        is_near = abs(after - before) <= 0.3 * before + 0.01 * sizes
        accepted = (is_near & (after >= 0)).all(axis=1)
        states[active[accepted]] = after[accepted]
        progress[active[accepted]] = share[accepted]
        step[active] *= np.where(accepted, 1.5, 0.4)

    states[progress < 1] = np.nan
    return states.reshape(*shape, len(state))


def _constraints_on_the_way(
    uniform: Uniform, state: np.ndarray, targets: Mapping[str, np.ndarray]
) -> Constraints:
    # A total that is conserved at one value of a parameter alone, such as a rate of 0, is no
    # constraint on the way. So the reactions are examined halfway.
    halfway = uniform.changed(
        {name: (uniform.values[name] + target.mean()) / 2 for name, target in targets.items()}
    )
    totals = conserved_totals(halfway)
    return Constraints(totals, totals @ state, species_that_stay_absent(halfway))
