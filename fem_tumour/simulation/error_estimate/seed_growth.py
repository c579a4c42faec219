"""How fast a pattern grows from a nearly uniform state, where linear theory has no prediction.

A long implicit step damps a growing mode. The run then stays uniform, and so would its error. But
the mode still shows in the small ripples of either, and the Jacobian tells that it should grow.
"""

import math

import numpy as np

from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.simulation.error_estimate.run_operator import RunOperator


def growth_rate(
    scheme: Scheme, operator: RunOperator, state: np.ndarray, changes: list[np.ndarray]
) -> float:
    """Collective. The largest ‖J x‖ / ‖x‖ among those ripples x that grow, or else 0.

    Args:
        scheme: The run's own.
        operator: At the time of the state.
        state: (own cells, species), as is each change.
        changes: Each gives an x, once its means are taken out.
    """
    comm = scheme.mesh.comm
    volumes = scheme.mesh.volumes[: len(state)]
    shares = volumes / comm.allreduce(volumes.sum())
    sizes = comm.allreduce(shares @ abs(state))
    evolves = [not (each.steady or each.well_mixed) for each in scheme.model.species.values()]
    scales = np.divide(evolves, sizes, out=np.zeros_like(sizes), where=sizes > 1e-100)

    product = np.empty_like(state)
    operator.rate(state, product)
    fastest = 0.0
    for change in changes:
        ripple = change - comm.allreduce(shares @ change)
        operator.product(ripple, product)
        x, rate = scales * ripple, -scales * product / volumes[:, None]
        own = np.array([np.sum(shares @ each) for each in (x * x, x * rate, rate * rate)])
        size, along, speed = comm.allreduce(own)
        if along > 0 and size > 0:
            fastest = max(fastest, math.sqrt(speed / size))
    return fastest
