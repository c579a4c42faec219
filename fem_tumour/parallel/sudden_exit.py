"""The tidying that is left to do when a process must end without unwinding its stack.

That is so when one rank aborts the job, or when a signal finds the process deep in compiled code.
No `finally` block then runs, on this rank or on any other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

type Chore = Callable[[], None]

_chores: list[Chore] = []


def add_chore(chore: Chore) -> None:
    """Have it done before a sudden exit. It must not communicate."""
    _chores.append(chore)


def drop_chore(chore: Chore) -> None:
    """It has been done in the ordinary way, or is no longer needed."""
    _chores.remove(chore)


@contextmanager
def sharing_chores(comm: MPI.Comm) -> Iterator[None]:
    """Collective. Meanwhile every rank has the chores of rank 0, since any may end the job."""
    of_root = comm.bcast(_chores)
    taken_over = of_root if comm.rank > 0 else []
    _chores.extend(taken_over)
    try:
        yield
    finally:
        for chore in taken_over:
            drop_chore(chore)


def do_chores() -> None:
    """The latest first. One that fails does not keep the process from ending."""
    for chore in _chores[::-1]:
        with suppress(Exception):
            chore()
