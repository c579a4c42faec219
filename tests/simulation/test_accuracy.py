"""`solver.accuracy` on Cartesian cells, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from running import command, execute, succeeded
from scipy.special import erf

import fem_tumour as ft
from fem_tumour.diagnostics.verdict import resolution_limit

# Two bumps that spread: one from the start, and one that an event puts in the far corner.
D, WIDTH, DOSE_TIME = 0.01, 0.06, 1
CASE = f"""
species.n.diffusion = {D}
events = [{{ at = {DOSE_TIME}, set.n = "n + exp(-((x - 2)^2 + (y - 2)^2)/(2*{WIDTH}^2))" }}]
domain = {{ shape = "rectangle", size = [2, 2], cells = [20, 16] }}
initial.n = "exp(-(x^2 + y^2)/(2*{WIDTH}^2))"
time = {{ end = 2, save_every = 0.5 }}
solver = {{ method = "auto", accuracy = 2e-3 }}
output.refined = true
"""


def bump(centroids, corner, age):
    spread = np.sqrt(2 * (WIDTH**2 + 2 * D * age))
    half_widths = np.array([2 / 20, 2 / 16]) / 2
    low, high = (centroids[:, :2] - corner + side * half_widths for side in (-1, 1))
    along_axes = (erf(high / spread) - erf(low / spread)) / (4 * half_widths)
    return 2 * np.pi * WIDTH**2 * along_axes.prod(axis=1)


def true_errors(result):
    errors = []
    for index, t in enumerate(result.times):
        true = bump(result.centroids, 0, t)
        if t >= DOSE_TIME:
            true += bump(result.centroids, 2, t - DOSE_TIME)
        errors.append(np.linalg.norm(result.frame(index)["n"] - true) / np.linalg.norm(true))
    return np.array(errors)


@pytest.fixture(scope="module")
def case_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("accuracy") / "case.toml"
    path.write_text(CASE)
    return path


@pytest.fixture(scope="module")
def result(case_file):
    return ft.run(case_file, case_file.with_name("out"), quiet=True)


def test_each_frame_is_within_the_accuracy_on_the_cases_own_cells(result):
    assert result.summary["cells"] == len(result["n"]) == 320
    assert true_errors(result).max() < 2e-3

    resolution = result.summary["resolution"]
    assert resolution["verdict"] == "resolved"
    assert resolution["trusted_until"] == 2
    assert resolution["cells"] > 320
    assert not result.summary["warnings"]


def test_the_table_measures_the_refined_solution(result):
    assert result.frame(0)["n"].max() < 0.5
    assert result.diagnostics["n_max"][:2] == approx([1, WIDTH**2 / (WIDTH**2 + D)], rel=5e-3)
    assert result.diagnostics["n_balance"].max() < 1e-13

    masses = [4 * result.frame(index)["n"].mean() for index in range(5)]
    assert masses == approx(result.diagnostics["n_mass"], rel=1e-13)


def test_the_cells_in_use_follow_the_solution_and_are_written(result):
    import pyvista

    reader = pyvista.get_reader(result.folder / "refined.pvd")
    assert reader.time_values == list(result.times)
    counts = []
    for t in reader.time_values:
        reader.set_active_time_value(t)
        counts.append(reader.read()[0].n_cells)
    assert counts[-1] < max(counts) <= result.summary["resolution"]["cells"]


def test_a_stored_case_runs_the_same_way(result):
    stored = ft.load_case(result.folder / "case.toml")
    assert (stored.solver.accuracy, stored.solver.rtol, stored.refined) == (2e-3, None, True)
    assert stored.solver.taxis_flux == "high-order"


def test_it_resumes_on_another_number_of_ranks(case_file, tmp_path):
    out = tmp_path / "out"
    succeeded(execute(command("run", case_file, "--out", out, "--set", "time.end=1.2", ranks=2)))
    result = ft.run(case_file, out, resume=True, quiet=True)
    assert list(result.times) == [0, 0.5, 1, 1.2, 1.5, 2]
    assert true_errors(result).max() < 2e-3
    assert result.diagnostics["n_balance"].max() < 1e-13
    assert result.summary["resolution"]["verdict"] == "resolved"

    without = ft.load_case(case_file, {"solver.accuracy": None, "solver.taxis_flux": "high-order"})
    with pytest.raises(ft.InputError, match="solver.accuracy was set and is now not given"):
        ft.run(without, out, resume=True, quiet=True)


@pytest.mark.parametrize(
    ("max_cells", "warning"), [(700, "Raise solver.max_cells"), (100, "needs at least")]
)
def test_too_few_cells_give_a_warning_and_a_whole_run(case_file, tmp_path, max_cells, warning):
    case = ft.load_case(case_file, {"solver.max_cells": max_cells})
    result = ft.run(case, tmp_path / "out", quiet=True)
    assert result.summary["status"] == "finished"
    assert true_errors(result).max() > 2e-3
    assert result.summary["resolution"]["error"] > 2e-3
    assert result.summary["resolution"]["cells"] <= max(max_cells, 320)
    assert any(warning in text for text in result.summary["warnings"])


@pytest.mark.parametrize("solver", [{}, {"assembly": "ufl"}, {"taxis_flux": "upwind"}], ids=str)
def test_an_error_that_builds_up_sends_the_run_back_to_the_start(solver, capsys):
    """A mode that grows e-fold 12 times, and is fed through a wall so that the order is 2."""
    model = ft.Model(
        {"n": {"diffusion": 1, "reaction": "(pi^2 + 4)*n"}},
        boundary={"boundary": {"n": {"value": 0}}},
    )
    solver = ft.Solver(accuracy=0.01, **solver)
    line = ft.Interval(1, 16)
    result = ft.simulate(
        model, line, initial={"n": "sin(pi*x)"}, end=3, save_every=3, solver=solver
    )
    assert "starts again" in capsys.readouterr().err

    true = np.exp(12) * np.sin(np.pi * result.centroids[:, 0]) * np.sinc(1 / 32)
    error = np.linalg.norm(result["n"] - true) / np.linalg.norm(true)
    assert error < 0.01
    assert 1 / 3 < result.summary["resolution"]["error"] / error < 3


def test_draws_and_values_by_cell_stay_constant_over_the_cases_cells():
    model = ft.Model({"a": {"reaction": "-k*a"}, "b": {}}, parameters={"k": "random()"})
    initial = {"a": np.linspace(1, 2, 12) ** 3 % 1, "b": "random()"}
    case = ft.Case(model, ft.Interval(1, 12), initial=initial, end=1, solver=ft.Solver(rtol=1e-7))
    plain = ft.run(case, quiet=True)
    refined = ft.run(replace(case, solver=replace(case.solver, accuracy=1e-3)), quiet=True)
    assert refined.summary["resolution"]["cells"] >= 24
    assert refined["a"] == approx(plain["a"], rel=1e-4)
    assert refined["b"] == approx(plain["b"], rel=1e-13)


def test_a_species_that_has_died_out_calls_for_no_cells():
    model = ft.Model({"n": {"diffusion": 1, "reaction": "-70*n"}})
    start = {"n": "1 + cos(pi*x)"}
    solver = ft.Solver(accuracy=0.01)
    result = ft.simulate(
        model, ft.Interval(1, 16), initial=start, end=20, solver=solver, quiet=True
    )
    assert result.summary["resolution"]["verdict"] == "resolved"
    assert result.summary["resolution"]["cells"] < 50


@pytest.mark.parametrize("cells", [{"cells": [7, 9]}, {"mesh_size": 0.2}], ids=str)
def test_a_jump_inside_the_cells_has_its_true_mass(cells):
    model = ft.Model({"n": {"diffusion": D}})
    start = {"n": "((x - 0.5)^2 + (y - 0.4)^2 < 0.09)*(1 + 0*random())"}
    solver = ft.Solver(taxis_flux="high-order")
    square = ft.Rectangle([1, 1], **cells)
    result = ft.simulate(model, square, initial=start, end=1e-3, solver=solver, quiet=True)
    assert result.diagnostics["n_mass"][0] == approx(0.09 * np.pi, rel=2e-3)


def test_a_leaky_wall_is_of_order_two():
    """The steady state is A cosh(x), with A sinh(1) = 3 (1 - A cosh(1))."""
    leaky = {"right": {"c": {"influx": "3*(1 - c)"}}}
    model = ft.Model({"c": {"diffusion": 1, "reaction": "-c"}}, boundary=leaky)

    def error(cells):
        solver = ft.Solver(taxis_flux="high-order", rtol=1e-8)
        line = ft.Interval(1, cells)
        result = ft.simulate(model, line, initial={"c": 0}, end=20, solver=solver, quiet=True)
        return abs(result["c"].mean() - 3 * np.sinh(1) / (np.sinh(1) + 3 * np.cosh(1)))

    assert np.log2(error(32) / error(64)) == approx(2, abs=0.25)


def test_no_accuracy_moves_the_verdict_past_its_bounds():
    limits = [resolution_limit(accuracy) for accuracy in (1e-6, 0.03, 0.5)]
    assert 0.005 < limits[0] < limits[1] == 0.03 < limits[2] < 0.1 / 1.5


def test_the_best_flux_is_the_default_only_with_an_accuracy():
    assert ft.Solver().taxis_flux == "upwind"
    assert replace(ft.Solver(), accuracy=0.1).taxis_flux == "high-order"
    assert ft.Solver(accuracy=0.1, taxis_flux="upwind").taxis_flux == "upwind"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"accuracy": 1}, "write 0.01 for 1 %"),
        ({"accuracy": 0}, "solver.accuracy"),
        ({"accuracy": 0.1, "method": "euler"}, "chooses the steps in time"),
        ({"accuracy": 0.1, "max_cells": 2.5}, "solver.max_cells"),
        ({"max_cells": 1000}, "does nothing without solver.accuracy"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(ft.InputError, match=message):
        ft.Solver(**settings)
