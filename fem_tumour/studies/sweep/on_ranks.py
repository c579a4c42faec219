"""Points side by side under `mpirun`. Each rank takes the next free point and runs it alone."""

from __future__ import annotations

import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fem_tumour.parallel import on_root
from fem_tumour.simulation.signals import Signals

if TYPE_CHECKING:
    from mpi4py import MPI

# A rank that gets a signal takes this ticket, and the others then begin no more points.
_STOP = "stop"


class RankPool:
    """The ranks of a communicator, as workers. Every public method is collective.

    A rank takes a point by making its ticket, a folder, which only one can do. So no rank has to
    listen for the others.
    """

    def __init__(self, comm: MPI.Comm, out: Path, signals: Signals) -> None:
        self.size = comm.size
        self._comm = comm
        self._signals = signals
        self._tickets = out / ".tickets"

    def map[P, R](
        self, task: Callable[[P], R], points: Sequence[P], listener: Callable[[int, R], None]
    ) -> dict[int, R]:
        """Do the task for each point. The outcomes are by index: all, or those before a signal.

        Every rank gets the outcomes of all, but tells the listener only of its own.
        """
        on_root(self._comm, self._clear_tickets)

        outcomes: dict[int, R] = {}
        for index, point in enumerate(points):
            if self._signals.arrived or (self._tickets / _STOP).exists():
                break
            if self._take_ticket(str(index)):
                with self._signals.obeyed():
                    outcomes[index] = task(point)
                if index in outcomes:
                    listener(index, outcomes[index])
        if self._signals.arrived:
            self._take_ticket(_STOP)

        self._wait_for_all()
        for was_signalled, of_one_rank in self._comm.allgather((self._signals.arrived, outcomes)):
            self._signals.arrived |= was_signalled
            outcomes |= of_one_rank
        return outcomes

    def close(self) -> None:
        if self._comm.rank == 0:
            shutil.rmtree(self._tickets, ignore_errors=True)

    def _clear_tickets(self) -> None:
        shutil.rmtree(self._tickets, ignore_errors=True)
        self._tickets.mkdir()

    def _take_ticket(self, name: str) -> bool:
        """Whether this rank was the first to ask for it."""
        try:
            (self._tickets / name).mkdir()
        except OSError:
            return False
        return True

    def _wait_for_all(self) -> None:
        """A blocking call would spin, and take a core from the ranks that still work."""
        barrier = self._comm.Ibarrier()
        while not barrier.Test():
            time.sleep(0.02)
