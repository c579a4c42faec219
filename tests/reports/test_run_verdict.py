"""The checks and the comparison with linear theory, on real runs."""

import csv
import json
import math
import shutil
from pathlib import Path

import pytest
from reports.parsed_page import ParsedPage
from small_runs import decay

import fem_tumour as ft
from fem_tumour.plotting.resolution_figures import error_figure, refinement_figure
from fem_tumour.reports.run_comparison import comparisons
from fem_tumour.reports.run_verdict import checks
from fem_tumour.results.refined_frames import read_refined_frame


def grades(result):
    return {check.title: check.grade for check in checks(result)}


def agreements(result):
    return {row.title: row.agreement for row in comparisons(result)}


def test_the_observed_pattern_of_a_seeded_mode_agrees_with_the_prediction(runs):
    titles = ["Pattern", "Wavelength of v", "Period of v"]
    assert agreements(runs("mode")) == dict.fromkeys(titles, "agrees")
    _, wavelength, _ = comparisons(runs("mode"))
    assert wavelength.observed.startswith("3.33")


def test_a_stable_state_is_seen_to_form_no_pattern(runs):
    pattern = comparisons(runs("strip"))[0]
    assert pattern.agreement == "agrees"
    assert pattern.predicted.startswith("none")
    assert pattern.observed.startswith("dying away")


def test_a_tissue_too_small_for_the_predicted_pattern_differs():
    result = ft.simulate(ft.TumourImmune(xi=20), ft.Interval(0.5, cells=8), end=30, quiet=True)
    assert agreements(result)["Pattern"] == "differs"


@pytest.mark.parametrize(("dt", "grade"), [(0.2, "no"), (0.02, "doubtful"), (0.002, "yes")])
def test_steps_that_are_too_long_fail_the_residual_check(dt, grade):
    result = ft.simulate(
        decay(rate=5),
        ft.Interval(1, cells=4),
        initial={"n": 1},
        end=0.4,
        save_every=0.2,
        solver=ft.Solver(method="backward-euler", dt=dt),
        quiet=True,
    )
    assert grades(result)["Residual small"] == grade


def test_lost_mass_and_a_negative_value_fail_their_checks(runs, tmp_path):
    folder = shutil.copytree(runs("grid").folder, tmp_path / "run")
    assert set(grades(ft.load_result(folder)).values()) == {"yes"}

    summary_file = folder / "summary.json"
    summary = json.loads(summary_file.read_text())
    summary["species"]["n"]["lowest"] = -1e-6
    summary_file.write_text(json.dumps(summary))

    table_file = folder / "diagnostics.csv"
    header, *rows = csv.reader(table_file.read_text().splitlines())
    rows[1][header.index("n_balance")] = "0.01"
    table_file.write_text("".join(",".join(row) + "\n" for row in [header, *rows]))

    assert list(grades(ft.load_result(folder)).values()) == ["no", "no", "yes", "yes"]


def test_an_older_result_is_not_measured_and_does_not_pass(tmp_path):
    old = Path(__file__).parent.parent / "failures" / "format_1"
    assert grades(ft.load_result(old))["Resolved"] == "not measured"
    text = ParsedPage(ft.report(old, tmp_path / "old.html")).text
    assert "It does not pass the check “Resolved”." in text
    assert "checks pass" not in text


def test_a_failed_resolution_check_takes_the_pass_away(runs, tmp_path):
    folder = shutil.copytree(runs("grid").folder, tmp_path / "run")
    assert not ft.check_resolution(folder, tolerance=1e-9, quiet=True).converged
    assert grades(ft.load_result(folder))["Resolved"] == "doubtful"


def test_the_figures_show_the_estimate_and_the_refined_cells(tmp_path):
    solver = ft.Solver(accuracy=0.01)
    start = {"n": "exp(-100*x^2)"}
    settings = {"end": 0.01, "save_every": 0.005, "solver": solver, "refined": True}
    case = ft.Case(decay(), ft.Interval(1, cells=8), initial=start, **settings)
    result = ft.run(case, tmp_path, quiet=True)

    estimate, limit, _ = error_figure(result).axes[0].lines
    assert estimate.get_ydata().max() == pytest.approx(100 * result.summary["resolution"]["error"])
    assert limit.get_ydata()[0] == 1

    frame = read_refined_frame(tmp_path)
    (levels,) = refinement_figure(result, frame).axes[0].lines
    assert len(frame.levels) > 8
    assert levels.get_ydata() == pytest.approx(math.log2(len(frame.levels) / 8))
