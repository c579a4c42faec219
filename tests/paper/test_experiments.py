"""The experiments against figures from a separate NumPy and SciPy code.

Numbers 4 and 7 run on coarser grids than the paper's reproduction does.
"""

import base64
import json
import re

import numpy as np
import pytest
from theory import STATE, XI_C
from true_solutions import true_frames

import fem_tumour as ft
from fem_tumour.paper import experiment_4_patterns, experiment_7_foci, outcome


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def rows(folder):
    return ft.reproduce(folder, only=[6, 5, 3, 2, 1], quiet=True)


@pytest.fixture(scope="module")
def page(folder, rows):
    return (folder / "report.html").read_text()


def measured(rows, experiment):
    return {row["quantity"]: row["measured"] for row in rows if row["experiment"] == experiment}


def image_count(picture):
    return sum(len(axes.images) for axes in picture.draw().axes)


def test_small_tumours_grow_and_decay_at_two_thirds(rows):
    found = measured(rows, 1)
    assert [found["decay rate"], found["invasion rate"]] == pytest.approx([-2 / 3, 2 / 3], rel=0.01)


def test_random_start_settles_on_the_coexistence_state(rows):
    found = measured(rows, 2)
    means = [found[f"mean of {name} at t = 200"] for name in "uvw"]
    assert means == pytest.approx(STATE, abs=1e-10)
    assert found["error at t = 200"] < 1e-9


def test_mode_six_dominates_at_its_predicted_rate(rows):
    found = measured(rows, 3)
    assert found["dominant mode"] == 6
    assert found["xi_c"] == pytest.approx(XI_C, rel=1e-9)
    assert found["measured rate of the dominant mode"] == pytest.approx(0.2672, abs=5e-4)
    assert found["correlation in the active band"] > 0.999


def test_onset_curves_are_monotone_only_near_the_baseline(rows, page):
    courses = ["falls", "rises", "rises", "falls, then rises", "falls, then rises", "rises"]
    assert list(measured(rows, 5).values()) == courses
    assert "35.714, 18.499, 12.479, 9.452, 10.048, 11.140" in page
    assert "12.472, 7.814, 9.126, 12.479, 23.164" in page


def test_upwind_is_of_second_order_only_while_the_pattern_is_tiny(rows):
    found = measured(rows, 6)
    assert 1.9 <= found["order of convergence"] <= 2
    assert found["lowest value on any grid"] == pytest.approx(0.3896, abs=1e-4)
    assert found["order with a = 0.01, upwind flux"] == pytest.approx(1, abs=0.05)
    assert found["order with a = 0.01, exponential flux"] == pytest.approx(2, abs=0.05)


def test_table_owns_up_to_each_difference(rows, page):
    differing = [(row["experiment"], row["setting"]) for row in rows if not row["agrees"]]
    assert differing == [(5, "varied"), (5, "varied"), (6, "paper"), (6, "varied")]
    assert page.count(">differs<") == 4


def test_folder_holds_the_rows_and_a_page_with_every_figure_inside(folder, rows, page):
    assert json.loads((folder / "results.json").read_text()) == rows
    for row in rows:
        assert row.keys() >= {"experiment", "quantity", "paper", "measured", "agrees", "rule"}

    figures = [file.read_bytes() for file in sorted(folder.glob("*.png"))]
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    embedded = [base64.b64decode(text.removeprefix("data:image/png;base64,")) for text in sources]
    assert embedded == figures
    assert len(figures) == 7
    assert "Unfinished" not in page


@pytest.mark.long
def test_noise_dies_lingers_or_becomes_a_moving_pattern():
    found = experiment_4_patterns.run(cells=64, solved_until=12)
    values = {check.quantity: check.measured for check in found.checks}
    assert values["range of u at 0.7 xi_c"] < 1e-8
    assert 1e-4 < values["range of u at xi_c"] < 1e-2
    assert values["course of that range after t = 80"] == "rises and falls"
    assert 0.3 < values["range of u at 1.8 xi_c"] < 1
    assert values["lowest value at 1.8 xi_c"] > 0
    assert len(found.picture.draw().axes) == 6
    assert image_count(found.limits) == 2

    noise = ft.simulate(ft.TumourImmune(), ft.Interval(10, 64), end=0.01, quiet=True).frame(0)
    start = np.array(list(noise.values()))
    frames = true_frames(start, 1.8 * XI_C, [10], [2048], 12, 0.2, modes=256, dt=0.01)
    u, v, _ = frames[40:].transpose(1, 0, 2)
    peak, _foci, hot_share = found.checks[-3:]
    assert peak.equations == pytest.approx(v.max(), rel=0.02)
    assert hot_share.equations == pytest.approx(np.mean((u * (v >= 0.5)).sum(1) / u.sum(1)), 0.03)


@pytest.mark.long
def test_foci_sit_at_the_chemokine_maxima_and_sharpen_with_the_grid():
    found = experiment_7_foci.run(cells=48, grids=(32, 48), study_end=16)
    *in_paper, ratio_of_peaks, peak, _foci, _hot_share = found.checks
    verdicts = {check.quantity: check.verdict for check in in_paper}
    # The height of a peak belongs to the grid, and the other claims do not.
    assert verdicts.pop("peak of v") == "depends on the grid"
    assert set(verdicts.values()) == {"agrees"}

    assert ratio_of_peaks.measured > 1.1
    assert not ratio_of_peaks.agrees
    # From a converged cosine series.
    assert peak.equations == pytest.approx(4.66, rel=0.03)
    assert peak.verdict == "depends on the grid"

    *on_grids, true_mass = (row[-1] for row in found.table.rows)
    assert on_grids == pytest.approx([true_mass] * 2, rel=0.02)
    assert image_count(found.picture) == 3
    assert image_count(found.limits) == 3


@pytest.mark.parametrize(
    ("rule", "passing", "failing"),
    [
        (lambda x: outcome.close("", -2, x, 0.01), -2.019, -2.021),
        (lambda x: outcome.below("", 1, x, 3), 2.9, 3.1),
        (lambda x: outcome.above("", 1, x, 0), 1e-9, 0),
        (lambda x: outcome.between("", 2, x, 1, 3), 1.1, 3.1),
        (lambda x: outcome.passed_through("", 2, np.arange(2), np.array([1, x])), 2.1, 1.9),
        (lambda x: outcome.against_equations("", x, 10), 9.1, 8.9),
    ],
)
def test_each_rule_can_fail(rule, passing, failing):
    assert [rule(value).agrees for value in (passing, failing, np.nan)] == [True, False, False]


@pytest.mark.parametrize(("equations", "verdict"), [(25, "agrees"), (95, "depends on the grid")])
def test_a_value_that_depends_on_the_grid_cannot_agree_with_the_paper(equations, verdict):
    evidence = outcome.against_equations("peak", 24.6, equations)
    check = outcome.close("peak", 33, 33, 0.01).unless_grid_decides(evidence)
    assert (check.verdict, check.agrees) == (verdict, verdict == "agrees")
