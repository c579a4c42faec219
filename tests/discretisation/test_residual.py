"""The rate and its Jacobian under both assemblies, against the paper and against each other."""

from functools import cache

import numpy as np
import pytest
from operators import operator_of, paper_rate, rate_of, relative_error, shell_product

import fem_tumour as ft

# Every kind of term at once: fields, time, nonlinear diffusion, two signals, a ceiling and both
# boundary conditions.
RICH = ft.Model(
    {
        "n": {
            "diffusion": "D*(1 + n)",
            "taxis": {"a": "chi/(1 + a)^2", "b": -0.7},
            "reaction": "n*(1 - n)",
            "ceiling": 2,
        },
        "a": {"diffusion": "1 + x^2", "reaction": "n*(1 + t) - sqrt(a)"},
        "b": {"diffusion": 0, "reaction": "exp(-a) - b"},
    },
    parameters={"D": 0.1, "chi": "3 + x"},
    boundary={"boundary": {"a": {"value": "1 + x^2"}, "b": {"influx": "0.1*n"}}},
)
PAPER = ft.TumourImmune(xi=17.0)
GRIDS = {
    "interval": ft.Interval(3, cells=17),
    "quadrilaterals": ft.Rectangle([3, 1.1], cells=[9, 13]),
    "hexahedra": ft.Box([3, 1.1, 2], cells=[5, 4, 6]),
}
CASES = {name: (PAPER, grid, "upwind") for name, grid in GRIDS.items()} | {
    "triangles": (PAPER, ft.Disk(1, mesh_size=0.3), "upwind"),
    "tetrahedra": (PAPER, ft.Ball(1, mesh_size=0.5), "upwind"),
    "every term": (RICH, ft.Disk(1, mesh_size=0.3), "exponential"),
}
TIME = 0.3
SHIFT = 2.0


@cache
def operator_for(case, assembly):
    model, domain, flux = CASES[case]
    return operator_of(model, domain, assembly=assembly, taxis_flux=flux)


def random_state(operator, seed):
    return 0.2 + 0.6 * np.random.default_rng(seed).random(operator.scheme.shape)


def filled_matrix(operator):
    matrix = operator.create_matrix()
    operator.fill(matrix)
    return matrix.convert("dense").getDenseArray().copy()


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
@pytest.mark.parametrize("case", GRIDS)
def test_a_grid_gives_the_papers_formulas(case, assembly):
    operator = operator_for(case, assembly)
    size, cells = GRIDS[case].grid
    fields = np.random.default_rng(1).random((3, *cells))

    def as_state(values):
        return np.ascontiguousarray(values.reshape(3, -1).T[operator.scheme.mesh.original])

    expected = paper_rate(fields, np.divide(size, cells), PAPER.constants)
    assert relative_error(rate_of(operator, as_state(fields)), as_state(expected)) < 1e-13


@pytest.mark.parametrize("case", CASES)
def test_the_assemblies_agree_and_their_jacobians_match_finite_differences(case):
    compiled = operator_for(case, "compiled")
    ufl = operator_for(case, "ufl")
    state, change, weights = (random_state(compiled, seed) for seed in range(3))
    assert relative_error(rate_of(compiled, state, TIME), rate_of(ufl, state, TIME)) < 1e-11
    assert compiled.sources == pytest.approx(ufl.sources, rel=1e-11)

    step = 1e-7
    above = rate_of(ufl, state + step * change, TIME)
    below = rate_of(ufl, state - step * change, TIME)
    slope = (above - below) / (2 * step)
    expected = weights * (SHIFT * change - slope)
    for operator in (compiled, ufl):
        product = shell_product(operator, state, change, weights, shift=SHIFT, t=TIME)
        assert np.abs(product - expected).max() < 1e-6 * np.abs(slope).max()

    matrix = filled_matrix(compiled)
    assert relative_error(matrix, filled_matrix(ufl)) < 1e-11
    if case in GRIDS:
        # With no non-orthogonal correction, the matrix is the whole Jacobian.
        assert matrix @ change.ravel() == pytest.approx(product.ravel(), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_compiles_without_a_warning(case):
    assert operator_for(case, "compiled").library.warnings == ""
