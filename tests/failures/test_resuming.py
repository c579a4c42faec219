"""What `--resume` accepts and what it refuses."""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import PIL.Image
import pytest
from cases import GRID, saved
from jobs import TREATED, assert_listed_frames_open, assert_same_run, snapshot

import fem_tumour as ft

FROM_FILES = """
[domain]
file = "mesh.vtu"
[initial]
u = { array = "a" }
v = { image = "v.png", pixel_size = 1 }
w = 0
[time]
end = 0.01
save_every = 1
"""


def run(case, out=None, **overrides):
    """Resume in `out`, or run in memory. In the name of an override, `__` stands for a dot."""
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return ft.run(ft.load_case(case, settings), out, resume=out is not None, quiet=True)


@pytest.fixture(scope="module")
def half_done(tmp_path_factory):
    home = tmp_path_factory.mktemp("half_done")
    run(saved(home), home / "out", time__end=1)
    return home


@pytest.fixture
def out(half_done, tmp_path):
    """The test's own copy of a run to t = 1, with its input.toml beside it."""
    shutil.copytree(half_done, tmp_path, dirs_exist_ok=True)
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        ({}, 1e-3),
        ({"method": "auto"}, 1e-3),
        ({"method": "bdf2", "dt": 0.05}, 1e-6),
        ({"method": "backward-euler", "dt": 0.05}, 1e-6),
        ({"method": "euler"}, 1e-12),
    ],
    ids=["bdf", "auto", "bdf2", "backward-euler", "euler"],
)
def test_a_later_end_extends_a_finished_run(tmp_path, solver, tolerance):
    case = saved(tmp_path, TREATED)
    out = tmp_path / "out"
    for end in (0.25, 0.75, 1.75, 4, 4):
        result = run(case, out, time__end=end, solver=solver)
    assert_same_run(out, run(case, time__end=4, solver=solver), tolerance)
    assert result["count"] == pytest.approx(9 + 0.4 + 0.6 + 0.1, abs=1e-4)
    assert not any("event" in warning for warning in result.summary["warnings"])


def test_a_moved_folder_resumes_from_its_own_case(out, tmp_path):
    moved = out.rename(tmp_path / "élse where")
    run(moved / "case.toml", moved, time__end=2)
    assert_same_run(moved, run(tmp_path / "input.toml"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters__xi": 7}, "parameters.xi was 6.0 and is now 7.0"),
        ({"domain__cells": [9, 12]}, r"the mesh was \(12, 9\) cells .* now \(9, 12\) cells"),
        ({"initial__seed": 1}, "initial.seed was 0 and is now 1"),
        ({"solver__taxis_flux": "exponential"}, "solver.taxis_flux was upwind"),
        ({"events": [{"at": [0.5], "set": {"u": "u/2"}}]}, r"events\[0\].at was not given"),
        ({"time__end": 0.7}, "already reached t = 1"),
    ],
)
def test_another_case_is_refused_by_name_and_changes_nothing(out, tmp_path, change, message):
    before = snapshot(out)
    with pytest.raises(ft.InputError, match=message):
        run(tmp_path / "input.toml", out, **change)
    assert snapshot(out) == before


def case_with_files(home, width=1, density=0.5, shade=100):
    """A case that reads a mesh of two triangles, an array in it, and an image."""
    home.mkdir()
    points = np.array([[0, 0, 0], [width, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
    meshio.write(home / "mesh.vtu", meshio.Mesh(points, cells, cell_data={"a": [[0.25, density]]}))
    PIL.Image.new("L", (4, 4), shade).save(home / "v.png")
    return saved(home, FROM_FILES)


@pytest.mark.long
def test_files_count_by_their_content_and_not_their_place(tmp_path):
    out = tmp_path / "out"
    run(case_with_files(tmp_path / "first"), out)
    resumed = run(case_with_files(tmp_path / "moved"), out, time__end=0.02)
    assert list(resumed.times) == [0, 0.01, 0.02]

    changed = {
        "the mesh was": case_with_files(tmp_path / "wider", width=1.1),
        "array a": case_with_files(tmp_path / "denser", density=0.6),
        "v.image": case_with_files(tmp_path / "darker", shade=90),
    }
    for message, case in changed.items():
        with pytest.raises(ft.InputError, match=message):
            run(case, out, time__end=1)


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("checkpoint.json", lambda old: old[:100], "damaged"),
        ("checkpoint.json", lambda old: old.replace(b'"ledger"', b'"other"'), "damaged"),
        (
            "checkpoint.json",
            lambda old: old.replace(b'"format": 1', b'"format": 2'),
            "newer than this release",
        ),
        ("checkpoint.json", None, "no checkpoint.json"),
        ("checkpoint/*.npy", lambda old: old[:-8], "missing or damaged"),
        ("checkpoint/*.npy", lambda old: b"cos\ngetpid\n(tR.", "missing or damaged"),
        ("checkpoint/*.npy", None, "missing or damaged"),
        ("diagnostics.csv", lambda old: old[:-20], "changed or removed"),
    ],
)
def test_a_damaged_folder_is_refused_and_left_as_it_is(out, tmp_path, name, damage, message):
    (path,) = out.glob(name)
    if damage:
        path.write_bytes(damage(path.read_bytes()))
    else:
        path.unlink()
    before = snapshot(out)
    with pytest.raises(ft.InputError, match=message):
        run(tmp_path / "input.toml", out)
    assert snapshot(out) == before


def test_frames_that_were_removed_to_make_room_get_a_warning(out, tmp_path):
    (out / "frames" / "frame_000001.vtu").unlink()
    result = run(tmp_path / "input.toml", out)
    assert "frame_000001.vtu" in result.summary["warnings"][0]
    assert result["v"] == pytest.approx(run(tmp_path / "input.toml")["v"], abs=1e-3)


def test_a_folder_in_format_1_opens_and_resumes(tmp_path):
    """Two ranks wrote it. It stands for users' old results, so it must never be written anew."""
    out = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "out")
    old = ft.load_result(out)
    assert old.summary["format"] == json.loads((out / "checkpoint.json").read_text())["format"] == 1
    assert list(old.times) == [0, 0.5]
    x = old.centroids[:, 0]
    assert x == pytest.approx([0.5, 1.5, 2.5, 3.5])
    assert old.frame(0)["v"] == pytest.approx(0.5 + 0.2 * np.cos(np.pi * x / 4))
    assert_listed_frames_open(out, cells=4)

    run(out / "case.toml", out, time__end=1.5)
    assert_same_run(out, run(out / "case.toml"), tolerance=1e-6)
    resumed = ft.load_result(out).summary
    assert resumed["resolution"]["verdict"] == "doubtful"
    assert "was not measured" in resumed["warnings"][-1]


def test_a_bad_checkpoint_interval_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_TUMOUR_CHECKPOINT_SECONDS", "0")
    with pytest.raises(ft.InputError, match="FEM_TUMOUR_CHECKPOINT_SECONDS = 0 must be positive"):
        run(saved(tmp_path, GRID), tmp_path / "out")
    assert not (tmp_path / "out").exists()
