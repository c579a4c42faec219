"""A diffusivity that depends on its own species, and vanishes with it."""

import numpy as np
import pytest
from operators import operator_of, rate_of, relative_error, shell_product
from pytest import approx

import fem_tumour as ft

DIFFUSION = {"diffusion": "g*n^g"}
# The same flux, as flight from the pressure n^g.
TAXIS = {"taxis": {"n": "-g*n^(g - 1)"}}
LINE = ft.Interval(5, cells=50)
# For each species: its diffusivity, the integral of that, and the tolerance.
DIFFUSIVITIES = {
    "polynomial": ("3*polynomial^2 + 5*polynomial^4", lambda n: n**3 + n**5, 1e-13),
    "smooth": ("exp(4*smooth)", lambda n: np.exp(4 * n) / 4, 1e-6),
    "kinked": ("max(kinked - 0.3, 0)^2.5", lambda n: np.maximum(n - 0.3, 0) ** 3.5 / 3.5, 1e-3),
}


def pressure_model(transport, g):
    return ft.Model({"n": transport | {"reaction": "n*(1 - n^g)"}}, parameters={"g": g})


@pytest.mark.long
@pytest.mark.parametrize(
    ("transport", "g", "domain", "solver", "tolerance"),
    [
        (DIFFUSION, 10, LINE, {}, 0.005),
        (DIFFUSION, 24, LINE, {"method": "auto"}, 0.005),
        (DIFFUSION, 150, LINE, {}, 0.005),
        (TAXIS, 40, LINE, {}, 0.01),
        (DIFFUSION, 10, ft.Rectangle([5, 0.4], mesh_size=0.125), {}, 0.01),
    ],
    ids=["g = 10", "auto", "g = 150", "as taxis", "triangles"],
)
def test_a_front_has_the_speed_of_the_exact_wave(transport, g, domain, solver, tolerance):
    result = ft.simulate(
        pressure_model(transport, g),
        domain,
        initial={"n": "x < 1.5"},
        end=3,
        save_every=1,
        solver=ft.Solver(**solver),
        quiet=True,
    )
    front = 5 * result.diagnostics["n_mass"] / result.summary["measure"]
    assert (front[3] - front[1]) / 2 == approx(np.sqrt(g / (g + 1)), rel=tolerance)
    assert result.summary["species"]["n"]["lowest"] >= -1e-10


def test_the_flux_is_the_difference_of_the_integral_of_the_diffusivity():
    species = {name: {"diffusion": formula} for name, (formula, _, _) in DIFFUSIVITIES.items()}
    operator = operator_of(ft.Model(species), ft.Interval(6, cells=6))
    order = operator.scheme.mesh.original
    values = np.array([0, 1, 0.2, 0.9, 0, 0])
    rates = rate_of(operator, np.repeat(values[order, None], len(species), axis=1))

    for rate, (formula, integral, tolerance) in zip(rates.T, DIFFUSIVITIES.values()):
        expected = np.diff(np.diff(integral(values)), prepend=0, append=0)
        assert relative_error(rate, expected[order]) <= tolerance, formula


def test_the_assemblies_agree_on_non_orthogonal_cells_with_empty_tissue():
    def rate_and_product(assembly):
        model = pressure_model(DIFFUSION, 10)
        operator = operator_of(model, ft.Disk(1, mesh_size=0.3), assembly=assembly)
        random = np.random.default_rng(0)
        state = np.maximum(random.uniform(-0.5, 1, operator.scheme.shape), 0)
        change = random.random(state.shape)
        product = shell_product(operator, state, change, np.ones_like(state), shift=1.0)
        return np.array([rate_of(operator, state), product])

    assert relative_error(rate_and_product("compiled"), rate_and_product("ufl")) < 1e-11


def test_rounding_does_not_open_a_tissue_that_is_full():
    # Without acid, the normal tissue m stays at 1. Only the cell next to the tumour is invaded.
    species = {
        "n": {"diffusion": "0.01*(1 - m)", "reaction": "n*(1 - n)"},
        "m": {"reaction": "m*(1 - m)"},
    }
    initial = {"n": "x > 1", "m": "x < 1"}
    line = ft.Interval(2, cells=20)
    result = ft.simulate(ft.Model(species), line, initial=initial, end=200, quiet=True)
    assert not result.frames("n")[:, result.centroids[:, 0] < 0.9].any()
