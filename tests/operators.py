"""The discrete operator of a case, and the paper's formulas on a grid to hold it against."""

import numpy as np

import fem_tumour as ft
from fem_tumour.parallel import world


def operator_of(model, domain, **solver):
    comm = world()
    from fem_tumour.simulation.preparation import prepare

    case = ft.Case(
        model, domain, initial=dict.fromkeys(model.species, 0.5), end=1, solver=ft.Solver(**solver)
    )
    return prepare(case, comm).operator


def rate_of(operator, state, t=0.0):
    out = np.empty_like(state)
    operator.rate(t, state, out)
    return out


def paper_rate(fields, spacing, p):
    """Centred diffusion and upwind taxis for [species, x, y, z] fields, with no flux at the boundary."""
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
        flux[1] += velocity * np.where(velocity > 0, np.delete(v, -1, axis), np.delete(v, 0, axis))
        rate -= np.diff(flux, axis=axis + 1, prepend=0, append=0) / h
    return rate
