"""The checks and the comparison with linear theory, on real runs."""

import csv
import json
import shutil

import pytest
from small_runs import decay

import fem_tumour as ft
from fem_tumour.reports.run_comparison import comparisons
from fem_tumour.reports.run_verdict import checks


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
