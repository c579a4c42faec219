"""When to stop stepping for a checkpoint: at a signal, and now and then between distant frames."""

import os
import time

import numpy as np
from mpi4py import MPI

from fem_tumour.model.plain_entries import positive_number
from fem_tumour.simulation.signals import Signals

# The verdicts. Where the ranks differ, the highest holds.
GO_ON = 0
CHECKPOINT = 1
INTERRUPT = 2

_INTERVAL_VARIABLE = "FEM_TUMOUR_CHECKPOINT_SECONDS"
_DEFAULT_INTERVAL_SECONDS = 120


class Pauses(Signals):
    """A context in which SIGINT and SIGTERM are only noted, so that all ranks stop together."""

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__()
        self._comm = comm
        self._is_serial = comm.size == 1
        self._vote = np.zeros(1, np.int32)
        setting = os.environ.get(_INTERVAL_VARIABLE, _DEFAULT_INTERVAL_SECONDS)
        self._interval = positive_number(setting, _INTERVAL_VARIABLE)
        self.postpone()

    def postpone(self) -> None:
        """A checkpoint has just been saved, so the next is due a whole interval from now."""
        self._due = time.monotonic() + self._interval

    def verdict(self) -> int:
        """Collective. What all ranks are to do before the next step."""
        if self.arrived:
            vote = INTERRUPT
        elif time.monotonic() > self._due:
            vote = CHECKPOINT
        else:
            vote = GO_ON
        if self._is_serial:
            return vote

        self._vote[0] = vote
        self._comm.Allreduce(MPI.IN_PLACE, self._vote, MPI.MAX)
        return int(self._vote[0])
