"""A diffusivity that depends on its own species, and vanishes with it."""

import numpy as np
import pytest
from operators import operator_of, rate_of
from pytest import approx

import fem_tumour as ft

DIFFUSION = {"diffusion": "g*n^g"}
# The same flux, as flight from the pressure n^g.
TAXIS = {"taxis": {"n": "-g*n^(g - 1)"}}
LINE = ft.Interval(5, cells=50)


def pressure_model(transport, g):
    return ft.Model({"n": transport | {"reaction": "n*(1 - n^g)"}}, parameters={"g": g})


@pytest.mark.parametrize(
    ("transport", "g", "domain", "solver", "slack"),
    [
        (DIFFUSION, 10, LINE, {}, 0.005),
        (DIFFUSION, 24, LINE, {"method": "auto"}, 0.005),
        (DIFFUSION, 150, LINE, {}, 0.005),
        (TAXIS, 40, LINE, {}, 0.01),
        (DIFFUSION, 10, ft.Rectangle([5, 0.4], mesh_size=0.125), {}, 0.01),
    ],
    ids=["g = 10", "auto", "g = 150", "as taxis", "triangles"],
)
def test_a_front_has_the_speed_of_the_exact_wave(transport, g, domain, solver, slack):
    settings = {"end": 3, "save_every": 1, "solver": ft.Solver(**solver), "quiet": True}
    result = ft.simulate(pressure_model(transport, g), domain, initial={"n": "x < 1.5"}, **settings)
    front = 5 * result.diagnostics["n_mass"] / result.summary["measure"]
    assert (front[3] - front[1]) / 2 == approx(np.sqrt(g / (g + 1)), rel=slack)
    assert result.summary["species"]["n"]["lowest"] >= -1e-10


@pytest.mark.parametrize(
    ("diffusion", "integral", "slack"),
    [
        ("3*n^2 + 5*n^4", lambda n: n**3 + n**5, 1e-13),
        ("exp(4*n)", lambda n: np.exp(4 * n) / 4, 1e-6),
        ("max(n - 0.3, 0)^2.5", lambda n: np.maximum(n - 0.3, 0) ** 3.5 / 3.5, 1e-3),
    ],
)
def test_the_flux_is_the_difference_of_the_integral_of_the_diffusivity(diffusion, integral, slack):
    operator = operator_of(ft.Model({"n": {"diffusion": diffusion}}), ft.Interval(6, cells=6))
    order, values = operator.scheme.mesh.original, np.array([0, 1, 0.2, 0.9, 0, 0])
    expected = np.diff(np.diff(integral(values)), prepend=0, append=0)
    rate = rate_of(operator, values[order, None])
    assert rate[:, 0] == approx(expected[order], abs=slack * np.abs(expected).max())


def test_the_assemblies_agree_on_skewed_cells_with_empty_tissue():
    products = []
    for assembly in ("compiled", "ufl"):
        operator = operator_of(
            pressure_model(DIFFUSION, 10), ft.Disk(1, mesh_size=0.3), assembly=assembly
        )
        random = np.random.default_rng(0)
        state = np.maximum(random.uniform(-0.5, 1, operator.scheme.shape), 0)
        rate = rate_of(operator, state)
        operator.linearise(1.0, weights := np.ones_like(state))
        matrix = operator.create_matrix()
        change, product = matrix.createVecs()
        change.array[:] = random.random(weights.size)
        operator.create_shell(matrix.sizes).mult(change, product)
        products.append(np.concatenate([rate.ravel(), product.array]))
    assert np.abs(products[0] - products[1]).max() < 1e-11 * np.abs(products[1]).max()


def test_rounding_does_not_open_a_tissue_that_is_full():
    # Without acid, the normal tissue m stays at 1, and only the cell that touches the tumour is invaded.
    species = {
        "n": {"diffusion": "0.01*(1 - m)", "reaction": "n*(1 - n)"},
        "m": {"reaction": "m*(1 - m)"},
    }
    start = {"n": "x > 1", "m": "x < 1"}
    result = ft.simulate(
        ft.Model(species), ft.Interval(2, cells=20), initial=start, end=200, quiet=True
    )
    assert not result.frames("n")[:, result.centroids[:, 0] < 0.9].any()
