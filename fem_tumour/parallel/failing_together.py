"""Making every rank fail together, so that none waits for ever for one that has left.

Work that does not communicate goes inside `together` or `on_root`, which raise a failure on all
ranks. Work that does goes inside `all_or_none`, which aborts the job unless all ranks have failed.
"""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NoReturn, cast

from fem_tumour.errors import InputError, Interrupted, RunError, describe
from fem_tumour.parallel.sudden_exit import do_chores

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE_SECONDS = 5.0
"""How long a rank that has failed waits to hear that the others have too."""
_FAILURE_TAG = 32_001


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Collective. Raise on every rank what the body raises on any.

    The body must not communicate. If several ranks fail, the lowest one's error is raised.
    """
    if comm.size == 1:
        yield
        return

    # Only failures of these kinds are sure to survive pickling.
    own_failure: BaseException | None = None
    try:
        yield
    except (InputError, RunError, OSError) as error:
        own_failure = error
    except KeyboardInterrupt as error:
        own_failure = KeyboardInterrupt(describe(error))
    except Exception as error:
        own_failure = RunError(f"rank {comm.rank}: {describe(error)}")

    for failure in comm.allgather(own_failure):
        if failure is not None:
            raise failure


def on_root[T](comm: MPI.Comm, action: Callable[[], T]) -> T:
    """Collective. Call `action` on rank 0, and give every rank its value or its failure."""
    value = None
    with together(comm):
        if comm.rank == 0:
            value = action()
    if comm.size > 1:
        value = comm.bcast(value)
    return cast(T, value)


@contextmanager
def all_or_none(
    comm: MPI.Comm, before_abort: Callable[[BaseException], None] = lambda _: None
) -> Iterator[None]:
    """Collective. Raise the body's failure if all ranks have failed, and otherwise abort the job.

    This is for a body that communicates. The ranks that have not failed may be inside a collective
    call, where nothing can be raised.

    Args:
        comm: The ranks that run the body.
        before_abort: Is given the failure, on the rank that is about to abort the job.
    """
    usual_hook = sys.unraisablehook

    def end_job(error: BaseException) -> NoReturn:
        with suppress(Exception):
            before_abort(error)
        _abort(comm, 1, f"rank {comm.rank}: {describe(error)}")

    def on_unraisable(report: sys.UnraisableHookArgs) -> None:
        # Nothing can be raised through the kernel, which would go on with stale ghost values.
        if "cffi callback" in (report.err_msg or ""):
            end_job(cast(BaseException, report.exc_value))
        usual_hook(report)

    if comm.size > 1:
        sys.unraisablehook = on_unraisable
    try:
        yield
    except Interrupted:
        # The ranks have agreed on this one.
        raise
    except BaseException as error:
        if not _have_all_failed(comm):
            end_job(error)
        raise
    finally:
        sys.unraisablehook = usual_hook


def abort_if_alone(status: int, message: str | None = None) -> None:
    """After a failure: return if every rank has failed too, and otherwise abort the job."""
    mpi = sys.modules.get("mpi4py.MPI")
    if not mpi or not mpi.Is_initialized() or mpi.Is_finalized():
        return
    comm = mpi.COMM_WORLD
    if not _have_all_failed(comm):
        _abort(comm, status, f"rank {comm.rank}: {message}" if message else None)


def _have_all_failed(comm: MPI.Comm) -> bool:
    """Each rank that has failed tells rank 0, which answers once it has heard from all.

    These are messages between single ranks, since the others may be inside any collective call.
    """
    if comm.size == 1:
        return True

    with _ignoring_sigint():
        if comm.rank > 0:
            comm.Isend(b"!", 0, _FAILURE_TAG).Free()
            # Higher ranks wait longer, so that the lowest of those that failed is the one to speak.
            return _hears_from(comm, range(1), PATIENCE_SECONDS + min(comm.rank, 3))

        others = range(1, comm.size)
        if not _hears_from(comm, others, PATIENCE_SECONDS):
            return False
        for rank in others:
            comm.Send(b"!", rank, _FAILURE_TAG)
        return True


def _hears_from(comm: MPI.Comm, ranks: range, seconds: float) -> bool:
    """Whether word of a failure comes from all these ranks within the time."""
    requests = [comm.Irecv(bytearray(1), rank, _FAILURE_TAG) for rank in ranks]
    deadline = time.monotonic() + seconds
    while not requests[0].Testall(requests):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.005)
    return True


@contextmanager
def _ignoring_sigint() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL if handler is None else handler)


def _abort(comm: MPI.Comm, status: int, message: str | None) -> NoReturn:
    with suppress(OSError):
        if message:
            print(f"error: {message}", file=sys.stderr, flush=True)
    # The launcher drops output that it has not yet passed on.
    time.sleep(0.3)
    do_chores()
    comm.Abort(status)
    # MPICH returns from Abort, and leaves the rest to the launcher.
    os._exit(status)
