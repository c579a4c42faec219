"""The verdict on runs that state no accuracy, against closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from running import ROOT, python, succeeded

import fem_tumour as ft

CRITICAL_MASS = Path(__file__).parent / "faults" / "critical-mass.toml"
A = 0.25


def bistable(diffusion=1, rate=1):
    species = {"n": {"diffusion": "D", "reaction": f"k*n*(1 - n)*(n - {A})"}}
    return ft.Model(species, parameters={"D": diffusion, "k": rate})


def wave_case(domain, end=60, diffusion=1, **solver):
    start = {"n": f"(1 - tanh((x - 15)/{np.sqrt(8 * diffusion)}))/2"}
    settings = {"end": end, "save_every": end / 4, "solver": ft.Solver(**solver)}
    return ft.Case(bistable(diffusion), domain, initial=start, **settings)


def errors_of_wave(result, diffusion=1):
    """Against the means of Huxley's travelling wave, which is the slope of a logarithm."""
    width = np.sqrt(2 * diffusion)
    corners = result.points[result.cells, 0]
    left, right = corners.min(axis=1), corners.max(axis=1)
    errors = []
    for t, frame in zip(result.times, result.frames("n")):
        front = 15 + width * (0.5 - A) * t
        behind, ahead = (np.logaddexp(0, (front - x) / width) for x in (left, right))
        true = width * (behind - ahead) / (right - left)
        errors.append(np.linalg.norm(frame - true) / np.linalg.norm(true))
    return np.array(errors)


def run(case, *arguments, **options):
    return ft.run(case, *arguments, quiet=True, **options)


@pytest.mark.parametrize(
    ("cells", "solver", "verdict"),
    [
        (12, {}, "unresolved"),
        (20, {}, "doubtful"),
        (240, {}, "resolved"),
        (240, {"method": "auto"}, "resolved"),
        (240, {"method": "backward-euler", "dt": 5}, "unresolved"),
    ],
)
def test_the_estimate_follows_the_true_error_of_a_front(cells, solver, verdict):
    result = run(wave_case(ft.Interval(60, cells), **solver))
    true = errors_of_wave(result)
    resolution = result.summary["resolution"]
    assert 1 / 3 < resolution["error"] / true.max() < 3
    assert resolution["error"] == result.diagnostics["estimated_error"].max()
    assert (resolution["verdict"], resolution["cells"]) == (verdict, cells)

    is_resolved = verdict == "resolved"
    assert true.max() < 0.005 if is_resolved else true.max() > 0.1
    assert (resolution["trusted_until"] == 60) == is_resolved
    assert bool(result.summary["warnings"]) != is_resolved


def test_a_front_that_the_cells_pin_is_unresolved():
    result = run(wave_case(ft.Interval(60, 300), end=3000, diffusion=4e-4))
    assert result.diagnostics["n_mass"][-1] == approx(15, abs=0.2)
    assert errors_of_wave(result, diffusion=4e-4).max() > 0.5
    assert result.summary["resolution"]["verdict"] == "unresolved"


def test_the_warning_says_from_when_where_and_what_to_set():
    result = run(wave_case(ft.Interval(60, 30)))
    trusted_until = result.summary["resolution"]["trusted_until"]
    warning = result.summary["warnings"][0]
    assert f"after t = {trusted_until:g}:" in warning
    assert "solver.accuracy" in warning

    t = float(warning.split("at t = ")[1].split(",")[0])
    place = float(warning.split("near x = ")[1].split(". ")[0])
    assert place == approx(15 + np.sqrt(2) * (0.5 - A) * t, abs=3)


def test_a_decaying_mode_has_the_error_of_its_discrete_eigenvalue():
    start = {"n": "1 + cos(3*pi*x)*cos(2*pi*y)"}
    square = ft.Rectangle((1, 1), cells=(24, 24))
    case = ft.Case(bistable(rate=0), square, initial=start, end=0.02, save_every=0.01)
    result = run(case)

    x, y, _ = result.centroids.T
    mode = np.cos(3 * np.pi * x) * np.cos(2 * np.pi * y) * np.sinc(3 / 48) * np.sinc(2 / 48)
    true = 1 + np.exp(-13 * np.pi**2 * result.times)[:, None] * mode
    errors = np.linalg.norm(result.frames("n") - true, axis=1) / np.linalg.norm(true, axis=1)
    assert result.diagnostics["estimated_error"] == approx(errors, rel=0.3)


def test_noise_in_a_species_that_does_not_move_is_no_error():
    case = ft.Case(bistable(diffusion=0), ft.Interval(1, 200), initial={"n": "random()"}, end=30)
    assert run(case).summary["resolution"]["verdict"] == "resolved"


@pytest.mark.parametrize("solver", [{}, {"method": "auto"}, {"method": "bdf2", "dt": 0.5}])
def test_the_estimate_leaves_the_solution_as_it_is(solver, monkeypatch):
    case = wave_case(ft.Interval(60, 120), end=20, **solver)
    followed = run(case)

    from fem_tumour.simulation import observers

    monkeypatch.setattr(observers, "ErrorFollower", lambda _: observers.Estimator())
    alone = run(case)
    assert alone.summary["resolution"]["error"] is None
    assert np.array_equal(followed.frames("n"), alone.frames("n"))
    assert np.array_equal(followed.diagnostics["n_balance"], alone.diagnostics["n_balance"])


def test_the_error_so_far_survives_a_resumption(tmp_path):
    line = ft.Interval(60, 30)
    first = run(wave_case(line, end=56), tmp_path).summary
    resumed = run(wave_case(line), tmp_path, resume=True)
    # The last few units of time alone would make a tenth of it.
    assert 0.4 < resumed.diagnostics["estimated_error"][-1] / errors_of_wave(resumed)[-1] < 2
    assert resumed.summary["warnings"] == first["warnings"] != []
    assert resumed.summary["resolution"]["trusted_until"] == first["resolution"]["trusted_until"]


def test_the_collapse_above_the_critical_mass_does_not_pass_in_silence():
    result = run(ft.load_case(CRITICAL_MASS))
    assert result.summary["resolution"]["verdict"] == "unresolved"
    assert "solver.accuracy" in result.summary["warnings"][0]
    assert not any("blow-up" in text for text in result.summary["warnings"])


def test_a_solution_that_gathers_into_one_cell_is_named_as_a_likely_blow_up():
    changes = {"parameters.M": "2*8*pi", "domain.cells": [32, 32], "time.end": 2}
    warnings = run(ft.load_case(CRITICAL_MASS, changes)).summary["warnings"]
    (warning,) = (text for text in warnings if "blow-up" in text)
    assert "n has gathered into a single cell at x = 0.125, y = 0.125" in warning


def test_two_ranks_give_the_estimate_of_one():
    on_two = json.loads(
        succeeded(python(__file__, ranks=2, env={"PYTHONPATH": ROOT / "tests"})).stdout
    )
    assert on_two == approx(estimates_on_a_strip(), rel=0.1)


def estimates_on_a_strip():
    """It is smooth enough for the error to be followed on wider cells."""
    result = run(wave_case(ft.Rectangle((60, 4), cells=(192, 16)), end=20))
    return result.diagnostics["estimated_error"].tolist()


if __name__ == "__main__":
    from fem_tumour.parallel import world

    estimates = estimates_on_a_strip()
    if world().rank == 0:
        print(json.dumps(estimates))
