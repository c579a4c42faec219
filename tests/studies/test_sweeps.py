"""Sweeps, checked against closed forms and the paper's onsets."""

import csv
import json
import os
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from command_in_process import cli_in_process
from PIL import Image
from running import cli, command, refused, succeeded

import fem_tumour as ft
from fem_tumour.case.overrides import setting_values
from fem_tumour.plotting.sweeps import plot_sweep

# n' = a n + b n^2 from n = 1, which blows up where b is large.
CASE = """
parameters = { D = 1, s = 0, a = 1, b = -1 }
domain = { shape = "interval", size = 2, cells = 8 }
species.n = { diffusion = "D", reaction = "s + a*n + b*n^2" }
initial.n = 1
time = { end = 1, save_every = 0.5 }
"""
# A point takes millions of steps, or else one.
SLOW = ["--set", "solver.method=bdf2", "--vary", "solver.dt=1e-7,0.5,2e-7"]


def exact(a, b, t=1):
    return 1 / ((1 + b / a) * np.exp(-a * t) - b / a)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path


@pytest.fixture
def without_plot(monkeypatch):
    """For tests of something else: the plot takes longer than their runs."""
    monkeypatch.setattr("fem_tumour.plotting.sweeps.plot_sweep", lambda *_: None)


def swept(folder, *options, case="case.toml"):
    return cli_in_process("sweep", case, "--out", "out", *options, cwd=folder)


def swept_on_two_ranks(folder, *options, case="case.toml"):
    return cli("sweep", case, "--out", "out", *options, cwd=folder, ranks=2)


def table(folder):
    with open(folder / "out/sweep.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(rows, column):
    return [float(row[column]) for row in rows]


def summaries(folder):
    return folder.glob("out/points/*/summary.json")


def modification_times(folder):
    return {path: path.stat().st_mtime_ns for path in summaries(folder)}


def statuses(folder):
    return sorted(json.loads(path.read_text())["status"] for path in summaries(folder))


@contextmanager
def started(folder, *options, ranks=1):
    """A sweep in the background."""
    words = command("sweep", "case.toml", "--out", "out", *options, ranks=ranks)
    with subprocess.Popen(
        words, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_for_statuses(folder, *expected):
    deadline = time.monotonic() + 240
    while statuses(folder) != list(expected):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_grid_is_right_keeps_its_good_points_and_later_runs_only_what_is_missing(folder):
    # The last value of a has a letter O in it.
    grid = ["--vary", "parameters.a=1,max(2, 0),1O", "--vary", "parameters.b=-3,5"]
    refused(swept(folder, *grid, "--jobs", 1), "4 of 6 points", "n blows up", status=1)

    rows = table(folder)
    assert [row["status"] for row in rows] == ["finished", "failed"] * 2 + ["refused"] * 2
    expected = [exact(1, -3), exact(2, -3)]
    assert numbers([rows[0], rows[2]], "n_max") == pytest.approx(expected, rel=1e-3)
    assert rows[2]["parameters.a"] == "max(2, 0)"
    assert rows[2]["value of parameters.a"] == "2.0"
    assert {"n_amplitude", "wavelength", "period", "foci_count"} <= rows[0].keys()
    assert "operator is missing" in rows[4]["message"]
    assert not rows[1]["n_max"]
    assert np.asarray(Image.open(folder / "out/sweep.png").convert("L")).std() > 10

    before = modification_times(folder)
    vary = {"parameters.b": np.array([-3, -0.5]), "parameters.a": [1.0, "max(2,0)"]}
    sweep = ft.sweep(folder / "case.toml", vary, folder / "out", jobs=1, quiet=True)

    expected = 2 * exact(a=np.array([1, 2]), b=np.array([[-3], [-0.5]]))
    assert sweep["n_mass"] == pytest.approx(expected, rel=1e-3)
    assert sweep.result(1, 0).case.model.constants["b"] == -0.5
    assert not sweep.failures
    after = modification_times(folder)
    assert len(after) == 6
    assert after.items() >= before.items()


@pytest.mark.long
def test_a_changed_mesh_is_noticed_and_two_ranks_analyse_its_one_point(folder, without_plot):
    (folder / "paper.toml").write_text('domain.file = "tissue.msh"')
    options = ["--vary", "domain.scale=0.5", "--stability"]

    # The longest wave on a rectangle is twice its length.
    ft.build_mesh(ft.Rectangle((1, 1), mesh_size=0.2), folder / "tissue.msh")
    succeeded(swept_on_two_ranks(folder, *options, case="paper.toml"))
    assert numbers(table(folder), "onset_wavelength") == pytest.approx([1], rel=1e-3)

    (folder / "tissue.msh").unlink()
    ft.build_mesh(ft.Rectangle((3, 1), mesh_size=0.3), folder / "tissue.msh")
    succeeded(swept(folder, *options, case="paper.toml"))
    assert numbers(table(folder), "onset_wavelength")[0] > 2


def test_a_changed_case_is_never_answered_from_the_old_one(folder, caplog, without_plot):
    model = ft.load_case(folder / "case.toml").model
    for end in (1, 2):
        case = ft.Case(model, ft.Interval(2, 8), initial={"n": 1}, end=end, save_every=end)
        sweep = ft.sweep(case, {"parameters.b": [-3]}, folder / "out", quiet=True)
        assert sweep["n_max"] == pytest.approx([exact(1, -3, end)], rel=1e-3)
    assert "points of another case or other values (1)" in caplog.text


def test_two_ranks_share_the_points(folder):
    grid = ["--vary", "parameters.b=-4:-1:4", "--vary", "domain.cells=[4],[8]"]
    done = succeeded(swept_on_two_ranks(folder, *grid))
    assert done.stderr.count(": finished.") == 8
    assert done.stdout.count("Finished") == 1

    rows = table(folder)
    expected = exact(1, np.repeat([-4, -3, -2, -1], 2))
    assert numbers(rows, "n_max") == pytest.approx(expected, rel=1e-3)
    results = [ft.load_result(folder / "out" / row["folder"]) for row in rows]
    assert [result.summary["cells"] for result in results] == [4, 8] * 4


@pytest.mark.long
def test_workers_compile_once_between_them(folder, monkeypatch, without_plot):
    # An empty cache, and a compiler that keeps a list of its calls.
    compiler = folder / "cc"
    real_compiler = os.environ.get("CC", "cc")
    compiler.write_text(f'#!/bin/sh\necho "$@" >> {folder}/calls\nexec {real_compiler} "$@"\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    monkeypatch.setenv("FEM_TUMOUR_CACHE", str(folder / "cache"))

    succeeded(swept(folder, "--vary", "parameters.b=-3,-2,-1", "--jobs", 3))
    assert (folder / "calls").read_text().count("kernel.c") == 1
    assert len(list(folder.glob("cache/*/kernel.c"))) == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("ranks", "options", "sent"),
    [(1, ["--jobs", 2], signal.SIGINT), (2, [], signal.SIGTERM)],
    ids=["workers", "ranks"],
)
def test_an_interrupted_sweep_saves_its_table_and_checkpoints(folder, ranks, options, sent):
    with started(folder, *SLOW, *options, ranks=ranks) as process:
        wait_for_statuses(folder, "finished", "running", "running")
        process.send_signal(sent)
        _, errors = process.communicate(timeout=120)

    assert process.returncode != 0
    assert "Traceback" not in errors
    assert errors.count("error: interrupted with 1 of 3 points finished") == 1, errors
    assert [row["status"] for row in table(folder)] == ["missing", "finished", "missing"]
    assert statuses(folder) == ["finished", "interrupted", "interrupted"]


def test_a_worker_that_dies_costs_one_point_and_no_worker_outlives_a_killed_sweep(folder):
    with started(folder, *SLOW, "--jobs", 1) as process:
        wait_for_statuses(folder, "running")
        (worker,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        os.kill(int(worker), signal.SIGKILL)
        wait_for_statuses(folder, "finished", "running", "running")

        process.kill()
        wait_for_statuses(folder, "finished", "interrupted", "running")
        assert "1e-07: failed. its process was killed" in process.stderr.read()


def test_a_sweep_of_the_stability_gives_the_known_onsets(folder):
    (folder / "paper.toml").write_text('domain = { shape = "interval", size = 10 }')
    grid = ["--vary", "parameters.σ1=0,0.25,0.5,1", "--vary", "parameters.sigma0=0.1,0.4"]
    options = ["--set", "parameters.xi=15", "--stability"]
    succeeded(swept(folder, *grid, *options, case="paper.toml"))

    rows = table(folder)
    coexisting = rows[::2]
    assert numbers(coexisting, "onset") == pytest.approx([35.714, 18.499, 12.479, 9.452], abs=1e-3)
    assert [rate > 0 for rate in numbers(coexisting, "growth")] == [False, False, True, True]
    assert rows[1]["kind"] == "tumour-free"
    assert rows[1]["onset"] == ""
    assert float(rows[1]["v_eq"]) == pytest.approx(0.4 / 0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--vary parameters.c=1,2", ["case.toml", "parameters.c"]),
        ("--vary parameters.a", ["KEY=VALUE"]),
        ("--vary parameters.a=1,,2", ["empty"]),
        ("--vary parameters.a=1,1.0", ["same case"]),
        ("--vary parameters.a=1 --vary parameters.a=2", ["twice"]),
        ("--vary parameters.a=1,2 --set parameters.a=3", ["both set and varied"]),
        ("--vary parameters.a=1,2 --set parameters.α=3 --vary Parameters.alpha=1", ["both set"]),
        ("--vary time.end=1,2 --stability", ["time.end does nothing"]),
        ("--vary parameters.a=0:1:1e12", ["FEM_TUMOUR_MAX_SWEEP_POINTS"]),
        ("--vary parameters.a=0:1:1000 --vary parameters.b=0:1:1000", ["1,000,000 points"]),
        ("--vary parameters.a=1,2 --jobs 0", ["jobs"]),
        ("--vary boundary.top.n.value=1,2 --jobs 1", ["top", "left, right"]),
    ],
    ids=str,
)
def test_a_sweep_that_cannot_work_is_refused_and_leaves_no_folder(folder, options, words):
    refused(swept(folder, *options.split()), *words)
    assert not (folder / "out").exists()


def test_a_table_that_no_sweep_wrote_is_kept(folder):
    (folder / "sweep.csv").write_text("mine")
    with pytest.raises(ft.InputError, match="would be lost"):
        ft.sweep(folder / "case.toml", {"parameters.a": [1]}, folder)
    assert (folder / "sweep.csv").read_text() == "mine"


def test_commas_inside_a_value_do_not_split_it():
    text = '1, [8,8],pulse(t,1,2), "a,b",{default=1,core=2},−2,bdf'
    expected = [1, [8, 8], "pulse(t,1,2)", "a,b", {"default": 1, "core": 2}, -2, "bdf"]
    assert setting_values(text, "") == expected


def test_a_plot_sorts_its_values_and_draws_the_longest_key_along_x():
    values = np.array([[30.0, 10, 20], [3, 1, 2]])
    figure = plot_sweep({"flux": ["$a", "b"], "xi": [3, 1, 2]}, {"size": values}, values < 0)
    first, second = figure.axes[0].lines[:2]
    assert first.get_xydata().tolist() == [[1, 10], [2, 20], [3, 30]]
    assert second.get_xydata().tolist() == [[1, 1], [2, 2], [3, 3]]


def test_a_map_sorts_its_values():
    axes = {"a": [5, 4, 3, 2, 1], "b": [10, 20, 30, 40, 50, 60]}
    sums = np.add.outer(axes["a"], axes["b"]).astype(float)
    figure = plot_sweep(axes, {"sum": sums}, sums < 0)
    assert figure.axes[0].collections[0].get_array().tolist() == sums[::-1].tolist()
