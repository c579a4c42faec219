"""Events with `when` and `stop`, measures, and frames at chosen times."""

import numpy as np
import pytest
from running import cli, succeeded

import fem_tumour as ft

CASE = """
[parameters]
off = 0.2
[species.n]
diffusion = 0.1
reaction = "n*(1 - n) - 2*(dose == 1)*n"
[compartments]
dose = {}
[[events]]
when = "mean(n) > 0.8"
set = { dose = 1 }
[[events]]
when = "mean(n) < off"
set = { dose = 0 }
[measures]
size = "total(n > 0.5)"
edge = { probe = "n + x^2", at = [0.25] }
[domain]
shape = "interval"
size = 2
cells = 32
[initial]
n = 0.5
dose = 0
[time]
end = 6
save_at = [1, 2]
"""
# Logistic growth from 0.5 to 0.8, a fall at the rate -n (1 + n) to 0.2, and growth back to 0.8.
SWITCHES = np.cumsum(np.log([4, 6 / 2.25, 16]))
RTOL = ft.Solver().relative_tolerance


@pytest.fixture
def case(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(CASE)
    return path


def run(case, out=None, resume=False, **settings):
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return ft.run(ft.load_case(case, overrides), out, resume=resume, quiet=True)


def actions(result):
    events = result.summary["events"]
    return [event["index"] for event in events], [event["t"] for event in events]


@pytest.mark.parametrize("solver", [{}, {"method": "auto"}, {"accuracy": 0.01}])
def test_a_therapy_switches_when_the_closed_form_says(case, solver):
    result = run(case, solver=solver)
    assert actions(result) == ([0, 1, 0], pytest.approx(SWITCHES, rel=RTOL))
    assert result.summary["resolution"]["verdict"] == "resolved"
    assert result.summary["species"]["n"]["balance"] < 1e-6

    table = result.diagnostics
    assert table["t"].tolist() == [0, 1, 2, 6]
    assert table["dose"].tolist() == [0, 0, 1, 1]
    assert table["size"].tolist() == [0, 2, 0, 0]
    assert table["edge"] == pytest.approx(table["n_max"] + 0.25**2, abs=2e-3)


@pytest.mark.parametrize("solver", [{}, pytest.param({"accuracy": 0.01}, marks=pytest.mark.long)])
def test_a_run_resumes_on_other_ranks_in_the_middle_of_a_dose(case, tmp_path, solver):
    out = tmp_path / "out"
    run(case, out, solver=solver, time__end=2)
    settings = [word for key in solver for word in ("--set", f"solver.{key}={solver[key]}")]
    succeeded(cli("run", case, "--out", out, "--resume", *settings, ranks=2))
    assert actions(ft.load_result(out)) == ([0, 1, 0], pytest.approx(SWITCHES, rel=RTOL))


@pytest.mark.parametrize("solver", [{}, {"accuracy": 0.01}])
def test_a_stop_ends_the_run_with_a_frame_and_for_good(case, tmp_path, solver):
    for resume in (False, True):
        result = run(case, tmp_path / "out", resume, events__1__stop=True, solver=solver)
        assert result.summary["status"] == "finished"
        assert result.times == pytest.approx([0, 1, 2, SWITCHES[1]], rel=RTOL)
        assert result["n"] == pytest.approx(0.2, abs=1e-6)


def test_events_at_one_instant_cause_each_other_and_are_listed_in_order(case):
    events = [
        {"when": "dose == 1", "set": {"n": "n/total(n)"}},
        {"when": "mean(n) > 0.1", "set": {"dose": 1}},
        {"when": "(t > 0.3)*(dose > 0)*(off > 0)", "set": {"dose": 0}},
        {"at": [1.5, 3], "stop": True},
    ]
    result = run(case, events=events, initial__n="1 + x")
    assert actions(result) == ([1, 0, 2, 3], [0, 0, 0.3, 1.5])
    assert result.diagnostics["n_mass"][0] == pytest.approx(1)
    assert result.times.tolist() == [0, 1, 1.5]


def test_a_condition_that_chatters_ends_the_run(case):
    with pytest.raises(ft.RunError, match=r"events\[0\] chatters: by t = 1\.38629"):
        run(case, parameters__off=0.8)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time__save_every": 1}, "takes the place of time.save_every"),
        ({"time__save_at": [7]}, "after time.end"),
        ({"time__save_at": [-1]}, "starts at t = 0"),
    ],
)
def test_times_that_cannot_be_kept_are_refused(case, settings, message):
    with pytest.raises(ft.InputError, match=message):
        run(case, **settings)
