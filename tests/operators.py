"""The discrete operator of a case, and the paper's formulas on a grid to hold it against."""

import numpy as np

import fem_tumour as ft
from fem_tumour.parallel import world


def operator_of(model, domain, *, comm=None, **solver):
    """On all ranks, or on those of `comm`. The other keywords are those of `ft.Solver`."""
    # MPI must start before DOLFINx is imported.
    comm = comm or world()
    from fem_tumour.simulation.preparation import prepare

    initial = dict.fromkeys(model.species, 0.5)
    case = ft.Case(model, domain, initial=initial, end=1, solver=ft.Solver(**solver))
    return prepare(case, comm).operator


def rate_of(operator, state, t=0.0):
    out = np.empty_like(state)
    operator.rate(t, state, out)
    return out


def shell_product(operator, state, change, weights, *, shift, t=0.0):
    """weights (shift - J) change, with the Jacobian J in `state`."""
    rate_of(operator, state, t)
    operator.linearise(shift, weights)
    matrix = operator.create_matrix()
    given, out = matrix.createVecs()
    given.array[:] = change.ravel()
    operator.create_shell(matrix.sizes).mult(given, out)
    return out.array.reshape(state.shape).copy()


def relative_error(found, expected):
    """The largest difference, over the largest expected value."""
    return np.abs(found - expected).max() / np.abs(expected).max()


def paper_rate(fields, spacing, p):
    """The paper's scheme (3.1) to (3.7) for [species, x, y, z] fields, and parameters p."""
    u, v, w = fields
    rate = np.array(
        [
            u * (1 - u - v),
            p["sigma0"] + p["sigma1"] * w / (1 + w) - p["delta"] * v - p["beta"] * u * v,
            p["alpha"] * u + p["gamma"] * u * v - p["ell"] * w,
        ]
    )
    for axis, h in enumerate(spacing):
        gradient = np.diff(fields, axis=axis + 1) / h
        flux = -np.array([p[name] * g for name, g in zip(("d1", "d2", "d3"), gradient)])

        velocity = p["xi"] * gradient[2]
        upwind = np.where(velocity > 0, np.delete(v, -1, axis), np.delete(v, 0, axis))
        flux[1] += velocity * upwind

        rate -= np.diff(flux, axis=axis + 1, prepend=0, append=0) / h
    return rate
