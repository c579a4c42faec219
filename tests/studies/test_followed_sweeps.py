"""Followed sweeps and the diagrams of sweeps, checked against closed forms."""

import shutil

import numpy as np
import pytest
from command_in_process import cli_in_process
from pytest import approx
from running import cli, refused

import fem_tumour as ft
from fem_tumour.plotting.phase_diagram import plot_phases
from fem_tumour.studies.sweep.settling import settling, with_hysteresis

# On two cells, a steady n = (a, -a) has m = n/30 and (r - 1) a + a^3 - a^5 = 0. So the pattern
# starts at r = 1, and lasts down to r = 3/4. The second species holds the mean of n at 0.
QUINTIC = """
parameters = { r = 1 }
domain = { shape = "interval", size = 2, cells = 2 }
species.n = { diffusion = 0.45, reaction = "r*n + n^3 - n^5 - 3*m", signed = true }
species.m = { diffusion = 145, reaction = "10*(n - m)", signed = true }
initial = { n = "0.1*(x - 1)", m = "0.1*(x - 1)" }
time = { end = 200, save_at = [110, 125, 140, 160, 180] }
"""
# n' = b n^2 from n = 1 blows up once the b of all runs add up to 1.
BLOW_UP = """
parameters = { b = 0 }
domain = { shape = "interval", size = 2, cells = 2 }
species.n = { diffusion = 1, reaction = "b*n^2" }
initial.n = 1
time = { end = 1, save_every = 1 }
"""


@pytest.fixture
def drawn(monkeypatch):
    """The figures of the diagrams. They are not rendered, which takes longer than the runs."""
    figures = []
    monkeypatch.setattr("fem_tumour.plotting.sweeps.plot_sweep", lambda *_: None)
    for module in ("bifurcation", "phase_diagram"):
        monkeypatch.setattr(
            f"fem_tumour.plotting.{module}.saved", lambda figure, _: figures.append(figure)
        )
    return figures


def case_file(folder, text):
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def lines_of(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.long
def test_the_two_legs_show_the_hysteresis_of_a_quintic_and_a_second_call_resumes(tmp_path, drawn):
    case = case_file(tmp_path, QUINTIC)
    vary = {"parameters.r": [0.5, "9/10", 1.2]}
    sweep = ft.sweep(case, vary, tmp_path / "out", follow=True, quiet=True)

    middle, top = np.sqrt(0.5 + np.sqrt(np.array([0.9, 1.2]) - 0.75))
    expected = np.array([[0, 0, top], [0, middle, top]])
    assert sweep["n_late_amplitude"] == approx(expected, abs=1e-3)
    assert sweep["settled"].all()
    assert sweep["hysteresis"].tolist() == 2 * [[0, 1, 0]]
    # The flat end gets a new seed, and the pattern is handed on as it is.
    assert sweep.result(0, 2).frame(0)["n"] == approx([-5e-4, 5e-4], rel=0.01)
    assert sweep.result(1, 1).frame(0)["n"] == approx(sweep.result(1, 2)["n"], rel=1e-12)

    axes = drawn[0].axes[0]
    assert lines_of(axes)["down"] == approx(
        np.column_stack([[0.5, 0.9, 1.2], expected[1]]), abs=1e-3
    )
    assert [patch.get_label() for patch in axes.patches] == ["hysteresis"]

    kept = sweep.result(0, 2).folder / "summary.json"
    written = kept.stat().st_mtime_ns
    shutil.rmtree(sweep.result(1, 1).folder)
    again = ft.sweep(case, vary, tmp_path / "out", follow=True, quiet=True)
    assert again["n_late_amplitude"] == approx(sweep["n_late_amplitude"])
    assert kept.stat().st_mtime_ns == written


def test_the_papers_model_keeps_its_pattern_below_a_subcritical_onset(tmp_path, drawn):
    model = ft.TumourImmune(d1=0.5, alpha=0.05, gamma=5)
    line = ft.Interval(1, 24)
    solver = ft.Solver(taxis_flux="exponential", rtol=1e-7)
    case = ft.Case(model, line, end=800, save_at=[450, 500, 550, 650, 700], solver=solver)
    vary = {"parameters.xi": ["0.98*xi_c", "1.06*xi_c"]}
    sweep = ft.sweep(case, vary, tmp_path, follow=True, quiet=True)

    up, down = sweep["v_late_amplitude"]
    assert up[0] < 1e-5 < 1 < down[0] < down[1] == approx(up[1], rel=1e-3)
    assert sweep["hysteresis"][0].tolist() == [1, 0]

    onset = ft.stability.onset(model, line)
    xi, amplitude = lines_of(drawn[0].axes[1])["predicted unstable branch, extrapolated"][1:].T
    assert amplitude == approx(onset.branch.amplitude["v"] * np.sqrt(1 - xi / onset.value), 1e-4)


def test_a_failed_run_ends_the_chain(tmp_path, drawn):
    case = case_file(tmp_path, BLOW_UP)
    sweep = ft.sweep(case, {"parameters.b": [0.25, 0.5]}, tmp_path / "out", follow=True, quiet=True)

    assert sweep["status"].tolist() == [["finished", "finished"], ["missing", "failed"]]
    # The second run starts from a flat end, and its seed adds no mass.
    assert sweep.result(0, 1).diagnostics["n_mass"][0] == approx(sweep["n_mass"][0, 0], rel=1e-12)
    assert sweep["n_mass"][0] == approx([2 / 0.75, 2 / 0.25], rel=0.01)
    assert "comes after leg = down, parameters.b = 0.5" in sweep["message"][1, 0]
    assert {"up, not settled", "did not finish"} <= lines_of(drawn[0].axes[0]).keys()


T = np.linspace(0, 100, 401)


@pytest.mark.parametrize(
    ("amplitude", "settled", "decayed"),
    [
        (0.3 + 0 * T, True, False),
        (0.3 * abs(np.sin(T)), True, False),
        (0.01 * np.exp(-0.1 * T), True, True),
        (0.01 * np.exp(-0.002 * T), False, False),
        (1e-9 * np.exp(0.1 * T), False, False),
    ],
    ids=["steady", "standing", "decayed", "fading", "small but growing"],
)
def test_settling_is_told_from_slow_change(amplitude, settled, decayed):
    columns = {"t": T, "n_amplitude": amplitude, "n_min": 1 - amplitude, "n_max": 1 + amplitude}
    row = settling(columns, ["n"])
    assert (row["settled"], row["decayed"]) == (settled, decayed)


def test_a_run_that_lags_is_no_hysteresis():
    flat = {"settled": True, "decayed": True}
    fading = {"settled": False, "decayed": False}
    assert [row["hysteresis"] for row in with_hysteresis([flat, fading])] == [None, None]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["parameters.b=1,2", "--stability"], "simulates nothing"),
        (["parameters.b=1,2", "--jobs", "2"], "jobs does nothing"),
        (["parameters.b=1,2", "--vary", "time.end=1,2"], "one parameter"),
        (["domain.size=1,2"], "domain.size is none"),
        (["parameters.b=2,1"], "rising"),
        (["parameters.b=2"], "two or more"),
        (["parameters.b=1,x"], "varies in place or time"),
        (["parameters.b=1,nonsense"], "cannot pass"),
    ],
)
def test_what_cannot_be_followed_is_refused(tmp_path, options, words):
    case = case_file(tmp_path, BLOW_UP)
    done = cli_in_process(
        "sweep", case, "--out", "out", "--follow", "--vary", *options, cwd=tmp_path
    )
    refused(done, words)
    assert not (tmp_path / "out").exists()


def test_following_is_refused_under_mpirun(tmp_path):
    options = ["--out", "out", "--follow", "--vary", "parameters.b=1,2"]
    refused(cli("sweep", case_file(tmp_path, BLOW_UP), *options, cwd=tmp_path, ranks=2), "mpirun")


def test_each_name_of_a_phase_diagram_lies_at_its_own_values(drawn):
    shapes = np.array([["spots", "holes"], ["uniform", ""], ["uniform", "spots"]])
    motions = np.array([["", "travelling"], ["", ""], ["", ""]])
    plot_phases(
        {"a": [3, 1, 2], "b": [20, 10]},
        shapes=shapes,
        motions=motions,
        is_resolved=shapes != "holes",
        failed=shapes == "",
        plane=None,
    )

    axes = drawn[0].axes[0]
    marks = {label: points.tolist() for label, points in lines_of(axes).items()}
    assert marks == {
        "travelling": [[3, 10]],
        "not resolved": [[3, 10]],
        "did not finish": [[1, 10]],
    }
    patches = drawn[0].legends[0].get_patches()
    name_of = {patch.get_facecolor()[:3]: patch.get_label() for patch in patches}
    tiles = [[name_of[tuple(tile)] for tile in row] for row in axes.collections[0].get_array()]
    assert tiles == [["no name", "spots", "holes"], ["uniform", "uniform", "spots"]]
