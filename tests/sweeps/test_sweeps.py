"""Sweeps, checked against closed forms and the paper's onsets."""

import csv
import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from running import ROOT, cli, command, refused, succeeded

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


def table(folder):
    with open(folder / "out/sweep.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("out/points/*/summary.json")}


@contextmanager
def started(folder, *options, ranks=1):
    words = command("sweep", "case.toml", "--out", "out", *options, ranks=ranks)
    with subprocess.Popen(
        words, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def statuses(folder):
    return sorted(
        json.loads(path.read_text())["status"] for path in folder.glob("out/points/*/summary.json")
    )


def test_a_grid_is_right_keeps_its_good_points_and_later_runs_only_what_is_missing(folder):
    options = ["sweep", "case.toml", "--out", "out", "--vary", "parameters.a=1,max(2, 0),1O"]
    refused(
        cli(*options, "--vary", "parameters.b=-3,5", cwd=folder),
        "4 of 6 points",
        "n blows up",
        status=1,
    )
    rows = table(folder)
    assert [row["status"] for row in rows] == [
        "finished",
        "failed",
        "finished",
        "failed",
        "refused",
        "refused",
    ]
    assert [float(row["n_max"]) for row in rows[:3:2]] == pytest.approx(
        [exact(1, -3), exact(2, -3)], rel=1e-3
    )
    assert (rows[2]["parameters.a"], rows[2]["value of parameters.a"]) == ("max(2, 0)", "2.0")
    assert {"n_amplitude", "wavelength", "period", "foci_count"} <= rows[0].keys()
    assert "operator is missing" in rows[4]["message"] and not rows[1]["n_max"]
    assert np.asarray(Image.open(folder / "out/sweep.png").convert("L")).std() > 10

    before = stamps(folder)
    vary = {"parameters.b": np.array([-3, -0.5]), "parameters.a": [1.0, "max(2,0)"]}
    sweep = ft.sweep(folder / "case.toml", vary, folder / "out", jobs=1, quiet=True)
    assert sweep["n_mass"] == pytest.approx(
        2 * exact(np.array([1, 2]), np.array([[-3], [-0.5]])), rel=1e-3
    )
    assert sweep.result(1, 0).case.model.constants["b"] == -0.5 and not sweep.failures
    assert len(stamps(folder)) == 6 and stamps(folder).items() >= before.items()


def test_a_changed_mesh_is_noticed_and_two_ranks_analyse_its_one_point(folder):
    (folder / "paper.toml").write_text('domain.file = "tissue.msh"')
    options = ["--vary", "domain.scale=0.5", "--stability", "--out", "out"]
    wavelengths = []
    for ranks, mesh in ((2, "two_layers"), (1, "lobed_section")):
        shutil.copy(ROOT / f"meshes/{mesh}.msh", folder / "tissue.msh")
        succeeded(cli("sweep", "paper.toml", *options, cwd=folder, ranks=ranks))
        wavelengths.append(float(table(folder)[0]["onset_wavelength"]))
    # The longest wave on a square is twice its side.
    assert wavelengths[0] == pytest.approx(1, rel=1e-3) and wavelengths[1] > 2


def test_a_changed_case_is_never_answered_from_the_old_one(folder, caplog):
    model = ft.load_case(folder / "case.toml").model
    for end in (1, 2):
        case = ft.Case(model, ft.Interval(2, 8), initial={"n": 1}, end=end)
        sweep = ft.sweep(case, {"parameters.b": [-3]}, folder / "out", quiet=True)
        assert sweep["n_max"] == pytest.approx([exact(1, -3, end)], rel=1e-3)
    assert "points of another case or other values (1)" in caplog.text


def test_two_ranks_share_the_points(folder):
    options = ["--vary", "parameters.b=-4:-1:4", "--vary", "domain.cells=[4],[8]", "--out", "out"]
    done = succeeded(cli("sweep", "case.toml", *options, cwd=folder, ranks=2))
    assert done.stderr.count(": finished.") == 8 and done.stdout.count("Finished") == 1
    rows = table(folder)
    assert [float(row["n_max"]) for row in rows] == pytest.approx(
        exact(1, np.repeat([-4, -3, -2, -1], 2)), rel=1e-3
    )
    assert [ft.load_result(folder / "out" / row["folder"]).summary["cells"] for row in rows] == [
        4,
        8,
    ] * 4


def test_workers_compile_once_between_them(folder):
    # An empty cache, and a compiler that keeps a list of its calls.
    compiler = folder / "cc"
    compiler.write_text(
        f'#!/bin/sh\necho "$@" >> {folder}/calls\nexec {os.environ.get("CC", "cc")} "$@"\n'
    )
    compiler.chmod(0o755)
    options = ["--vary", "parameters.b=-3,-2,-1", "--jobs", 3, "--out", "out"]
    succeeded(
        cli(
            "sweep",
            "case.toml",
            *options,
            cwd=folder,
            env={"CC": compiler, "FEM_TUMOUR_CACHE": folder / "c"},
        )
    )
    assert (
        (folder / "calls").read_text().count("kernel.c")
        == len(list(folder.glob("c/*/kernel.c")))
        == 1
    )


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_an_interrupted_sweep_saves_its_table_and_checkpoints(folder, ranks, number):
    with started(folder, *SLOW, *["--jobs", 2] * (ranks == 1), ranks=ranks) as process:
        wait_until(lambda: statuses(folder) == ["finished", "running", "running"])
        process.send_signal(number)
        errors = process.communicate(timeout=120)[1]
    assert process.returncode != 0 and "Traceback" not in errors
    assert errors.count("error: interrupted with 1 of 3 points finished") == 1, errors
    assert [row["status"] for row in table(folder)] == ["missing", "finished", "missing"]
    assert statuses(folder) == ["finished", "interrupted", "interrupted"]


def test_a_worker_that_dies_costs_one_point_and_no_worker_outlives_a_killed_sweep(folder):
    with started(folder, *SLOW, "--jobs", 1) as process:
        wait_until(lambda: statuses(folder) == ["running"])
        (worker,) = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        os.kill(int(worker), signal.SIGKILL)
        wait_until(lambda: statuses(folder) == ["finished", "running", "running"])
        process.kill()
        wait_until(lambda: statuses(folder) == ["finished", "interrupted", "running"])
        assert "1e-07: failed. its process was killed" in process.stderr.read()


def test_a_sweep_of_the_stability_gives_the_known_onsets(folder):
    (folder / "paper.toml").write_text('domain = { shape = "interval", size = 10 }')
    options = [
        "--vary",
        "parameters.σ1=0,0.25,0.5,1",
        "--vary",
        "parameters.sigma0=0.1,0.4",
        "--set",
        "parameters.xi=15",
    ]
    succeeded(cli("sweep", "paper.toml", *options, "--stability", "--out", "out", cwd=folder))
    rows = table(folder)
    assert [float(row["onset"]) for row in rows[::2]] == pytest.approx(
        [35.714, 18.499, 12.479, 9.452], abs=1e-3
    )
    assert [float(row["growth"]) > 0 for row in rows[::2]] == [False, False, True, True]
    assert (rows[1]["kind"], rows[1]["onset"], float(rows[1]["v_eq"])) == (
        "tumour-free",
        "",
        pytest.approx(0.4 / 0.3),
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "parameters.c=1,2"], ["case.toml", "parameters.c"]),
        (["--vary", "parameters.a"], ["KEY=VALUE"]),
        (["--vary", "parameters.a=1,,2"], ["empty"]),
        (["--vary", "parameters.a=1,1.0"], ["same case"]),
        (["--vary", "parameters.a=1", "--vary", "parameters.a=2"], ["twice"]),
        (["--vary", "parameters.a=1,2", "--set", "parameters.a=3"], ["both set and varied"]),
        (
            [
                "--vary",
                "parameters.a=1,2",
                "--set",
                "parameters.α=3",
                "--vary",
                "Parameters.alpha=1",
            ],
            ["both set"],
        ),
        (["--vary", "time.end=1,2", "--stability"], ["time.end does nothing"]),
        (["--vary", "parameters.a=0:1:1e12"], ["FEM_TUMOUR_MAX_SWEEP_POINTS"]),
        (
            ["--vary", "parameters.a=0:1:1000", "--vary", "parameters.b=0:1:1000"],
            ["1,000,000 points"],
        ),
        (["--vary", "parameters.a=1,2", "--jobs", 0], ["jobs"]),
        (["--vary", "boundary.top.n.value=1,2", "--jobs", 1], ["top", "left, right"]),
    ],
    ids=str,
)
def test_a_sweep_that_cannot_work_is_refused_and_leaves_no_folder(folder, options, words):
    refused(cli("sweep", "case.toml", "--out", "out", *options, cwd=folder), *words)
    assert not (folder / "out").exists()


def test_a_table_that_no_sweep_wrote_is_kept(folder):
    (folder / "sweep.csv").write_text("mine")
    with pytest.raises(ft.InputError, match="would be lost"):
        ft.sweep(folder / "case.toml", {"parameters.a": [1]}, folder)
    assert (folder / "sweep.csv").read_text() == "mine"


def test_commas_inside_a_value_do_not_split_it():
    text = '1, [8,8],pulse(t,1,2), "a,b",{default=1,core=2},−2,bdf'
    assert setting_values(text, "") == [
        1,
        [8, 8],
        "pulse(t,1,2)",
        "a,b",
        {"default": 1, "core": 2},
        -2,
        "bdf",
    ]


def test_a_plot_sorts_its_values_and_draws_the_longest_key_along_x():
    values = np.array([[30.0, 10, 20], [3, 1, 2]])
    figure = plot_sweep({"flux": ["$a", "b"], "xi": [3, 1, 2]}, {"size": values}, values < 0)
    assert [line.get_xydata().tolist() for line in figure.axes[0].lines[:2]] == [
        [[1, 10], [2, 20], [3, 30]],
        [[1, 1], [2, 2], [3, 3]],
    ]
    grid = np.add.outer([5, 4, 3, 2, 1], [10.0, 20, 30, 40, 50, 60])
    figure = plot_sweep(
        {"a": [5, 4, 3, 2, 1], "b": [10, 20, 30, 40, 50, 60]}, {"sum": grid}, grid < 0
    )
    assert figure.axes[0].collections[0].get_array().tolist() == grid[::-1].tolist()
