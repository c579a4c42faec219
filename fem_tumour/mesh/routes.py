"""Sending the rows of arrays between ranks, where two meshes are not partitioned alike."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI


class Route:
    """Takes each row of an array to a rank, and answers back. Every call is collective.

    Args:
        comm: The ranks.
        destinations: The rank that each row goes to.
    """

    def __init__(self, comm: MPI.Comm, destinations: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that arrive here, in the order of the ranks that sent them."""
        return self._exchange(rows[self._order], self._sent, self._received)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """Given a row for each that arrived here, get one for each that was sent."""
        arrived = self._exchange(rows, self._received, self._sent)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _exchange(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return rows
        width = math.prod(rows.shape[1:])
        arrived = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(rows), sent * width], [arrived, received * width]
        )
        return arrived


class Lookup:
    """Finds rows by their keys, on whichever ranks hold them. Every call is collective.

    Args:
        comm: The ranks.
        held: The key of each row that this rank holds. No key is held twice.
        wanted: The keys of the rows that this rank wants.

    Attributes:
        route: Leads from the wanted rows to the ranks that hold them.
        rows: For each row that arrives on that route, the held row that it asks for.
    """

    def __init__(self, comm: MPI.Comm, held: np.ndarray, wanted: np.ndarray) -> None:
        # Holders and askers meet at a third rank, which the key alone decides.
        from_holders = Route(comm, held % comm.size)
        from_askers = Route(comm, wanted % comm.size)
        addresses = np.column_stack([np.full(len(held), comm.rank), np.arange(len(held))])

        entries = from_holders.send(held) // comm.size
        directory = np.empty((entries.max(initial=0) + 1, 2), np.int64)
        directory[entries] = from_holders.send(addresses)
        ranks, rows = from_askers.answer(directory[from_askers.send(wanted) // comm.size]).T

        self.route = Route(comm, ranks)
        self.rows = self.route.send(rows)

    def __call__(self, held: np.ndarray) -> np.ndarray:
        """The wanted rows of an array, of which each rank gives those that it holds."""
        return self.route.answer(held[self.rows])
