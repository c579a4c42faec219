"""The paper's residuals (3.15)-(3.18), by a time difference that no stepper here uses.

With a stepper's own formula, the residual would only repeat Newton's tolerance. The residual of the
trapezoid rule over the last step measures the error in time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fem_tumour.discretisation.operator import Operator


def residuals(
    operator: Operator, t: float, dt: float, before: np.ndarray, after: np.ndarray
) -> list[float]:
    """Collective. The normalised residual (3.18), then the L² norm of each species' residual.

    The step of length `dt` ends at `t`. The states `before` and `after` it are (cells, species).
    """
    mesh = operator.scheme.mesh
    model = operator.scheme.model

    # (after - before) / dt - (R(before) + R(after)) / 2, in place, since a state may be large.
    residual = (after - before) / dt
    residual[:, [species.steady for species in model.species.values()]] = 0
    work = np.empty_like(after)
    for time, state in ((t - dt, before), (t, after)):
        operator.rate(time, state, work)
        work /= 2
        residual -= work

    volumes = mesh.volumes[: mesh.owned]
    squared_norms = np.array([volumes @ np.square(each, out=work) for each in (residual, after)])
    residual_norms, state_norms = np.sqrt(mesh.comm.allreduce(squared_norms))

    # In physical units the species cannot be added as they are.
    units = np.array([model.size_of(name) for name in model.species])
    shown = slice(len(model.shown_species))
    normalised = np.sum((residual_norms / units)[shown]) / (
        1 + np.sum((state_norms / units)[shown])
    )
    return [float(normalised), *residual_norms.tolist()]
