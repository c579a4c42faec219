"""Full and read-only disks, a folder in use, and closed pipes."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from cases import saved, summary_of
from jobs import (
    ENDLESS,
    QUICK_TO_COMPILE,
    TREATED,
    Job,
    assert_listed_frames_open,
    assert_resumes,
    frame_count,
    snapshot,
)
from running import cli, command, execute, refused, succeeded

import fem_tumour as ft

# In a namespace of its own, so the mount needs no root and ends with the command.
ON_SMALL_DISK = (
    'mount -t tmpfs -o size=$1 tmpfs disk; shift; "$@"; status=$?; cp -r disk/. kept; exit $status'
)
IS_ISOLATED = shutil.which("unshare") and execute(["unshare", "-rm", "true"]).returncode == 0
needs_mounts = pytest.mark.skipif(not IS_ISOLATED, reason="this system allows no private mounts")


def on_small_disk(home, size, words):
    """The command, to be run in `home` with a disk of this size at disk/, and a copy in kept/."""
    (home / "disk").mkdir()
    return ["unshare", "-rm", "sh", "-c", ON_SMALL_DISK, "sh", size, *words]


@needs_mounts
@pytest.mark.parametrize(("size", "ranks"), [("128k", 1), ("160k", 2)])
def test_a_full_disk_fails_the_run_and_it_resumes_once_there_is_room(tmp_path, size, ranks):
    case = saved(tmp_path, TREATED)
    words = command("run", case, "--out", "disk/out", *ENDLESS, ranks=ranks)
    done = execute(on_small_disk(tmp_path, size, words), cwd=tmp_path)
    refused(done, "disk/out", "No space left", "--resume", status=1)

    out = tmp_path / "kept" / "out"
    assert summary_of(out)["status"] == "failed"
    assert "cannot write" in summary_of(out)["message"]
    assert frame_count(out) >= 2
    assert not list(out.rglob("*.part"))
    assert_listed_frames_open(out)
    assert_resumes(case, out)


@needs_mounts
def test_a_disk_that_something_else_fills_to_the_last_byte_still_gets_the_status(tmp_path):
    words = command("run", saved(tmp_path, TREATED), "--out", "disk/out", *ENDLESS)
    with Job(on_small_disk(tmp_path, "64m", words), cwd=tmp_path) as job:
        disk = Path(f"/proc/{job.process.pid}/root{tmp_path}/disk")
        job.until(lambda: frame_count(disk / "out") >= 2)
        with open(disk / "filler", "wb", buffering=0) as filler:
            while job.process.poll() is None:
                with pytest.raises(OSError, match="No space"):
                    while True:
                        filler.write(bytes(2**16))
        refused(job.ended(), "No space left", status=1)
    assert summary_of(tmp_path / "kept" / "out")["status"] == "failed"


def test_a_limit_on_file_size_fails_the_run_as_a_full_disk_does(tmp_path):
    case = saved(tmp_path, TREATED)
    out = tmp_path / "out"
    ft.run(ft.load_case(case, {"time.end": 0.25}), out, quiet=True)

    words = command("run", case, "--out", out, "--resume", *ENDLESS)
    done = execute(["prlimit", "--fsize=16000", *words])
    refused(done, "diagnostics.csv: File too large", "--resume", status=1)
    assert summary_of(out)["status"] == "failed"
    assert_resumes(case, out)


@needs_mounts
def test_a_read_only_folder_is_refused_before_any_work(tmp_path):
    words = command("run", saved(tmp_path), "--out", "disk/out", ranks=2)
    done = execute(on_small_disk(tmp_path, "4k,ro", words), cwd=tmp_path)
    refused(done, "disk/out", "Read-only", "another output folder")


@pytest.mark.long
@needs_mounts
def test_a_run_works_with_a_full_cache(tmp_path):
    words = command("run", saved(tmp_path, QUICK_TO_COMPILE), "--out", "out")
    words = on_small_disk(tmp_path, "8k", words)
    succeeded(execute(words, cwd=tmp_path, env={"FEM_TUMOUR_CACHE": "disk"}))
    assert summary_of(tmp_path / "out")["status"] == "finished"
    assert not any((tmp_path / "kept").iterdir())


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    case = saved(tmp_path)
    for out in (case, case / "out"):
        with pytest.raises(ft.InputError, match="a file is in its way"):
            ft.run(case, out, overwrite=True)


def test_a_second_run_aimed_at_a_folder_is_refused_and_harms_nothing(tmp_path):
    case = saved(tmp_path, TREATED)
    out = tmp_path / "out"
    with Job(command("run", case, "--out", out, *ENDLESS)) as first:
        first.until(lambda: frame_count(out) >= 2)
        first.process.send_signal(signal.SIGSTOP)
        os.waitpid(first.process.pid, os.WUNTRACED)
        before = snapshot(out)
        frames_before = sum(path.suffix == ".vtu" for path in before)

        refused(cli("run", case, "--out", out, "--overwrite", ranks=2), "another run is writing")
        with pytest.raises(ft.InputError, match="another run is writing"):
            ft.run(case, out, resume=True)
        assert snapshot(out) == before

        first.process.send_signal(signal.SIGCONT)
        first.until(lambda: frame_count(out) > frames_before)
    assert_resumes(case, out)


def test_a_run_finishes_though_nobody_reads_its_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    # Events after the end bring a warning, beside the progress bar and the closing lines.
    words = command("run", saved(tmp_path, TREATED), "--out", tmp_path / "out")
    with Job(words, stdout=writer, stderr=writer) as job:
        os.close(writer)
        assert job.ended().returncode == 0
    summary = summary_of(tmp_path / "out")
    assert summary["status"] == "finished"
    assert summary["warnings"]
