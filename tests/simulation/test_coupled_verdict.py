"""The verdict on runs with steady, well-mixed or signed species, against closed forms."""

import json

import numpy as np
import pytest
from pytest import approx
from running import ROOT, python, succeeded
from scipy.special import i0

import fem_tumour as ft

KELLER_SEGEL = ft.Model(
    {
        "n": {"diffusion": 1, "taxis": {"c": 5}},
        "c": {"steady": True, "diffusion": 1, "reaction": "n - c"},
    }
)


def oxygen(wall):
    species = {"c": {"steady": True, "diffusion": 1, "reaction": "-k^2*c"}}
    return ft.Model(species, parameters={"k": 20}, boundary={wall: {"c": {"value": 1}}})


def relative_errors(frames, true):
    return np.linalg.norm(frames - true, axis=-1) / np.linalg.norm(true, axis=-1)


@pytest.mark.parametrize(
    ("cells", "assembly", "verdict"),
    [(12, "compiled", "unresolved"), (32, "ufl", "doubtful"), (128, "compiled", "resolved")],
)
def test_a_steady_solve_has_the_error_of_its_boundary_layer(cells, assembly, verdict):
    solver = ft.Solver(assembly=assembly)
    result = ft.simulate(oxygen("right"), ft.Interval(1, cells), solver=solver, quiet=True)
    half_cell = 10 / cells
    true = np.cosh(20 * result.centroids[:, 0]) / np.cosh(20) * np.sinh(half_cell) / half_cell
    resolution = result.summary["resolution"]
    assert 0.5 < resolution["error"] / relative_errors(result["c"], true) < 1.1
    assert resolution["verdict"] == verdict


def test_a_steady_solve_on_triangles_has_the_error_of_bessels_function():
    model = oxygen("boundary").with_parameters(k=8)
    result = ft.simulate(model, ft.Disk(1, mesh_size=0.1), quiet=True)
    corners = result.points[result.cells]
    middles = (corners + np.roll(corners, 1, axis=1)) / 2
    true = i0(8 * np.linalg.norm(middles, axis=2)).mean(axis=1) / i0(8)
    assert 0.5 < result.summary["resolution"]["error"] / relative_errors(result["c"], true) < 2


def nonlocal_case(end=1, events=()):
    """The mean of n is logistic. The ripple grows with it, and diffuses."""
    species = {
        "n": {"diffusion": 0.01, "reaction": "n*(1 - total(n))"},
        "c": {"steady": True, "reaction": "1 - c - mean(n)"},
    }
    model = ft.Model(species, events=events)
    start = {"n": "0.2*(1 + cos(4*pi*x))"}
    return ft.Case(model, ft.Interval(1, 16), initial=start, end=end, save_every=0.25)


def errors_of_nonlocal(result, mean):
    t = result.times[:, None]
    ripple = np.cos(4 * np.pi * result.centroids[:, 0]) * np.sinc(1 / 8)
    true = mean(t) * (1 + np.exp(-0.16 * np.pi**2 * t) * ripple)
    return relative_errors(result.frames("n"), true)


def logistic(t):
    return 1 / (1 + 4 * np.exp(-t))


def test_the_error_of_nonlocal_growth_survives_a_resumption(tmp_path):
    ft.run(nonlocal_case(end=0.5), tmp_path, quiet=True)
    result = ft.run(nonlocal_case(), tmp_path, resume=True, quiet=True)
    true = errors_of_nonlocal(result, logistic)
    assert result.diagnostics["estimated_error"] == approx(true, rel=0.15)


@pytest.mark.parametrize("trigger", [{"at": [np.log(12 / 7)]}, {"when": "mean(c) < 0.7"}])
def test_the_error_is_followed_across_an_event(trigger):
    result = ft.run(nonlocal_case(events=[trigger | {"set": {"n": "n/3"}}]), quiet=True)
    cut = np.log(12 / 7)
    true = errors_of_nonlocal(
        result, lambda t: np.where(t < cut, logistic(t), 1 / (1 + 9 * np.exp(cut - t)))
    )
    assert result.diagnostics["estimated_error"] == approx(true, rel=0.15)


def test_a_pattern_that_long_steps_have_damped_is_unresolved():
    # The seed's growth rate is 1.09, so it should have saturated long before the end.
    solver = ft.Solver(method="backward-euler", dt=3)
    start = {"n": "1 + 1e-5*cos(pi*x/2)"}
    line = ft.Interval(4, 64)
    result = ft.simulate(
        KELLER_SEGEL, line, initial=start, end=24, save_every=12, solver=solver, quiet=True
    )
    assert np.ptp(result["n"]) < 1e-5
    assert result.summary["resolution"]["verdict"] == "unresolved"


def test_a_signed_species_leaves_the_estimate_of_a_pulled_front_as_it_is():
    def error(species, start):
        model = ft.Model({"n": {"diffusion": 0.05, "reaction": "n*(1 - n)"}} | species)
        start |= {"n": "exp(-4*x^2)"}
        result = ft.simulate(model, ft.Interval(16, 256), initial=start, end=25, quiet=True)
        return result.summary["resolution"]["error"]

    beside = error({"v": {"signed": True, "reaction": "-1 - v"}}, {"v": -2})
    assert beside == approx(error({}, {}), rel=0.3)


@pytest.mark.parametrize("transport", [{"taxis": {"p": -1}}, {"diffusion": "n"}])
def test_the_estimate_follows_a_front_with_a_sharp_edge(transport):
    model = ft.Model({"n": transport | {"reaction": "n*(1 - n)"}}, derived={"p": "n"})
    start = {"n": "max(1 - exp((x - 10)/sqrt(2)), 0)"}
    result = ft.simulate(model, ft.Interval(24, 72), initial=start, end=12, quiet=True)
    x = result.centroids[:, :1] + np.linspace(-0.495, 0.495, 100) / 3
    true = np.maximum(1 - np.exp((x - 10) / np.sqrt(2) - 6), 0).mean(axis=1)
    assert (
        0.7 < result.diagnostics["estimated_error"][-1] / relative_errors(result["n"], true) < 2.5
    )


def aggregation():
    start = {"n": "1 + 0.1*cos(pi*x/4)*cos(pi*y/4)"}
    square = ft.Rectangle((4, 4), cells=(16, 16))
    return ft.simulate(KELLER_SEGEL, square, initial=start, end=1, save_every=0.5, quiet=True)


def test_the_estimate_leaves_a_coupled_solution_as_it_is(monkeypatch):
    followed = aggregation()

    from fem_tumour.simulation import observers

    monkeypatch.setattr(observers, "ErrorFollower", lambda _: observers.Estimator())
    alone = aggregation()
    assert alone.summary["resolution"]["error"] is None
    assert np.array_equal(followed.frames("n"), alone.frames("n"))


def test_an_error_equation_that_is_not_solved_leaves_the_run_doubtful(monkeypatch):
    from fem_tumour.simulation.error_estimate import coupled_solver

    for name, value in {"_REDUCTION": 1e-300, "_NEGLIGIBLE": 0, "_MOST_ITERATIONS": 1}.items():
        monkeypatch.setattr(coupled_solver, name, value)
    summary = aggregation().summary
    assert summary["resolution"]["verdict"] == "doubtful"
    assert "its equation could not be solved at t = 0" in summary["warnings"][0]


def estimates():
    halving = {"when": "mean(c) < 0.7", "set": {"n": "n/3"}}
    results = aggregation(), ft.run(nonlocal_case(events=[halving]), quiet=True)
    return np.concatenate([each.diagnostics["estimated_error"] for each in results]).tolist()


@pytest.mark.long
def test_two_ranks_give_the_coupled_estimates_of_one():
    on_two = succeeded(python(__file__, ranks=2, env={"PYTHONPATH": ROOT / "tests"})).stdout
    assert json.loads(on_two) == approx(estimates(), rel=0.05)


if __name__ == "__main__":
    from fem_tumour.parallel import world

    found = estimates()
    if world().rank == 0:
        print(json.dumps(found))
