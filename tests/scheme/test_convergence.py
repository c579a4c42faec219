import numpy as np
import pytest
import sympy

import fem_tumour as ft

X = sympy.symbols("x y z")


def manufactured(dimension):
    """A steady state on the unit square or cube: `c` diffuses, and `n` also climbs the gradient of `c`."""
    axes = X[:dimension]
    c = 2 + sympy.prod(sympy.cos(sympy.pi * x) for x in axes)
    n = 2 + sympy.cos(sympy.pi * axes[0]) + sympy.cos(sympy.pi * axes[1]) / 2
    for_c = c - sum(c.diff(x, 2) for x in axes)
    for_n = n - sum((n.diff(x) / 10 - n * c.diff(x) / 10).diff(x) for x in axes)
    species = {
        "c": {"diffusion": 1, "reaction": "f - c"},
        "n": {"diffusion": 0.1, "taxis": {"c": 0.1}, "reaction": "g - n"},
    }
    return ft.Model(species, parameters={"f": str(for_c), "g": str(for_n)}), {"c": c, "n": n}


def steady_errors(domain, dimension, flux):
    model, exact = manufactured(dimension)
    solver = ft.Solver(method="backward-euler", dt=50, taxis_flux=flux)
    initial = {name: str(formula) for name, formula in exact.items()}
    result = ft.simulate(
        model, domain, initial=initial, end=200, save_every=200, solver=solver, quiet=True
    )
    errors = [
        result[name] - sympy.lambdify(X, formula)(*result.centroids.T)
        for name, formula in exact.items()
    ]
    return len(result.volumes) ** (-1 / dimension), np.sqrt(np.square(errors) @ result.volumes)


@pytest.mark.parametrize(
    ("shape", "dimension", "sizes", "flux", "taxis_order"),
    [
        (ft.Rectangle, 2, (0.05, 0.0125), "upwind", 0.9),
        (ft.Rectangle, 2, (0.05, 0.0125), "exponential", 1.7),
        (ft.Box, 3, (0.1, 0.05), "upwind", 0.9),
    ],
)
def test_manufactured_solutions_converge_on_gmsh_cells(shape, dimension, sizes, flux, taxis_order):
    (wide, coarse), (narrow, fine) = (
        steady_errors(shape([1] * dimension, mesh_size=h), dimension, flux) for h in sizes
    )
    orders = np.log(coarse / fine) / np.log(wide / narrow)
    print(orders)
    assert orders[0] >= 1.7 and orders[1] >= taxis_order
