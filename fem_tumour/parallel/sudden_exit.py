"""The tidying that is left to do when a process must end without unwinding its stack.

That is so when one rank aborts the job, or when a signal finds the process deep in compiled code.
No `finally` block then runs, on this rank or on any other.
"""

from collections.abc import Callable
from contextlib import suppress

type Chore = Callable[[], None]

_chores: list[Chore] = []


def add_chore(chore: Chore) -> None:
    """Have it done before a sudden exit. It must not communicate."""
    _chores.append(chore)


def drop_chore(chore: Chore) -> None:
    """It has been done in the ordinary way, or is no longer needed."""
    _chores.remove(chore)


def do_chores() -> None:
    """The latest first. One that fails does not keep the process from ending."""
    for chore in _chores[::-1]:
        with suppress(Exception):
            chore()
