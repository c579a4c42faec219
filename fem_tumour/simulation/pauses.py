"""When to stop stepping for a checkpoint: on SIGINT or SIGTERM, and now and then between distant frames."""

import os
import time
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_tumour.model.values import positive_number
from fem_tumour.simulation.signals import Signals

GO_ON, CHECKPOINT, INTERRUPT = 0, 1, 2
_INTERVAL = "FEM_TUMOUR_CHECKPOINT_SECONDS"


class Pauses(Signals):
    """A context in which the two signals are only noted, so that all ranks can stop after the same step."""

    def __init__(self, comm: Any) -> None:
        super().__init__()
        self._comm, self._interval = (
            comm,
            positive_number(os.environ.get(_INTERVAL, 120), _INTERVAL),
        )
        self._vote = np.zeros(1, np.int32)
        self.postpone()

    def postpone(self) -> None:
        """A checkpoint has just been saved."""
        self._due = time.monotonic() + self._interval

    def verdict(self) -> int:
        """Collective."""
        vote = INTERRUPT if self.arrived else CHECKPOINT if time.monotonic() > self._due else GO_ON
        if self._comm.size == 1:
            return vote
        self._vote[0] = vote
        self._comm.Allreduce(MPI.IN_PLACE, self._vote, MPI.MAX)
        return int(self._vote[0])
