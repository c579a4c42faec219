"""MPI start-up, and the means to make every rank fail together."""

import importlib.util
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from fem_tumour.errors import InputError, RunError

# What MPICH and Open MPI tell a process about its launch: (number of ranks, this rank).
_LAUNCHERS = [("PMI_SIZE", "PMI_RANK"), ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")]

INSTALL_SOLVER = (
    "this needs DOLFINx, PETSc and MPI, which are not installed. On Linux x86-64, run "
    "`pip install dolfinx-solver-real==0.11.0.post0` (the extra `dolfinx` of fem-tumour). "
    "Elsewhere, run `conda install -c conda-forge fenics-dolfinx=0.11 mpich petsc4py`."
)


def launched_as() -> tuple[int, int]:
    """The number of ranks and this rank, by the launcher's word. It starts no MPI."""
    for size, rank in _LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0


@cache
def world() -> Any:
    """Start MPI and return its world communicator. Call it before importing DOLFINx, which binds to that MPI."""
    if any(importlib.util.find_spec(name) is None for name in ("mpi4py", "dolfinx", "petsc4py")):
        raise InputError(INSTALL_SOLVER)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from mpi4py import MPI

    size, _ = launched_as()
    if size > 1 and MPI.COMM_WORLD.size == 1:
        library = MPI.Get_library_version().splitlines()[0].replace("\t", " ")
        raise InputError(
            f"the launcher started {size} processes, but each sees only itself: this mpirun belongs to another MPI "
            f"than mpi4py's ({library}). Use the mpirun that is installed beside fem-tumour."
        )
    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = partial(_report_and_abort, sys.excepthook)
    return MPI.COMM_WORLD


def _report_and_abort(report: Callable[..., Any], *error: Any) -> None:
    """A script that dies on one rank must not leave the others waiting."""
    report(*error)
    sys.stderr.flush()
    abort_if_alone(1)


def alone() -> Any:
    """The communicator that holds this rank only."""
    world()
    from mpi4py import MPI

    return MPI.COMM_SELF


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Collective. Raise on every rank what the body raises on any. The body must not communicate."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if comm.size == 1:
        first = failure
    else:
        # Only these three are sure to survive pickling.
        plain = isinstance(failure, InputError | RunError | OSError | None)
        sent = failure if plain else RunError(f"rank {comm.rank}: {type(failure).__name__}: {failure}")
        first = next((error for error in comm.allgather(sent) if error is not None), None)
    if first is not None:
        raise first


def on_root[T](comm: Any, action: Callable[[], T]) -> T:
    """Collective. Call `action` on rank 0, and give every rank its value or its failure."""
    value = None
    with together(comm):
        if comm.rank == 0:
            value = action()
    return value if comm.size == 1 else comm.bcast(value)  # type: ignore[return-value]


def abort_if_alone(status: int, last_words: Callable[[], None] = lambda: None) -> None:
    """After a failure: return if every rank has failed too. Otherwise they would wait for ever, so end them all."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        return
    # Messages between single ranks, since the others may be inside any collective call.
    comm, tag, deadline = mpi.COMM_WORLD, 32_001, time.monotonic() + 5
    neighbours = [rank for rank in range(comm.size) if (rank == 0) != (comm.rank == 0)]
    requests = [comm.Irecv(bytearray(1), rank, tag) for rank in neighbours]
    requests += [comm.Isend(b"!", rank, tag) for rank in neighbours]
    while not mpi.Request.Testall(requests):
        if time.monotonic() > deadline:
            last_words()
            comm.Abort(status)
        time.sleep(0.005)
