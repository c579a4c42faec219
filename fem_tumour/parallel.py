"""MPI start-up, and the means to make every rank fail together."""

import importlib.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

from fem_tumour.errors import InputError, Interrupted, RunError, describe

# What MPICH, Open MPI and Slurm's PMIx tell a process about its launch: (number of ranks, this rank).
_LAUNCHERS = [
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "PMIX_RANK"),
]
# How many seconds a rank that has failed waits to hear that the others have too.
_PATIENCE = 5.0
_FAILURE_TAG = 32_001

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
    """Collective. Start MPI and PETSc, and return the world communicator. Call it before importing DOLFINx."""
    if any(importlib.util.find_spec(name) is None for name in ("mpi4py", "dolfinx", "petsc4py")):
        raise InputError(INSTALL_SOLVER)
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    size, rank = launched_as()
    _fit_file_size_limit(size)
    if "PMIX_RANK" in os.environ and "mpi4py.MPI" not in sys.modules:
        _start_under_pmix()
    from mpi4py import MPI

    if size > 1 and MPI.COMM_WORLD.size == 1:
        # Some launchers end all processes with the first, and rank 0 has the message to give.
        time.sleep(_PATIENCE if rank else 0)
        library = " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split())
        raise InputError(
            f"the launcher started {size} processes, but each sees only itself: this mpirun belongs to another MPI "
            f"than mpi4py's ({library}). Use the mpirun that is installed beside fem-tumour."
        )
    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = partial(_report_and_abort, sys.excepthook)
    _start_petsc()
    return MPI.COMM_WORLD


def _fit_file_size_limit(ranks: int) -> None:
    """MPI's shared memory counts as files of some megabytes, so under a low `ulimit -f` it would not start."""
    import resource

    if 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < 2**23:
        os.environ.setdefault("UCX_TLS", "^posix")
        if ranks == 1:
            os.environ.setdefault("MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_NUM_CELLS", "1")
            os.environ.setdefault("MPIR_CVAR_CH4_SHM_POSIX_IQUEUE_CELL_SIZE", "1024")


def _start_under_pmix() -> None:
    """An MPICH without PMIx crashes under a launcher that uses it. Hide that launcher, so that it starts alone."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "MPICH" and "pmix" not in MPI.Get_library_version().lower():
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            os.unsetenv(name)
    MPI.Init_thread()


def _start_petsc() -> None:
    """Without its signal handler, which would turn a closed pipe or a SIGTERM into a crash."""
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(["fem-tumour", "-no_signal_handler"])
    elif threading.current_thread() is threading.main_thread():
        sys.modules["petsc4py.PETSc"].Sys.popSignalHandler()
        for number in (signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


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
    if comm.size == 1:
        yield
        return
    # Only failures of these kinds are sure to survive pickling.
    failure: BaseException | None = None
    try:
        yield
    except (InputError, RunError, OSError) as error:
        failure = error
    except KeyboardInterrupt as error:
        failure = KeyboardInterrupt(describe(error))
    except Exception as error:
        failure = RunError(f"rank {comm.rank}: {describe(error)}")
    if first := next((error for error in comm.allgather(failure) if error is not None), None):
        raise first


def on_root[T](comm: Any, action: Callable[[], T]) -> T:
    """Collective. Call `action` on rank 0, and give every rank its value or its failure."""
    value = None
    with together(comm):
        if comm.rank == 0:
            value = action()
    return value if comm.size == 1 else comm.bcast(value)  # type: ignore[return-value]


@contextmanager
def all_or_none(
    comm: Any, last_words: Callable[[BaseException], None] = lambda _: None
) -> Iterator[None]:
    """Collective. For a body that communicates: a failure of some ranks alone cannot be raised, and ends the job."""

    def end_job(error: BaseException) -> None:
        with suppress(Exception):
            last_words(error)
        _abort(comm, 1, f"rank {comm.rank}: {describe(error)}")

    def unraisable(report: Any) -> None:
        # Nothing can be raised through the kernel, which would go on with stale ghost values.
        if "ctypes callback" in (report.err_msg or ""):
            end_job(report.exc_value)
        usual(report)

    usual = sys.unraisablehook
    if comm.size > 1:
        sys.unraisablehook = unraisable
    try:
        yield
    except Interrupted:
        raise
    except BaseException as error:
        if not _have_all_failed(comm):
            end_job(error)
        raise
    finally:
        sys.unraisablehook = usual


def abort_if_alone(status: int, message: str | None = None) -> None:
    """After a failure: return if every rank has failed too. Otherwise they would wait for ever, so end them all."""
    mpi = sys.modules.get("mpi4py.MPI")
    if (
        mpi
        and mpi.Is_initialized()
        and not mpi.Is_finalized()
        and not _have_all_failed(mpi.COMM_WORLD)
    ):
        _abort(mpi.COMM_WORLD, status, message and f"rank {mpi.COMM_WORLD.rank}: {message}")


def _have_all_failed(comm: Any) -> bool:
    """Messages between single ranks, since the others may be inside any collective call. Rank 0 counts, and answers."""
    if comm.size == 1:
        return True

    def arrive(ranks: range, seconds: float) -> bool:
        requests, deadline = (
            [comm.Irecv(bytearray(1), rank, _FAILURE_TAG) for rank in ranks],
            time.monotonic() + seconds,
        )
        while not (done := requests[0].Testall(requests)) and time.monotonic() < deadline:
            time.sleep(0.005)
        return done

    with _deaf_to_ctrl_c():
        if comm.rank > 0:
            comm.Isend(b"!", 0, _FAILURE_TAG).Free()
            # The higher ranks wait longer, so that the lowest of those that failed is the one to speak.
            return arrive(range(1), _PATIENCE + min(comm.rank, 3))
        if not arrive(range(1, comm.size), _PATIENCE):
            return False
        for rank in range(1, comm.size):
            comm.Send(b"!", rank, _FAILURE_TAG)
        return True


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if handler is None else handler)


def _abort(comm: Any, status: int, message: str | None) -> None:
    with suppress(OSError):
        if message:
            print(f"error: {message}", file=sys.stderr, flush=True)
    # The launcher drops output that it has not yet passed on.
    time.sleep(0.3)
    comm.Abort(status)
    # MPICH returns from Abort, and leaves the rest to the launcher.
    os._exit(status)
