"""SIGKILL, SIGTERM and SIGINT, and `--resume` after them."""

import os
import random
import signal
import time
from pathlib import Path

import pytest
from cases import BALL, saved, settings, summary_of
from jobs import (
    ENDLESS,
    TREATED,
    Job,
    assert_listed_frames_open,
    assert_resumes,
    assert_same_run,
    await_end,
    frame_count,
    snapshot,
)
from running import command, python, refused, succeeded

import fem_tumour as ft

# Copies the folder before each change to it, during a run and its extension.
EVERY_MOMENT = """
import shutil, sys
from pathlib import Path
import fem_tumour as ft

case = sys.argv[1]
home = Path(sys.argv[2])
out = home / "out"
copies = []
is_copying = False

def copy(event, arguments):
    global is_copying
    appends = event == "open" and "a" in str(arguments[1])
    changes = appends or event in ("os.rename", "os.remove", "os.truncate")
    if changes and not is_copying and str(arguments[0]).startswith(str(out)) and out.exists():
        is_copying = True
        copies.append(shutil.copytree(out, home / f"moment_{len(copies):03d}"))
        is_copying = False

sys.addaudithook(copy)
ft.run(ft.load_case(case, {"time.end": 0.25}), out, quiet=True)
ft.run(ft.load_case(case, {"time.end": 0.5}), out, resume=True, quiet=True)
"""


@pytest.fixture
def case(tmp_path):
    return saved(tmp_path, TREATED)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def endless(case, out, ranks=1, **options):
    return Job(command("run", case, "--out", out, "--resume", *ENDLESS, ranks=ranks), **options)


@pytest.mark.long
@pytest.mark.parametrize("legs", [(1, 1, 1, 1), (2, 3, 1, 2)], ids=["serial", "changing ranks"])
def test_a_run_that_is_killed_again_and_again_ends_with_the_same_result(case, out, legs):
    chance = random.Random(sum(legs))
    for ranks in legs:
        enough = frame_count(out) + chance.randint(1, 3)
        with endless(case, out, ranks, env={"FEM_TUMOUR_CHECKPOINT_SECONDS": 1e-3}) as job:
            job.until(lambda: frame_count(out) >= enough)  # noqa: B023
            time.sleep(chance.uniform(0, 0.02))
        assert_listed_frames_open(out)
        assert summary_of(out)["status"] == "running"
    assert_resumes(case, out)


def test_the_folder_can_be_resumed_as_it_is_before_any_change_to_it(case, tmp_path):
    succeeded(python("-c", EVERY_MOMENT, case, tmp_path))
    moments = sorted(tmp_path.glob("moment_*"))
    assert len(moments) > 20

    short = ft.load_case(case, {"time.end": 0.5})
    expected = ft.run(short, quiet=True)
    for folder in moments:
        assert_listed_frames_open(folder)
        ft.run(short, folder, resume=True, quiet=True)
        assert_same_run(folder, expected)


@pytest.mark.parametrize("victim", ["mpirun", "rank 1"])
def test_killing_one_process_of_a_parallel_run_ends_all(case, out, victim):
    with endless(case, out, 2) as job:
        job.until(lambda: frame_count(out) >= 2)
        family = job.family()
        os.kill(job.process.pid if victim == "mpirun" else job.rank(1), signal.SIGKILL)
        assert job.ended().returncode != 0
        await_end(family)
    assert_resumes(case, out)


@pytest.mark.parametrize(
    ("number", "ranks", "target"),
    [
        (signal.SIGINT, 1, None),
        (signal.SIGTERM, 1, None),
        (signal.SIGINT, 2, None),
        (signal.SIGTERM, 2, None),
        (signal.SIGTERM, 2, 1),
    ],
    ids=["INT", "TERM", "INT to mpirun", "TERM to mpirun", "TERM to one rank"],
)
def test_a_signal_saves_a_checkpoint_and_marks_the_run(case, out, number, ranks, target):
    with endless(case, out, ranks) as job:
        job.until(lambda: frame_count(out) >= 3)
        os.kill(job.process.pid if target is None else job.rank(target), number)
        refused(job.ended(), "interrupted at t = ", "--resume", status=1)
    assert summary_of(out)["status"] == "interrupted"
    assert f'"t": {summary_of(out)["t"]!r},' in (out / "checkpoint.json").read_text()
    assert_resumes(case, out)


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGINT, 2)]
)
def test_a_signal_during_set_up_leaves_the_earlier_result(case, out, tmp_path, number, ranks):
    ft.run(ft.load_case(case, {"time.end": 0.5}), out, quiet=True)
    before = snapshot(out)

    cache = tmp_path / "cache"
    words = command("run", case, "--out", out, "--overwrite", ranks=ranks)
    with Job(words, {"FEM_TUMOUR_CACHE": cache}) as job:
        job.until(lambda: any(cache.glob("draft-*/new/*.c")))
        job.process.send_signal(number)
        refused(job.ended(), "interrupted", status=1)
    assert snapshot(out) == before
    assert not any(cache.glob("draft-*"))


@pytest.mark.long
def test_a_signal_ends_a_run_that_is_deep_in_meshing(tmp_path, out):
    # Three million cells, which gmsh would take minutes over.
    words = command("run", saved(tmp_path, BALL), "--out", out, "--set", "domain.mesh_size=0.037")
    with Job(words) as job:
        job.until(lambda: "libgmsh" in Path(f"/proc/{job.process.pid}/maps").read_text())
        time.sleep(1)
        job.process.terminate()
        refused(job.ended(), "interrupted", status=1)
    assert not out.exists()


def test_a_run_under_nohup_outlives_its_terminal_though_petsc_and_gmsh_have_started(tmp_path, out):
    with Job(["nohup", *command("run", saved(tmp_path, BALL), "--out", out, *ENDLESS)]) as job:
        job.until(lambda: frame_count(out) >= 1)
        job.process.send_signal(signal.SIGHUP)
        job.process.send_signal(signal.SIGTERM)
        refused(job.ended(), "interrupted at t = ", status=1)


def test_a_checkpoint_between_frames_counts_the_time_spent_so_far(tmp_path, out):
    one_long_stretch = settings("time.save_every=2000", "parameters.xi=25")
    words = command("run", saved(tmp_path), "--out", out, *ENDLESS, *one_long_stretch)
    with Job(words, env={"FEM_TUMOUR_CHECKPOINT_SECONDS": 1e-3}) as job:
        job.until(lambda: frame_count(out) and summary_of(out)["steps"] > 0)
        early = summary_of(out)
        job.until(lambda: summary_of(out)["steps"] > early["steps"])
    assert summary_of(out)["seconds"]["solve"] > early["seconds"]["solve"]
