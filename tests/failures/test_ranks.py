"""Failures of one rank alone, and the wrong launcher."""

import os
import shutil
import signal

import pytest
from cases import saved, summary_of
from jobs import ENDLESS, TREATED, Job, assert_resumes, frame_count
from running import BIN, command, execute, python, refused, succeeded

# A rank that fails alone waits for the others before it aborts. Here none will fail, so be brief.
IMPATIENT = """
from fem_tumour.parallel import failing_together
failing_together.PATIENCE_SECONDS = 0.1
"""
# The command. Once the run has two frames, one rank runs out of memory as it enters a function.
FRAGILE = """
import os, sys
from fem_tumour.cli import main
rank, function, frame = (sys.argv.pop(1) for _ in range(3))

def starve(entered, *_):
    if entered.f_code.co_name == function and os.path.exists(frame):
        bytearray(2**60)

if os.environ["PMI_RANK"] == rank:
    sys.settrace(starve)
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("rank", "function"),
    [(0, "step"), (1, "_residual"), (1, "scatter_forward")],
    ids=["in Python", "under PETSc", "under the kernel"],
)
def test_an_error_on_one_rank_ends_all_and_fails_the_run(tmp_path, rank, function):
    case = saved(tmp_path, TREATED)
    out = tmp_path / "out"
    fault = (rank, function, out / "frames" / "frame_000001.pvtu")
    done = python("-c", IMPATIENT + FRAGILE, *fault, "run", case, "--out", out, ranks=2)
    refused(done, f"rank {rank}: out of memory", status=1)
    assert summary_of(out)["status"] == "failed"
    assert_resumes(case, out)


@pytest.mark.parametrize("rank", [0, 1])
def test_a_rank_that_fails_alone_in_set_up_leaves_no_folder_and_no_lock(tmp_path, rank):
    case = saved(tmp_path, TREATED)
    out = tmp_path / "new" / "out"
    fault = (rank, "prepare_on", case)
    done = python("-c", IMPATIENT + FRAGILE, *fault, "run", case, "--out", out, ranks=2)
    refused(done, f"rank {rank}: out of memory", status=1)
    assert not out.parent.exists()


def test_a_frame_that_one_rank_cannot_write_fails_the_run(tmp_path):
    out = tmp_path / "out"
    words = command("run", saved(tmp_path, TREATED), "--out", out, *ENDLESS, ranks=2)
    with Job(words) as job:
        job.until(lambda: frame_count(out) >= 1)
        os.kill(job.rank(1), signal.SIGSTOP)
        (out / "frames" / f"frame_{frame_count(out) + 2:06d}_1.vtu").mkdir()
        os.kill(job.rank(1), signal.SIGCONT)
        refused(job.ended(), "_1.vtu: Is a directory", status=1)
    assert summary_of(out)["status"] == "failed"


def test_a_case_file_that_one_rank_cannot_see_ends_all(tmp_path):
    saved(tmp_path)
    (tmp_path / "other").mkdir()
    run = command("run", "input.toml", "--out", tmp_path / "out")
    first = ["-n", "1", "-wdir", tmp_path, *run]
    second = ["-n", "1", "-wdir", tmp_path / "other", *run]
    words = [BIN / "mpirun", *first, ":", *second]
    refused(execute(words), "rank 1", "input.toml")
    assert not (tmp_path / "out" / "summary.json").exists()


def test_a_script_that_dies_on_one_rank_ends_all(tmp_path):
    script = f"""
import fem_tumour as ft
ft.run({str(saved(tmp_path))!r}, quiet=True)
from mpi4py import MPI
1 / (MPI.COMM_WORLD.rank - 1)
MPI.COMM_WORLD.Barrier()
"""
    done = python("-c", IMPATIENT + script, ranks=2)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError") == 1


@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="Open MPI is not installed")
def test_the_mpirun_of_another_mpi_is_refused_unless_it_starts_one_process(tmp_path):
    foreign = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"]
    run = command("run", saved(tmp_path), "--out", tmp_path / "out")
    refused(execute([*foreign, "-n", "2", *run]), "another MPI")
    assert not (tmp_path / "out").exists()
    succeeded(execute([*foreign, "-n", "1", *run]))
