"""A small value that grows back must do so on time, from any depth."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

import fem_tumour as ft

LINE = ft.Interval(40, cells=40)
ADAPTIVE = pytest.mark.parametrize("method", ["bdf", "auto"])


def logistic(loss, diffusion=1e-9, capacity=1, events=()):
    """All these share one compiled structure."""
    species = {"n": {"diffusion": diffusion, "reaction": "n*(1 - n/K) - loss*n"}}
    return ft.Model(
        species, parameters={"loss": f"({loss})*(x < 30)", "K": capacity}, events=events
    )


def at_origin(model, start, end, domain=LINE, **solver):
    """Far from the untreated tissue, where n obeys its equation without space."""
    result = ft.simulate(
        model,
        domain,
        initial=start,
        end=end,
        save_every=end,
        solver=ft.Solver(**solver),
        quiet=True,
    )
    return result["n"][np.argmin(np.linalg.norm(result.centroids, axis=1))]


@ADAPTIVE
@pytest.mark.parametrize(
    ("kill", "capacity", "slack"), [(6, 1e9, 0.005), (6, 1e-9, 0.005), (24, 1, 0.015)]
)
def test_a_tumour_returns_on_time_from_1e_minus_22_and_1e_minus_100(kill, capacity, slack, method):
    model = logistic(f"{kill}*pulse(t, 0, 10)", capacity=capacity)
    value = at_origin(model, {"n": capacity}, 10 * kill, method=method)
    assert value == approx(capacity * (kill - 1) / (2 * kill - 1), rel=slack)


@pytest.mark.parametrize("solver", [{}, {"method": "auto"}, {"assembly": "ufl"}], ids=str)
def test_it_does_so_on_triangles(solver):
    strip = ft.Rectangle([40, 4], mesh_size=2)
    assert at_origin(logistic("4*pulse(t, 0, 10)"), {"n": 1}, 40, strip, **solver) == approx(
        3 / 7, rel=0.005
    )


@ADAPTIVE
def test_it_does_so_after_an_event_and_from_a_tiny_start(method):
    resected = logistic(0, events=[{"at": 5, "set": {"n": "n*exp(-60*(x < 30))"}}])
    assert at_origin(resected, {"n": 1}, 65, method=method) == approx(0.5, rel=0.003)
    assert at_origin(logistic(0), {"n": "exp(-60*(x < 30))"}, 60, method=method) == approx(
        0.5, rel=0.003
    )


def test_it_does_so_from_one_cell_in_a_thousand():
    model = logistic("6*pulse(t, 0, 10)*(x < 0.04)", diffusion=0)
    assert at_origin(model, {"n": 1}, 60, ft.Interval(40, cells=1000)) == approx(5 / 11, rel=0.01)


def test_it_does_so_in_a_run_that_was_resumed_at_the_nadir(tmp_path):
    case = {
        "model": logistic("9*pulse(t, 0, 10)"),
        "domain": LINE,
        "initial": {"n": 1},
        "out": tmp_path / "out",
    }
    ft.simulate(**case, end=10, quiet=True)
    assert ft.simulate(**case, end=90, resume=True, quiet=True)["n"][0] == approx(8 / 17, rel=0.005)


@ADAPTIVE
def test_the_tail_of_a_front_seeds_the_return_after_a_resection(method):
    # The tumour stays so small that its equation is linear.
    model = logistic(
        0, diffusion=0.4, capacity=1e30, events=[{"at": 5, "set": {"n": "n*(x > 16)"}}]
    )
    result = ft.simulate(
        model, LINE, initial={"n": "x < 1"}, end=10, solver=ft.Solver(method=method), quiet=True
    )
    gradient = np.diff(np.eye(40), axis=0)
    # Products of matrices without negative entries keep the digits of the smallest values.
    spread = np.linalg.matrix_power(
        expm((np.eye(40) - 0.4 * gradient.T @ gradient) * 5 / 4096), 4096
    )
    left = spread[:, 0] * (np.arange(40) >= 16)
    assert left.max() < 1e-9 * spread[0, 0]
    assert result.diagnostics["n_mass"][-1] == approx((spread @ left).sum(), rel=0.02)


@ADAPTIVE
def test_the_first_mutants_and_dormant_cells_seed_a_tumour(method):
    def model(mutation, death):
        species = {"n": {"reaction": "mutation*s + n*(1 - n)"}, "s": {"reaction": "-death*s"}}
        return ft.Model(
            species,
            parameters={"mutation": f"({mutation})*(x > 0)", "death": f"({death})*(x < 30)"},
        )

    start = {"n": 0, "s": 1}
    assert at_origin(model("exp(-46)", 0), start, 46, method=method) == approx(0.5, rel=0.003)
    assert at_origin(model("t > 20", "2*(t < 20)"), start, 60, method=method) == approx(
        0.5, rel=0.005
    )


@ADAPTIVE
def test_a_source_may_switch_on_at_the_nadir(method):
    species = {
        "n": {"reaction": "n*(t > 10) - 9*(t < 10)*n + (clock > 2)"},
        "clock": {"reaction": 0.1},
    }
    assert at_origin(ft.Model(species), {"n": 1, "clock": 0}, 21, method=method) == approx(
        np.e - 1, rel=1e-3
    )


def test_a_value_too_small_to_follow_is_pointed_out_if_there_is_time_to_return():
    model, tissue = logistic("600*pulse(t, 0, 1)", diffusion=0), ft.Interval(40, cells=4)
    short, long = (
        ft.simulate(model, tissue, initial={"n": 1}, end=end, quiet=True) for end in (100, 600)
    )
    assert short.summary["warnings"] == []
    assert "n falls below 1e-250" in long.summary["warnings"][0]


@ADAPTIVE
def test_a_fisher_front_takes_few_more_steps_than_with_an_absolute_tolerance(method):
    def steps(**solver):
        settings = {
            "end": 40,
            "save_every": 40,
            "solver": ft.Solver(method=method, **solver),
            "quiet": True,
        }
        tissue = ft.Interval(100, cells=400)
        return ft.simulate(
            logistic(0, diffusion=1), tissue, initial={"n": "x < 2"}, **settings
        ).summary["steps"]

    assert steps() < 1.1 * steps(atol=1e-8)
