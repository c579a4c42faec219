"""When to stop stepping for a checkpoint: on SIGINT or SIGTERM, and now and then between distant frames."""

import os
import signal
import threading
import time
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_tumour.model.values import positive_number

GO_ON, CHECKPOINT, INTERRUPT = 0, 1, 2
_INTERVAL = "FEM_TUMOUR_CHECKPOINT_SECONDS"


class Pauses:
    """A context in which the two signals are only noted, so that all ranks can stop after the same step."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._interval = comm, positive_number(os.environ.get(_INTERVAL, 120), _INTERVAL)
        self._is_signalled = False
        self._handlers: dict[int, Any] = {}
        self._vote = np.zeros(1, np.int32)
        self.postpone()

    def __enter__(self) -> "Pauses":
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, *_: object) -> None:
        self._is_signalled = True

    def postpone(self) -> None:
        """A checkpoint has just been saved."""
        self._due = time.monotonic() + self._interval

    def verdict(self) -> int:
        """Collective."""
        vote = INTERRUPT if self._is_signalled else CHECKPOINT if time.monotonic() > self._due else GO_ON
        if self._comm.size == 1:
            return vote
        self._vote[0] = vote
        self._comm.Allreduce(MPI.IN_PLACE, self._vote, MPI.MAX)
        return int(self._vote[0])
