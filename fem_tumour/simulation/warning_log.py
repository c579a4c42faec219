"""A run's warnings: giving them once on any number of ranks, and keeping them for the summary."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

_log = logging.getLogger("fem_tumour")


def warn(comm: MPI.Comm, text: str) -> None:
    """Give a warning that every rank has."""
    if comm.rank == 0:
        _log.warning(text)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that gets each of the project's warnings once. Each is shown once, too."""
    texts: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        is_new = record.getMessage() not in texts
        if is_new:
            texts.append(record.getMessage())
        return is_new

    _log.addFilter(keep)
    try:
        yield texts
    finally:
        _log.removeFilter(keep)
