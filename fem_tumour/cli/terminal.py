"""Printing from a command: once for all ranks, and without failing when nobody is reading."""

import os
import sys
from typing import TextIO

from fem_tumour.parallel import launched_as


def is_rank_zero() -> bool:
    """Whether this process is the one that prints. Asking starts no MPI."""
    _, rank = launched_as()
    return rank == 0


def print_if_possible(text: str) -> None:
    """Print on rank 0, and carry on if standard output is closed or full."""
    try:
        if is_rank_zero():
            print(text, flush=True)
    except OSError:
        silence(sys.stdout)


def print_error(message: str) -> None:
    try:
        print(f"error: {message}", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard a broken stream. Python flushes again at exit, and would complain of the pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
