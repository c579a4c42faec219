"""Manufactured solutions on gmsh's triangles and tetrahedra."""

import numpy as np
import pytest
import sympy

import fem_tumour as ft

X = sympy.symbols("x y z")
# They differ from 1 and from each other, so that a missing or a swapped factor shows.
COEFFICIENTS = {"D_c": 1.3, "k_c": 0.8, "D_n": 0.11, "chi": 0.07, "k_n": 1.7}
SPECIES = {
    "c": {"diffusion": "D_c", "reaction": "f - k_c*c"},
    "n": {"diffusion": "D_n", "taxis": {"c": "chi"}, "reaction": "g - k_n*n"},
}


def manufactured(dimension):
    """A model and its steady state on the unit square or cube, where n climbs the gradient of c."""
    axes = X[:dimension]
    c = 2 + sympy.prod(sympy.cos(sympy.pi * x) for x in axes)
    n = 2 + sympy.cos(sympy.pi * axes[0]) + sympy.cos(sympy.pi * axes[1]) / 2

    D_c, k_c, D_n, chi, k_n = COEFFICIENTS.values()
    f = k_c * c - sum((D_c * c.diff(x)).diff(x) for x in axes)
    g = k_n * n - sum((D_n * n.diff(x) - chi * n * c.diff(x)).diff(x) for x in axes)
    model = ft.Model(SPECIES, parameters=COEFFICIENTS | {"f": str(f), "g": str(g)})
    return model, {"c": c, "n": n}


def steady_errors(domain, dimension, flux):
    """The width of the cells, and the L2 error of each species."""
    model, exact = manufactured(dimension)
    result = ft.simulate(
        model,
        domain,
        initial={name: str(formula) for name, formula in exact.items()},
        end=200,
        save_every=200,
        solver=ft.Solver(method="backward-euler", dt=100, taxis_flux=flux),
        quiet=True,
    )
    errors = [
        result[name] - sympy.lambdify(X, formula)(*result.centroids.T)
        for name, formula in exact.items()
    ]
    width = len(result.volumes) ** (-1 / dimension)
    return width, np.sqrt(np.square(errors) @ result.volumes)


@pytest.mark.parametrize(
    ("shape", "dimension", "sizes", "flux", "taxis_order"),
    [
        (ft.Rectangle, 2, (0.05, 0.025), "upwind", 0.9),
        (ft.Rectangle, 2, (0.05, 0.025), "exponential", 1.7),
        (ft.Rectangle, 2, (0.05, 0.025), "high-order", 1.8),
        (ft.Box, 3, (0.15, 0.075), "upwind", 0.9),
        pytest.param(ft.Box, 3, (0.1, 0.05), "high-order", 1.8, marks=pytest.mark.long),
    ],
)
def test_manufactured_solutions_converge_on_gmsh_cells(shape, dimension, sizes, flux, taxis_order):
    coarse_mesh, fine_mesh = (shape([1] * dimension, mesh_size=size) for size in sizes)
    coarse_width, coarse_errors = steady_errors(coarse_mesh, dimension, flux)
    fine_width, fine_errors = steady_errors(fine_mesh, dimension, flux)

    order_of_c, order_of_n = np.log(coarse_errors / fine_errors) / np.log(coarse_width / fine_width)
    assert order_of_c >= 1.7
    assert order_of_n >= taxis_order
