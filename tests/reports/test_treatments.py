"""The nadir and the time to regrow against closed forms, and what is drawn beside them."""

import csv
import json
import math
import re
import shutil

import numpy as np
import pytest
from reports.parsed_page import MARKUP, ParsedPage

import fem_tumour as ft
from fem_tumour.diagnostics.response import response
from fem_tumour.plotting.history import columns_figure
from fem_tumour.plotting.treatment_figure import treatment_figure
from fem_tumour.prediction.proliferation import multiplying_species
from fem_tumour.reports.page import Page
from fem_tumour.reports.run_kind import RunKind
from fem_tumour.reports.treatment_section import add_treatment
from fem_tumour.results.result_columns import compartments

GROWTH = 0.3
MASS = 0.4 * 3


def treated(kill=0, at=(), end=14, out=None):
    """Exponential growth, less `kill`. Each event leaves a quarter."""
    model = ft.Model(
        {"n": {"diffusion": 0.1, "reaction": "(r - kill)*n"}},
        parameters={"r": GROWTH, "kill": kill},
        events=[{"at": at, "set": {"n": "n/4"}}] if at else [],
    )
    settings = {"end": end, "save_every": 0.5, "solver": ft.Solver(rtol=1e-7), "out": out}
    return ft.simulate(model, ft.Interval(3, cells=4), initial={"n": 0.4}, quiet=True, **settings)


def section(result):
    page = Page("")
    add_treatment(page, result, RunKind.of(result))
    return page.html()


@pytest.fixture(scope="module")
def fractions(tmp_path_factory):
    return treated(at=[2, 3, 99], out=tmp_path_factory.mktemp("fractions"))


def test_fractions_delay_growth_by_their_log_kill_over_the_growth_rate(fractions):
    (found,) = RunKind.of(fractions).responses.values()
    assert found.baseline == pytest.approx((2, MASS * math.exp(2 * GROWTH)), rel=1e-4)
    assert found.nadir == pytest.approx((3, MASS * math.exp(3 * GROWTH) / 16), rel=1e-4)
    assert found.regrown_at == pytest.approx(2 + math.log(16) / GROWTH, rel=1e-4)

    text = ParsedPage(ft.report(fractions.folder)).text
    assert f"{math.log(16) / GROWTH:.4g}, at t = 11.24" in text
    assert "n becomes n/42, 3\n" in text
    assert not re.search(r"(?i)pattern|wavelength|foci|front|may be lower|\bxi\b", text)


def test_an_infusion_is_shaded_and_has_its_nadir_at_its_end():
    result = treated(kill="0.9*pulse(t, 1, 4)")
    kind = RunKind.of(result)
    (found,) = kind.responses.values()
    assert found.nadir == pytest.approx((4, MASS * math.exp(4 * GROWTH - 2.7)), rel=1e-4)
    assert found.regrown_at == pytest.approx(1 + 2.7 / GROWTH, rel=1e-4)

    burden, dose = treatment_figure(result, kind.schedule, kind.burdens, kind.responses).axes
    (shade,) = burden.collections[0].get_paths()
    assert set(shade.vertices[:, 0]) == {1, 4}
    times, values = dose.lines[0].get_data()
    assert np.trapezoid(values, times) == pytest.approx(2.7, rel=1e-5)


@pytest.mark.parametrize(
    ("treatment", "words"),
    [
        ({"at": [2.2]}, "It may be lower at t = 2.2, where no frame was saved"),
        ({"at": [0], "kill": 0.5}, "at t = 0, after the events there"),
        ({"at": [1]}, "no frame shows it"),
        ({"at": [2], "end": 3}, "not within the run"),
        ({"kill": "0.9*(t > 1)"}, "it may fall further"),
        ({"kill": "0.1*(t > 1)"}, "never below its baseline"),
    ],
)
def test_what_the_frames_cannot_tell_is_said(treatment, words):
    assert words in section(treated(**treatment))


@pytest.mark.parametrize("kill", ["0.1 + 0*pulse(t, 1, 4)", "pulse(t, 20, 30)"])
def test_a_dose_that_never_acts_is_no_treatment(kill):
    assert not RunKind.of(treated(kill=kill, end=5)).burdens


def test_frames_may_be_unevenly_spaced():
    times = np.array([0, 0.7, 1.6, 2, 2.1, 5, 20])
    burden = np.exp(GROWTH * times) / np.where(times >= 2, 4, 1)
    found = response(times, burden, start=2, events=np.array([2]))
    assert found.regrown_at == pytest.approx(2 + math.log(4) / GROWTH)


def test_the_error_of_a_baseline_covers_growth_that_slows():
    times = np.arange(0, 4, 0.5)
    found = response(times, 1 / (1 + 2 * np.exp(-times)), start=1.4, events=np.array([1.4]))
    exact = 1 / (1 + 2 * math.exp(-1.4))
    assert abs(found.baseline.burden - exact) < found.baseline_error < 0.05 * exact


def test_cells_multiply_and_a_drug_a_nutrient_and_a_signal_do_not():
    reactions = {
        "drug": "1 - drug",
        "oxygen": "-oxygen*sensitive",
        "signal": "sensitive - signal",
        "sensitive": "sensitive*(oxygen*log(1/sensitive) - 50*drug)",
        "resistant": "resistant*(1 - resistant)*(resistant - 0.8) + 0.01*sensitive",
    }
    model = ft.Model({name: {"reaction": formula} for name, formula in reactions.items()})
    assert multiplying_species(model, dict.fromkeys(reactions, 1)) == ["sensitive", "resistant"]


def with_columns(result, folder, columns, **entries):
    """A copy of a result, with more columns in its table and more entries in its summary."""
    shutil.copytree(result.folder, folder)
    (folder / "summary.json").write_text(json.dumps(result.summary | entries))
    table = result.diagnostics | columns
    with open(folder / "diagnostics.csv", "w", newline="") as file:
        csv.writer(file).writerows([table, *zip(*table.values())])
    return ft.load_result(folder)


def test_compartments_measures_and_listed_events_are_drawn(fractions, tmp_path):
    times = fractions.times
    # The last is the user's own, though a built-in model has a column of that name.
    measures = {"burden": 1 + (times - 5) ** 2, MARKUP: times, "tumour_burden": times}
    result = with_columns(
        fractions,
        tmp_path / "run",
        {"dose": 1.0 * (times > 2.2), **measures},
        compartments=["dose"],
        measures=list(measures),
        events=[{"index": 0, "t": 2.2}],
    )
    kind = RunKind.of(result)
    assert kind.responses["burden"].nadir == (5, 1)

    (axes,) = columns_figure(result, kind.schedule, compartments(result)).axes
    assert [segment[0, 0] for segment in axes.collections[0].get_segments()] == [2.2]
    drawn_times, drawn = axes.lines[0].get_data()
    assert np.trapezoid(drawn, drawn_times) == pytest.approx(14 - 2.2)

    page = ParsedPage(ft.report(result))
    for words in ("Each compartment", "Each measure", f"{MARKUP}14", "Species: n."):
        assert words in page.text
    assert "script" not in page.tags


def test_an_older_result_has_its_events_from_its_case(fractions, tmp_path):
    result = with_columns(fractions, tmp_path / "run", {}, events=None)
    assert RunKind.of(result).schedule.changes.tolist() == [2, 3]

    (tmp_path / "run" / "case.toml").unlink()
    assert "case.toml no longer loads" in ParsedPage(ft.report(result.folder)).text
