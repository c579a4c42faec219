"""A wrong model is refused before any work. One that goes wrong later says when and where."""

import re

import numpy as np
import pytest
from cases import settings
from running import cli, refused

import fem_tumour as ft

CASE = """
parameters = { D = 0, s = 0, a = 0, b = 0 }
domain = { shape = "interval", size = 2, cells = 8 }
species.n = { diffusion = "D", reaction = "s + a*n + b*n^2" }
initial.n = 1
time = { end = 3, save_every = 0.2 }
"""
METHODS = [
    {},
    {"solver.assembly": "ufl"},
    {"solver.method": "auto"},
    {"solver.method": "backward-euler", "solver.dt": 0.002},
    {"solver.method": "bdf2", "solver.dt": 0.01},
    {"solver.method": "euler", "solver.euler_safety": 0.005},
]


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"species.n.reaction": "s + a*n + b*m"}, ["species.n.reaction", "m is not defined"]),
        ({"parameters.rate": 2}, ["parameters.rate", "uses"]),
        ({"parameters.a": "2*b", "parameters.b": "a"}, ["circular", "b -> a"]),
        ({"parameters.a": "n"}, ["parameters.a cannot depend on n"]),
        ({"parameters.n": 1}, ["parameters.n", "also the name of a species"]),
        ({"species.t": {}}, ["t has a fixed meaning"]),
        ({"species.Inf": {}}, ["Inf has a fixed meaning"]),
        ({"species.Seed": {}}, ["species.Seed"]),
        ({"species.n.taxis.c": 1}, ["species.n.taxis.c", "no such species"]),
        ({"species.n.difusion": 1}, ["species.n.difusion", "Did you mean diffusion?"]),
        ({"parameters.D": "1 - t"}, ["species.n.diffusion", "negative"]),
        ({"parameters.s": "log(x - 1)"}, ["species.n.reaction", "finite"]),
        ({"parameters.s": "sqrt(1 - t)"}, ["species.n.reaction", "at t = 1.5", "finite"]),
        ({"parameters.s": "pulse(t, 2, 1)"}, ["parameters.s", "ends before it starts"]),
        ({"parameters.s": "pulse(t, x, 2)"}, ["parameters.s", "from place to place"]),
        ({"parameters.s": "pulse(t, 2, 2 + 1e-15)"}, ["parameters.s", "too short"]),
        ({"parameters.s": {"stroma": 1, "default": 0}}, ["parameters.s.stroma", "no region"]),
        ({"boundary.top.n.value": 1}, ["top", "left, right"]),
        ({"boundary.left.m.value": 1}, ["boundary.left.m", "no such species"]),
        ({"boundary.left.n.value": -1}, ["boundary", "negative"]),
        ({"boundary.left.n.influx": "1/x"}, ["boundary.left.n.influx", "finite"]),
        ({"boundary.left.n": {"value": 1, "influx": 1}}, ["boundary.left.n", "not both"]),
        ({"boundary.left.n.value": 1, "boundary.boundary.n.value": 2}, ["overlap"]),
        ({"events": [{"at": [1, 1], "set": {"n": 0}}]}, ["events[0].at", "once"]),
        ({"events": [{"at": -1, "set": {"n": 0}}]}, ["events[0].at", "0 or later"]),
        ({"events": [{"at": "x", "set": {"n": 0}}]}, ["events[0].at cannot depend on x"]),
        ({"events": [{"at": 1, "set": {"a": 0}}]}, ["events[0].set.a", "no such species"]),
        (
            {"events": [{"at": 1, "set": {"n": "n*f"}}], "parameters.f": {"core": 0}},
            ["parameters.f.core"],
        ),
        ({"initial.n": "x - 1"}, ["initial.n", "x = 0.125", "negative"]),
    ],
    ids=str,
)
def test_a_wrong_model_is_refused_at_its_place_and_leaves_no_folder(case, change, words):
    with pytest.raises(ft.InputError) as error:
        ft.run(ft.load_case(case, change), case.parent / "out")
    assert all(word in str(error.value) for word in words), error.value
    assert not (case.parent / "out").exists()


def failure_of(case, changes):
    """The message of a run that fails. Its output is in the folder `out`, beside the case."""
    with pytest.raises(ft.RunError) as error:
        ft.run(ft.load_case(case, changes), case.parent / "out", quiet=True)
    return str(error.value)


def assert_ends(case, message, cause, when, slack=0.01):
    """The run names the cause, the last cell and the time, and keeps its sound frames."""
    assert re.search(rf"\bn {cause} at .*x = 1.875", message), message
    assert float(re.search(r"t = ([\d.]+)", message)[1]) == pytest.approx(when, rel=slack)

    result = ft.load_result(case.parent / "out")
    assert result.summary["status"] == "failed"
    assert cause in result.summary["message"]
    assert result.times == pytest.approx(np.arange(0, when, 0.2))
    assert np.isfinite(result.frames("n")).all()
    assert result.frames("n").min() >= 0


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_species_driven_negative_ends_the_run_where_it_runs_out(case, method):
    message = failure_of(case, {"initial.n": "3 - x", "parameters.s": -1} | method)
    assert_ends(case, message, "goes negative", when=1.125)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_blow_up_ends_the_run_where_and_when_it_happens(case, method):
    message = failure_of(case, {"initial.n": "x", "parameters.b": 1} | method)
    assert_ends(case, message, "blows up", when=1 / 1.875, slack=0.05 if method else 0.001)


def test_a_failure_on_one_of_two_ranks_gives_one_message_and_keeps_the_frames(case):
    changes = settings("initial.n=x", "parameters.b=1")
    done = cli("run", case, "--out", "out", *changes, "--quiet", cwd=case.parent, ranks=2)
    refused(done, status=1)
    assert_ends(case, done.stderr, "blows up", when=1 / 1.875)


def test_an_event_that_takes_more_than_there_is_ends_the_run(case):
    message = failure_of(case, {"events": [{"at": 0.5, "set": {"n": "n - (x > 1.8)*2"}}]})
    assert re.search(r"events\[0\].set.n at t = 0.5 is -1 at .*x = 1.875", message), message
    assert ft.load_result(case.parent / "out").times == pytest.approx([0, 0.2, 0.4])


def test_a_reaction_that_jumps_with_its_own_species_is_pointed_out(case):
    change = {"species.n.reaction": "s + a*n + b*(n > 2)", "parameters.s": 1, "parameters.b": 1}
    result = ft.run(ft.load_case(case, change), quiet=True)
    assert result["n"] == pytest.approx(6, rel=1e-3)
    assert "jumps with n > 2" in result.summary["warnings"][0]
