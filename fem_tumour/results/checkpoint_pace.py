"""Which frames get a checkpoint, where frames come faster than the disk can take checkpoints."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Checkpoints may take so many seconds, and this share of the run's time beyond them.
_FREE_SECONDS = 2.0
_SHARE = 0.05
# However slow they are, a frame gets one if the last is this old.
_LONGEST_GAP_SECONDS = 10.0


class CheckpointPace:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start = self._last = clock()
        self._spent = 0.0

    def allows_one(self) -> bool:
        now = self._clock()
        is_affordable = self._spent <= _FREE_SECONDS + _SHARE * (now - self._start)
        return is_affordable or now - self._last >= _LONGEST_GAP_SECONDS

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = self._clock()
        yield
        self._last = self._clock()
        self._spent += self._last - began
