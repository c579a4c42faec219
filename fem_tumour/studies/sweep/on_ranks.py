"""Points side by side under `mpirun`. Each rank takes the next free point and runs it alone."""

import shutil
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fem_tumour.parallel import on_root
from fem_tumour.simulation.signals import Signals
from fem_tumour.studies.sweep.grid import Point
from fem_tumour.studies.sweep.point import Action, Outcome, Report

_STOP = "stop"


class Ranks:
    """Every method is collective.

    A rank takes a point by making its ticket, a folder, which only one can do. So no rank has to listen for the others.
    """

    def __init__(self, comm: Any, out: Path, signals: Signals) -> None:
        self.size, self._comm, self._signals = comm.size, comm, signals
        self._tickets = out / ".tickets"

    def each(self, action: Action, points: Sequence[Point], report: Report) -> dict[int, Outcome]:
        """The outcomes of all ranks by index: all of them, or those before a signal. A rank reports its own."""
        on_root(self._comm, self._clear)
        own: dict[int, Outcome] = {}
        for index, point in enumerate(points):
            if self._signals.arrived or (self._tickets / _STOP).exists():
                break
            if self._take(str(index)):
                with self._signals.obeyed():
                    own[index] = action(point)
                if index in own:
                    report(index, own[index])
        if self._signals.arrived:
            self._take(_STOP)
        self._wait_for_all()
        for was_signalled, outcomes in self._comm.allgather((self._signals.arrived, own)):
            self._signals.arrived |= was_signalled
            own |= outcomes
        return own

    def _clear(self) -> None:
        shutil.rmtree(self._tickets, ignore_errors=True)
        self._tickets.mkdir()

    def _take(self, name: str) -> bool:
        try:
            (self._tickets / name).mkdir()
        except OSError:
            return False
        return True

    def _wait_for_all(self) -> None:
        """A blocking call would spin, and take a core from the ranks that still work."""
        arrival = self._comm.Ibarrier()
        while not arrival.Test():
            time.sleep(0.02)

    def close(self) -> None:
        if self._comm.rank == 0:
            shutil.rmtree(self._tickets, ignore_errors=True)
