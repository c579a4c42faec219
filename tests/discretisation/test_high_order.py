"""`taxis_flux = "high-order"`: its order, its bounds, and that every way to assemble it agrees.

Run as a script under mpirun, it compares the assemblies on several ranks.
"""

import numpy as np
import pytest
from operators import operator_of, rate_of, relative_error, shell_product
from pytest import approx
from running import ROOT, python, succeeded

import fem_tumour as ft

FLUX = {"taxis_flux": "high-order"}
PAPER = ft.TumourImmune(xi=17.0)
D, CHI = 0.7, 1.9
# The signal stands still. Under it, n comes to rest at a multiple of exp(chi c / D).
CLIMBING = ft.Model({"n": {"diffusion": D, "taxis": {"c": CHI}, "ceiling": 100}, "c": {}})
PILING = ft.Model({"n": {"diffusion": 1e-3, "taxis": {"c": 1}, "ceiling": 1}, "c": {}})
EVERY_TERM = ft.Model(
    {
        "n": {"diffusion": "(1 + 0.1*x)*(1 + n)", "taxis": {"c": "3*(2 - n)"}, "ceiling": 1},
        "c": {"diffusion": 0.3, "reaction": "n - c"},
    },
    boundary={"left": {"c": {"value": 1}}},
)
CASES = {
    "paper": (PAPER, ft.Rectangle([3, 1.1], cells=[37, 13])),
    "one row": (PAPER, ft.Rectangle([3, 1], cells=[6, 1])),
    "every term": (EVERY_TERM, ft.Interval(3, cells=21)),
    "triangles": (CLIMBING, ft.Disk(1, mesh_size=0.3)),
}


def run(model, domain, initial, end, **solver):
    solver = ft.Solver(**FLUX, **solver)
    return ft.simulate(
        model, domain, initial=initial, end=end, save_every=end, solver=solver, quiet=True
    )


def means_on_unit_square(function, result, cells):
    nodes, weights = np.polynomial.legendre.leggauss(6)
    x, y = result.centroids[:, :2].T
    steps = list(zip(nodes / (2 * cells), weights / 2))
    return sum(a * b * function(x + dx, y + dy) for dx, a in steps for dy, b in steps)


@pytest.mark.parametrize("method", ["bdf", "auto"])
def test_the_means_of_a_boltzmann_profile_converge_at_order_six_or_more(method):
    def error(cells):
        start = {"n": 1, "c": "1 + 0.5*cos(pi*x)*cos(pi*y)"}
        square = ft.Rectangle([1, 1], cells=[cells, cells])
        result = run(CLIMBING, square, start, end=5, method=method, rtol=1e-9)

        def profile(x, y):
            return np.exp(CHI / D * 0.5 * np.cos(np.pi * x) * np.cos(np.pi * y))

        means = means_on_unit_square(profile, result, cells)
        assert result["n"].mean() == approx(1, abs=1e-12)
        return relative_error(result["n"], means / means.mean())

    assert np.log2(error(12) / error(24)) > 6


def test_a_travelling_front_converges_at_order_six_or_more():
    """The exact wave of Ablowitz and Zeppetella, for Fisher's equation."""
    model = ft.Model({"n": {"diffusion": 1, "reaction": "n*(1 - n)"}})
    nodes, weights = np.polynomial.legendre.leggauss(6)

    def error(cells):
        start = {"n": "(1 + exp((x - 60)/sqrt(6)))^-2"}
        result = run(model, ft.Interval(120, cells), start, end=4, rtol=1e-11)
        points = result.centroids[:, :1] + nodes * 60 / cells
        wave = (1 + np.exp((points - 60) / 6**0.5 - 5 * 4 / 6)) ** -2
        return relative_error(result["n"], wave @ weights / 2)

    assert np.log2(error(60) / error(120)) > 6


@pytest.mark.long
@pytest.mark.parametrize("method", ["bdf", "auto"])
@pytest.mark.parametrize(
    "domain",
    [ft.Rectangle([1, 1], cells=[16, 16]), ft.Rectangle([1, 1], mesh_size=0.1)],
    ids=["squares", "triangles"],
)
def test_a_pile_that_no_mesh_resolves_keeps_its_mass_its_sign_and_its_ceiling(domain, method):
    start = {"n": "0.6*(x < 0.5)", "c": "2 - abs(x - 0.7) - abs(y - 0.4)"}
    result = run(PILING, domain, start, end=1, method=method)

    masses = result.diagnostics["n_mass"]
    assert masses[-1] == approx(masses[0], rel=1e-12)
    assert result.summary["species"]["n"]["lowest"] >= -1e-10
    # The error in time lifts n over its ceiling by as much under the paper's flux.
    assert 0.99 < result["n"].max() < 1 + 1e-4


def test_the_rate_takes_nothing_from_an_empty_cell_and_adds_nothing_to_a_full_one():
    operator = operator_of(PILING, ft.Rectangle([1, 1], cells=[16, 16]), **FLUX)
    random = np.random.default_rng(0)
    for _ in range(20):
        state = random.uniform(-1, 2, operator.scheme.shape).clip(0, 1)
        rate = rate_of(operator, state)[:, 0]
        assert rate[state[:, 0] == 0].min() >= 0
        assert rate[state[:, 0] == 1].max() <= 0


def test_two_layers_between_fixed_values_keep_their_exact_profile():
    boundary = {"left": {"c": {"value": 1}}, "right": {"c": {"value": 2}}}
    model = ft.Model({"c": {"diffusion": "1 + 9*(x > 0.5)"}}, boundary=boundary)
    result = run(model, ft.Interval(1, 40), {"c": 1}, end=10)
    profile = np.interp(result.centroids[:, 0], [0, 0.5, 1], [1, 1 + 10 / 11, 2])
    assert result["c"] == approx(profile, abs=1e-6)


def test_the_steep_tail_of_a_front_stays_positive():
    """Far ahead of the tumour, where Newton's method sees nothing, its values go down to 1e-100."""
    changes = {"domain.cells": 1000, "time.end": 50, "solver.taxis_flux": "high-order"}
    case = ft.load_case(ROOT / "tests" / "stepping" / "faults" / "tumour-ctl.toml", changes)
    result = ft.run(case, quiet=True)
    assert result["T"][result.centroids[:, 0] < 0.35].min() > 0
    assert result.summary["steps"] < 500


def check_agreement(model, domain):
    weak_form = operator_of(model, domain, assembly="ufl", **FLUX)
    kernel = operator_of(model, domain, **FLUX)
    from fem_tumour.discretisation.compiled.stencil import StencilStages, fits_stencil

    # Some noise on a smooth field, so that the limiter acts on some facets and not on others.
    mesh = kernel.scheme.mesh
    cells, species = mesh.index_map.size_global, kernel.scheme.shape[1]
    noise, change = np.random.default_rng(0).random((2, cells, species))[
        :, mesh.original[: mesh.owned]
    ]
    state = 0.4 * (1 + np.cos(3 * mesh.centroids[: mesh.owned, :1])) * (0.7 + 0.3 * noise)
    weights = np.ones_like(state)

    rate = rate_of(weak_form, state)
    assert relative_error(rate_of(kernel, state), rate) < 1e-11
    differences = (
        rate_of(kernel, state - 1e-8 * change) - rate_of(kernel, state + 1e-8 * change)
    ) / 2e-8
    for operator in (weak_form, kernel):
        product = shell_product(operator, state, change, weights, shift=0)
        assert relative_error(product, differences) < 1e-6
    assert kernel.library.warnings == ""

    if fits_stencil(kernel.scheme):
        check_stencil(StencilStages(kernel), weak_form, state, rate)


def check_stencil(stencil, weak_form, state, rate):
    from fem_tumour.discretisation.semi_discrete import SemiDiscreteSystem
    from fem_tumour.stepping.explicit.chebyshev_coefficients import recurrence
    from fem_tumour.stepping.explicit.stages import ArrayStages

    def step(stages):
        method = recurrence(9)
        stages.load(state.ravel(), rate.ravel())
        stages.advance(0, 1e-4, method.first, method.shares, method.rows)
        return stages.candidate() - state.ravel()

    expected = step(ArrayStages(SemiDiscreteSystem(weak_form, "ufl", regrowth=None, end=1)))
    assert relative_error(step(stencil), expected) < 1e-11
    assert stencil.library.warnings == ""
    stencil.close()


@pytest.mark.parametrize("name", CASES)
def test_the_weak_form_the_kernel_and_the_stencil_agree(name):
    check_agreement(*CASES[name])


def test_they_do_so_on_two_ranks():
    succeeded(python(__file__, ranks=2, env={"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}"}))


if __name__ == "__main__":
    for model, domain in CASES.values():
        check_agreement(model, domain)
