"""`velocity`, against closed forms."""

import numpy as np
import pytest
from operators import operator_of, rate_of, relative_error
from pytest import approx

import fem_tumour as ft
from fem_tumour.case.writing import case_text

D = 0.02
CASE = f"""
species.n = {{ diffusion = {D}, velocity = ["-omega*(y - 1)", "omega*(x - 1)"] }}
parameters.omega = 2
domain = {{ shape = "rectangle", size = [2, 2], cells = [40, 40] }}
initial.n = "exp(-((x - 1.3)^2 + (y - 1)^2)/0.04)"
time = {{ end = "pi/4", save_every = "pi/4" }}
"""


@pytest.fixture
def case_file(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def error_of(result, true):
    return np.linalg.norm(result["n"] - true) / np.linalg.norm(true)


def test_a_bump_makes_a_quarter_turn_and_the_verdict_knows_its_error(case_file):
    result = ft.run(ft.load_case(case_file), quiet=True)
    x, y, _ = result.centroids.T
    variance = 0.02 + 2 * D * np.pi / 4
    true = 0.02 / variance * np.exp(-((x - 1) ** 2 + (y - 1.3) ** 2) / (2 * variance))

    assert np.average(x, weights=result["n"]) == approx(1, abs=0.01)
    assert np.average(y, weights=result["n"]) == approx(1.3, abs=0.01)
    assert result["n"].mean() * 4 == approx(0.04 * np.pi, rel=1e-5)
    assert result.summary["resolution"]["error"] == approx(error_of(result, true), rel=0.5)
    assert result.summary["resolution"]["verdict"] != "resolved"


@pytest.mark.parametrize(("flux", "order"), [("upwind", 1), ("exponential", 2)])
def test_burgers_wave_converges_at_the_order_of_the_flux(flux, order):
    species = {"n": {"diffusion": 0.05, "velocity": ["n/2"]}}
    model = ft.Model(species, boundary={"left": {"n": {"value": 1}}})
    start = {"n": "1/(1 + exp(10*(x - 2)))"}
    solver = ft.Solver(taxis_flux=flux, rtol=1e-7)

    errors = []
    for cells in (150, 300):
        line = ft.Interval(6, cells)
        result = ft.simulate(model, line, initial=start, end=4, solver=solver, quiet=True)
        errors.append(error_of(result, 1 / (1 + np.exp(10 * (result.centroids[:, 0] - 4)))))
        assert 0.5 < result.summary["resolution"]["error"] / errors[-1] < 2
    assert np.log2(errors[0] / errors[1]) == approx(order, abs=0.25)


def test_a_wall_with_a_value_lets_in_what_the_velocity_on_it_carries():
    model = ft.Model({"n": {"velocity": ["0.5 + x"]}}, boundary={"left": {"n": {"value": 3}}})
    operator = operator_of(model, ft.Interval(2, 4))
    rate = rate_of(operator, np.ones((4, 1)))
    # The right wall is closed, so nothing leaves.
    assert rate.sum() * 0.5 == approx(3 * 0.5)


def test_the_assemblies_agree_on_triangles():
    species = {"n": {"diffusion": D, "velocity": ["(1 - n)*y", "t - x*m"], "ceiling": 1}, "m": {}}
    model = ft.Model(species, boundary={"boundary": {"n": {"value": 0.3}}})

    def rate(assembly):
        operator = operator_of(model, ft.Disk(1, mesh_size=0.3), assembly=assembly)
        return rate_of(operator, np.random.default_rng(0).random(operator.scheme.shape), t=0.5)

    assert relative_error(rate("compiled"), rate("ufl")) < 1e-11


@pytest.mark.parametrize(
    "setting",
    [{"species.n.velocity": "[-omega*max(y, 0), 0.5]"}, {"species.n.velocity[1]": 0.5}],
)
def test_it_is_set_and_written_back(case_file, setting):
    case = ft.load_case(case_file, setting)
    assert case.model.species["n"].as_table()["velocity"][1] == 0.5
    case_file.write_text(case_text(case))
    assert ft.load_case(case_file).model.species == case.model.species


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        ("omega", "velocity must be a list with a formula for each axis"),
        (["omega"], "velocity is a list of 1, and the domain lies in 2D"),
        (["omega", "wind"], r"velocity\[1\]: wind is not defined"),
    ],
)
def test_a_wrong_one_is_refused(case_file, velocity, message):
    with pytest.raises(ft.InputError, match=message):
        ft.run(ft.load_case(case_file, {"species.n.velocity": velocity}), quiet=True)


def test_the_stability_analysis_refuses_it_by_name():
    model = ft.Model({"n": {"diffusion": 1, "velocity": [0.5], "reaction": "n*(1 - n)"}})
    with pytest.raises(ft.InputError, match="species.n.velocity carries n against any wall"):
        ft.stability.dispersion(model)
