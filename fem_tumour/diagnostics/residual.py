"""The paper's residuals, by a time difference that no stepper here uses.

With a stepper's own formula, the residual would only repeat Newton's tolerance. The trapezoid rule's defect over the
last step measures the error in time.
"""

import numpy as np

from fem_tumour.discretisation.operator import Operator


def residuals(
    operator: Operator, t: float, dt: float, before: np.ndarray, after: np.ndarray
) -> list[float]:
    """Collective. For the step that ends at t: the normalised residual, then the norm of each species' own."""
    mesh, model = operator.scheme.mesh, operator.scheme.model
    defect, rate = (after - before) / dt, np.empty_like(after)
    for time, state in ((t - dt, before), (t, after)):
        operator.rate(time, state, rate)
        rate /= 2
        defect -= rate
    volumes = mesh.volumes[: mesh.owned]
    own, sizes = np.sqrt(
        mesh.comm.allreduce(np.array([volumes @ np.square(a, out=rate) for a in (defect, after)]))
    )
    # In physical units the species cannot be added as they are.
    units = np.array([model.size_of(name) for name in model.species])
    return [float(np.sum(own / units) / (1 + np.sum(sizes / units))), *own.tolist()]
