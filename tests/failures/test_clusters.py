"""What clusters have: odd file systems, srun, many kinds of CPU, other builds of the libraries.

None is at hand, so each test gives the real code the answer that such a machine gives.
"""

import errno
import fcntl
import logging
import os
import shlex

import numpy as np
import pytest
from cases import saved
from running import cli, refused

import fem_tumour as ft
from fem_tumour import cache
from fem_tumour.parallel import alone, launched_as, world
from fem_tumour.studies.sweep.on_cores import _worker_environment

BATCH_SCRIPT = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
SRUN = BATCH_SCRIPT | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}


def failing_with(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.EINVAL, errno.EOPNOTSUPP])
def test_a_run_needs_neither_locks_nor_fsync(tmp_path, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing_with(number))
    monkeypatch.setattr(os, "fsync", failing_with(524))
    assert ft.run(saved(tmp_path), tmp_path / "out", quiet=True).summary["status"] == "finished"


def test_srun_without_pmi_is_refused(tmp_path):
    done = cli("run", saved(tmp_path), "--out", tmp_path / "out", env=SRUN)
    refused(done, "srun started 4 tasks", "--mpi=pmi2")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "variables, expected",
    [
        (SRUN | {"SLURM_PROCID": "3"}, (4, 3)),
        (BATCH_SCRIPT, (1, 0)),
        (SRUN | {"SLURM_STEP_NUM_TASKS": "1"}, (1, 0)),
        (SRUN | {"SLURM_PTY_PORT": "40000"}, (1, 0)),
        # In a job, mpirun starts a helper on each node with srun.
        (SRUN | {"PMI_SIZE": "8", "PMI_RANK": "5"}, (8, 5)),
    ],
)
def test_only_the_tasks_of_srun_count_as_ranks(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_as() == expected


def test_a_worker_of_a_sweep_is_no_task_of_srun(monkeypatch):
    monkeypatch.setattr(os, "environ", SRUN | {"PMI_SIZE": "1", "PMI_RANK": "0"})
    monkeypatch.setattr(os, "environ", _worker_environment())
    assert launched_as() == (1, 0)


@pytest.mark.parametrize("scalar", [np.complex128, np.float32])
def test_a_petsc_of_other_numbers_is_refused(monkeypatch, scalar):
    world()
    from petsc4py import PETSc

    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(ft.InputError, match=f"{scalar.__name__}.*real build"):
        world.__wrapped__()


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_TUMOUR_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_a_compiler_without_march_native_builds_for_any_cpu(tmp_path, monkeypatch, empty_cache):
    comm = alone()
    from fem_tumour.native.library import Library

    refusal = 'case "$*" in *-march=*) echo "unknown option" >&2; exit 1;; esac'
    (tmp_path / "cc.sh").write_text(f'{refusal}\nexec {shlex.join(cache.compiler())} "$@"\n')
    monkeypatch.setenv("CC", f"sh {tmp_path / 'cc.sh'}")
    (tmp_path / "a.h").write_text("double twice(double x);")
    (tmp_path / "a.c").write_text("double twice(double x) { return 2 * x; }")

    library = Library("a", comm, interface=tmp_path / "a.h", sources=[tmp_path / "a.c"])
    assert library.functions.twice(21) == 42


def length_of_a_line():
    """By a compiled form."""
    comm = alone()
    import dolfinx
    import ufl

    from fem_tumour.mesh.forms import compile_form

    line = dolfinx.mesh.create_interval(comm, 2, [0, 3])
    return dolfinx.fem.assemble_scalar(compile_form(1 * ufl.dx(line), comm))


def test_each_cpu_and_each_set_of_options_has_forms_of_its_own(monkeypatch, empty_cache):
    assert length_of_a_line() == pytest.approx(3)
    import dolfinx

    monkeypatch.setattr("fem_tumour.mesh.forms.cpu_features", lambda: "flags: sse2")
    assert length_of_a_line() == pytest.approx(3)
    options = (["-O0"], "")
    monkeypatch.setitem(dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cffi_extra_compile_args", options)
    assert length_of_a_line() == pytest.approx(3)

    # FFCx's lock is a C file. It never makes a second in an entry, where a kill would leave it.
    assert [len(list(entry.glob("*.c"))) for entry in empty_cache.iterdir()] == [1, 1, 1]


def test_a_form_that_fails_to_compile_leaves_no_lock(monkeypatch, empty_cache):
    handlers = logging.root.handlers.copy()
    with monkeypatch.context() as patch, pytest.raises(ft.RunError, match="did not compile"):
        patch.setenv("CC", "false")
        length_of_a_line()
    assert not any(empty_cache.iterdir())
    assert logging.root.handlers == handlers
    assert length_of_a_line() == pytest.approx(3)
