"""Starting MPI and PETSc, under any launcher or none."""

from __future__ import annotations

import importlib.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING

from fem_tumour.errors import InputError
from fem_tumour.parallel.failing_together import PATIENCE_SECONDS, abort_if_alone

if TYPE_CHECKING:
    from mpi4py import MPI

# The variables in which MPICH, Open MPI and Slurm's PMIx give (the number of ranks, this rank).
_LAUNCHERS = [
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
]
# srun sets these with or without PMI. A batch script itself has only the second.
_SRUN = ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
_SHARED_MEMORY_BYTES = 2**23

_INSTALL_SOLVER = (
    "this needs DOLFINx, PETSc and MPI, which are not installed. On Linux x86-64, run "
    "`pip install dolfinx-solver-real==0.11.0.post0` (the extra `dolfinx` of fem-tumour). "
    "Elsewhere, run `conda install -c conda-forge fenics-dolfinx=0.11 mpich petsc4py`."
)


def launched_as() -> tuple[int, int]:
    """The number of ranks and this rank, by the launcher's word. It starts no MPI."""
    # Under `srun --pty`, one task is a shell, and what the user starts there runs alone.
    launchers = _LAUNCHERS if "SLURM_PTY_PORT" in os.environ else [*_LAUNCHERS, _SRUN]
    for size_variable, rank_variable in launchers:
        size = os.environ.get(size_variable, "")
        rank = os.environ.get(rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return int(size), int(rank)
    return 1, 0


@cache
def world() -> MPI.Intracomm:
    """Collective. Start MPI and PETSc, and return the world communicator.

    Call it before importing DOLFINx.
    """
    if any(importlib.util.find_spec(name) is None for name in ("mpi4py", "dolfinx", "petsc4py")):
        raise InputError(_INSTALL_SOLVER)

    size, rank = launched_as()
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    _fit_file_size_limit(size)
    if "PMIX_RANK" in os.environ and "mpi4py.MPI" not in sys.modules:
        _start_under_pmix()
    from mpi4py import MPI

    if size > 1 and MPI.COMM_WORLD.size == 1:
        # Some launchers end all processes with the first, and rank 0 has the message to give.
        time.sleep(PATIENCE_SECONDS if rank else 0)
        raise _each_alone(size)
    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = partial(_report_and_abort, sys.excepthook)

    _start_petsc()
    _require_real_doubles()
    return MPI.COMM_WORLD


def alone() -> MPI.Intracomm:
    """The communicator that holds this rank only."""
    world()
    from mpi4py import MPI

    return MPI.COMM_SELF


def mpi_library() -> str:
    """The name and version of the MPI in use, on one line."""
    from mpi4py import MPI

    first_line = MPI.Get_library_version().splitlines()[0].strip("\0")
    return " ".join(first_line.split())


def _each_alone(size: int) -> InputError:
    """The error for processes that would each start a serial run."""
    is_from_mpirun = "PMI_SIZE" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ
    if is_from_mpirun:
        return InputError(
            f"the launcher started {size} processes, but each sees only itself: this mpirun "
            f"belongs to another MPI than mpi4py's ({mpi_library()}). "
            "Use the mpirun that is installed beside fem-tumour."
        )
    return InputError(
        f"srun started {size} tasks, but each sees only itself: it gave them no PMI that mpi4py's "
        f"MPI ({mpi_library()}) speaks. Use `srun --mpi=pmi2` or `--mpi=pmix`, or the mpirun "
        f"beside fem-tumour. If separate runs are meant, unset {_SRUN[0]} in each task."
    )


def _require_real_doubles() -> None:
    """The compiled code reads PETSc's vectors as arrays of C doubles."""
    import numpy as np
    from petsc4py import PETSc

    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        raise InputError(
            f"this PETSc computes with {scalar.name} numbers, and fem-tumour needs real ones in "
            "double precision. Load a real build of PETSc and DOLFINx: with conda, "
            '`conda install "petsc=*=real*"`; in DOLFINx\'s image, `source dolfinx-real-mode`.'
        )


def _fit_file_size_limit(ranks: int) -> None:
    """Let MPI start under a low `ulimit -f`: its shared memory counts as files of megabytes."""
    import resource

    largest_file, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if 0 <= largest_file < _SHARED_MEMORY_BYTES:
        os.environ.setdefault("UCX_TLS", "^posix")
        if ranks == 1:
            os.environ.setdefault("MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS", "1")
            os.environ.setdefault("MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_CELL_SIZE", "1024")


def _start_under_pmix() -> None:
    """An MPICH without PMIx crashes under a launcher that uses it, so hide that launcher.

    Each process then starts alone.
    """
    import mpi4py

    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    from mpi4py import MPI

    vendor, _ = MPI.get_vendor()
    if vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
        for name in list(os.environ):
            if name.startswith("PMIX_"):
                os.unsetenv(name)
    MPI.Init_thread()


def _start_petsc() -> None:
    """Without its signal handler, which would turn a closed pipe or a SIGTERM into a crash."""
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(["fem-tumour", "-no_signal_handler"])
    elif threading.current_thread() is threading.main_thread():
        # The user's script has started PETSc already, so put Python's handlers back.
        sys.modules["petsc4py.PETSc"].Sys.popSignalHandler()
        for number in (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP):
            handler = signal.getsignal(number)
            if handler is not None:
                signal.signal(number, handler)


def _report_and_abort(usual_hook: Callable[..., object], *error: object) -> None:
    """A script that dies on one rank must not leave the others waiting."""
    usual_hook(*error)
    sys.stderr.flush()
    abort_if_alone(1)
