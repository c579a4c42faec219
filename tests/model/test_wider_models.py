"""Steady and signed species, compartments, integrals and derived fields, against closed forms."""

import re

import numpy as np
import pytest

import fem_tumour as ft
from fem_tumour.parallel import world

LINE = ft.Interval(1, 32)


def simulated(model, domain=LINE, *, solver=None, **arguments):
    return ft.simulate(model, domain, solver=ft.Solver(**solver or {}), quiet=True, **arguments)


def oxygen(uptake=4, source=0, wall=None):
    return ft.Model(
        {"c": {"steady": True, "diffusion": 1, "reaction": "s - k*c"}},
        parameters={"k": uptake, "s": source},
        boundary={"right": {"c": wall or {"value": 1}}},
        derived={"square": "c^2"},
    )


def test_a_steady_solve_has_one_frame_and_is_of_second_order():
    errors = []
    for cells in (32, 64):
        result = simulated(oxygen(), ft.Interval(1, cells))
        exact = np.cosh(2 * result.centroids[:, 0]) / np.cosh(2)
        errors.append(abs(result["c"] - exact).max())

    assert result.times.tolist() == [0]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)
    assert result["square"] == pytest.approx(result["c"] ** 2)
    assert result.summary["species"]["c"]["balance"] < 1e-10


def test_a_steady_species_follows_its_coefficients_at_every_instant():
    model = oxygen(uptake="4 + 5*(t > 1)", wall={"value": "1 + t"})
    result = simulated(model, ft.Interval(1, 200), end=2, save_at=[0.5, 1])
    x = result.centroids[:, 0]
    for t, root, found in zip(result.times, (2, 2, 3, 3), result.frames("c")):
        assert found == pytest.approx((1 + t) * np.cosh(root * x) / np.cosh(root), rel=1e-4)


def test_a_steady_species_that_would_be_negative_is_blamed_on_the_model():
    with pytest.raises(ft.RunError, match=r"c goes negative.*model's own rate"):
        simulated(oxygen(source=-20))


@pytest.mark.parametrize("source", [0, 1, "x"])
def test_a_singular_steady_species_is_refused(source):
    model = oxygen(uptake=0, source=source).remade(conditions=())
    with pytest.raises(ft.InputError, match=r"species\.c is steady.*singular"):
        simulated(model)


@pytest.mark.parametrize(
    "solver",
    [{}, {"assembly": "ufl"}, {"method": "auto"}, {"method": "bdf2", "dt": 0.002}],
)
def test_a_mode_of_parabolic_elliptic_keller_segel_decays_at_its_rate(solver):
    species = {
        "n": {"diffusion": 1, "taxis": {"c": 5}},
        "c": {"steady": True, "diffusion": 1, "reaction": "n - c"},
    }
    start = {"n": "1 + 1e-4*cos(pi*x)"}
    result = simulated(ft.Model(species), initial=start, end=0.2, solver=solver)

    first, *_, last = result.diagnostics["n_amplitude"]
    mu = np.pi**2
    assert last / first == pytest.approx(np.exp(0.2 * (5 * mu / (1 + mu) - mu)), rel=2e-3)


@pytest.mark.parametrize(("method", "tolerance"), [("bdf", 1e-6), ("auto", 1e-6), ("euler", 1e-3)])
def test_blood_and_tissue_share_a_drug_and_lose_none(method, tolerance):
    model = ft.Model(
        {"n": {"diffusion": 0.1, "reaction": "0.1*(blood - n)"}},
        compartments={"blood": {"rate": "-0.1*total(blood - n)"}},
    )
    start = {"n": "x", "blood": 4}
    result = simulated(model, ft.Interval(2, 32), initial=start, end=5, solver={"method": method})

    table = result.diagnostics
    assert table["blood"] == pytest.approx(2 + 2 * np.exp(-0.3 * result.times), rel=tolerance)
    assert table["blood"] + table["n_mass"] == pytest.approx(6, rel=1e-6)
    assert result.species == ("n",) and list(result.frame()) == ["n"]


def test_compartments_may_change_sign():
    swing = {"a": {"rate": "b"}, "b": {"rate": "-a"}}
    model = ft.Model({"n": {"reaction": "a*n"}}, compartments=swing)
    result = simulated(model, initial={"n": 1, "a": 1, "b": 0}, end=7)
    assert result.diagnostics["a"] == pytest.approx(np.cos(result.times), abs=2e-4)
    assert result["n"] == pytest.approx(np.exp(np.sin(7)), rel=1e-3)


NONLOCAL = ft.Model(
    {"n": {"diffusion": "0.1/(1 + mean(n^2))", "taxis": {"p": -1}, "reaction": "n*(1 - total(n))"}},
    derived={"p": "n^2 + x"},
    compartments={"b": {"rate": "total(n*b)*mean(n) - b"}},
)
NONLOCAL_START = {"n": "0.05*x", "b": 1}


def test_a_total_in_a_reaction_gives_logistic_growth_of_the_mass():
    result = simulated(NONLOCAL, ft.Interval(2, 16), initial=NONLOCAL_START, end=3)
    logistic = 1 / (1 + 9 * np.exp(-result.times))
    assert result.diagnostics["n_mass"] == pytest.approx(logistic, rel=1e-5)


@pytest.mark.parametrize("assembly", ["compiled", "ufl"])
def test_the_jacobian_with_totals_is_that_of_differences(assembly):
    comm = world()
    from petsc4py import PETSc

    from fem_tumour.simulation.preparation import prepare

    solver = ft.Solver(assembly=assembly)
    case = ft.Case(NONLOCAL, ft.Interval(2, 16), initial=NONLOCAL_START, end=1, solver=solver)
    operator = prepare(case, comm).operator
    state, change, weights = np.random.default_rng(0).uniform(0.5, 1, (3, *operator.scheme.shape))

    def rate(at):
        out = np.empty_like(at)
        operator.rate(0.0, at, out)
        return out

    slope = (rate(state + 1e-6 * change) - rate(state - 1e-6 * change)) / 2e-6
    mass = [not species.steady for species in operator.scheme.model.species.values()]
    rate(state)
    operator.linearise(3.0, weights)
    product = operator.create_shell(operator.create_matrix().sizes) @ PETSc.Vec().createWithArray(
        change.ravel(), comm=comm
    )
    expected = weights * (3 * change * mass - slope)
    assert product.array.reshape(state.shape) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_mean_that_is_zero_but_for_rounding_costs_no_steps():
    phase = {"v": {"signed": True, "diffusion": 0.01, "reaction": "v - v^3 - mean(v - v^3)"}}
    model = ft.Model(phase, compartments={"gathered": {"rate": "total(v)"}})
    start = {"v": "0.3*cos(pi*x)", "gathered": 0}
    result = simulated(model, ft.Interval(1, 64), initial=start, end=20, save_every=20)

    interface = np.tanh((0.5 - result.centroids[:, 0]) / np.sqrt(0.02))
    assert result["v"] == pytest.approx(interface, abs=5e-3)
    assert result.summary["steps"] < 300


def test_a_pressure_as_a_signal_spreads_as_barenblatt_says():
    model = ft.Model({"n": {"taxis": {"p": -1}}}, derived={"p": "n^2"})
    start = {"n": "sqrt(max(1/4 - x^2/8, 0))"}
    result = simulated(model, ft.Interval(4, 200), initial=start, end=3)

    exact = np.sqrt(np.maximum(1 / 4 - result.centroids[:, 0] ** 2 / 16, 0) / 2)
    assert np.linalg.norm(result["n"] - exact) < 0.012 * np.linalg.norm(exact)
    assert result["p"] == pytest.approx(result["n"] ** 2)


def test_a_signed_species_keeps_its_order_on_triangles():
    model = ft.Model({"v": {"signed": True, "diffusion": 1, "reaction": "-v"}})
    errors = []
    for size in (0.1, 0.05):
        square = ft.Rectangle((1, 1), mesh_size=size)
        result = simulated(model, square, initial={"v": "cos(pi*x) - 2"}, end=0.1, save_every=0.1)
        mode = np.exp(-0.1 * np.pi**2) * np.cos(np.pi * result.centroids[:, 0])
        errors.append(np.sqrt(result.volumes @ (result["v"] - np.exp(-0.1) * (mode - 2)) ** 2))
    assert errors[0] / errors[1] > 3 and errors[1] < 1e-3
    assert result.summary["species"]["v"]["balance"] < 1e-6


def test_total_and_mean_stay_free_as_names():
    model = ft.Model({"mean": {"reaction": "-total*mean"}}, parameters={"total": 1})
    case = ft.Case(model.extended(measures={"m": "total(total*mean)"}), LINE, initial={"mean": 1})
    assert str(case.model.measures["m"].formula) == "total(total*mean)"


N = {"n": {"reaction": "-n"}}


@pytest.mark.parametrize(
    ("parts", "start", "message"),
    [
        ({"compartments": {"b": {"rate": "n"}}}, {"b": 0}, "as in mean(n)"),
        ({"compartments": {"b": {}}}, {"b": "x"}, "initial.b must be one number"),
        ({"compartments": {"b": {}}}, {}, "[initial] lacks b"),
        ({"compartments": {"n": {}}}, {}, "compartments.n is also a name in [species]"),
        ({"derived": {"p": "q", "q": "p"}}, {}, "circular"),
        ({"derived": {"region": "n"}}, {}, "derived.region: case files or frames use"),
        ({"parameters": {"k": "total(x)"}}, {}, "parameters.k cannot depend on total() or mean()"),
        ({}, {"n": "mean(x)"}, "initial.n cannot depend on total() or mean()"),
        ({"measures": {"m": "n"}}, {}, "measures.m = n must be one number"),
        ({"measures": {"n_max": "total(n)"}}, {}, "diagnostics.csv use this name"),
        ({"measures": {"m": {"probe": "n"}}}, {}, "needs a field and a point"),
        ({"measures": {"m": {"probe": "n", "at": [2]}}}, {}, "no point of the tissue"),
        ({"events": [{"when": "n > 1", "stop": True}]}, {}, "as in mean(n)"),
        ({"events": [{"when": "mean(n)", "stop": True}]}, {}, "is no condition"),
        ({"events": [{"when": "t > 1", "at": 1, "stop": True}]}, {}, "both `at` and `when`"),
        ({"events": [{"at": 1, "stop": "yes"}]}, {}, "must be true or false"),
        ({"derived": {"p": "n"}, "events": [{"at": 1, "set": {"p": 0}}]}, {}, "no event can set"),
    ],
)
def test_a_wrong_part_is_refused_by_name(parts, start, message):
    with pytest.raises(ft.InputError, match=re.escape(message)):
        simulated(ft.Model(N, **parts), initial={"n": 1} | start, end=1)


def test_explicit_euler_is_refused_for_a_steady_species():
    with pytest.raises(ft.InputError, match="c has none"):
        simulated(oxygen(), end=1, solver={"method": "euler"})
