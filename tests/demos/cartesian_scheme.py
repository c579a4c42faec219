"""The paper's upwind scheme on a Cartesian grid, in NumPy and SciPy alone."""

import numpy as np
from scipy.integrate import solve_ivp


def reactions(u, v, w):
    """With the baseline parameters."""
    return np.array(
        [
            u * (1 - u - v),
            0.1 + 0.5 * w / (1 + w) - 0.3 * v - 0.4 * u * v,
            0.5 * u * (1 + v) - w,
        ]
    )


def evolved(start, widths, xi, end):
    """(3, *cells) at `end`, from the same at t = 0, with the baseline parameters."""

    def rate(_, flat):
        fields = flat.reshape(start.shape)
        change = reactions(*fields)
        for axis, width in enumerate(widths, start=1):
            # Views with this axis last.
            along = np.moveaxis(fields, axis, -1)
            gain = np.moveaxis(change, axis, -1)

            du, dv, dw = np.diff(along) / width
            upwind = np.where(dw > 0, along[1, ..., :-1], along[1, ..., 1:])
            flux = np.array([-0.01 * du, -0.1 * dv + xi * upwind * dw, -dw]) / width
            gain[..., :-1] -= flux
            gain[..., 1:] += flux
        return change.ravel()

    solution = solve_ivp(rate, (0, end), start.ravel(), t_eval=[end], rtol=1e-8, atol=1e-11)
    return solution.y.reshape(start.shape)
