"""Where a run's time goes: to set-up, to solving and to output."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

type Part = Literal["solve", "output"]


class Stopwatch:
    """The set-up lasts from the making of the stopwatch until `end_setup`.

    Attributes:
        seconds: The time of each part so far, summed over all resumptions.
    """

    def __init__(self) -> None:
        self.seconds = {"setup": 0.0, "solve": 0.0, "output": 0.0}
        self._running: list[Part] = []
        self._since = time.perf_counter()

    def end_setup(self) -> None:
        self.seconds["setup"] += time.perf_counter() - self._since

    @contextmanager
    def timing(self, part: Part) -> Iterator[None]:
        """Count the body's time towards `part`. The clock of a part around it stops meanwhile."""
        self._book()
        self._running.append(part)
        try:
            yield
        finally:
            self._book()
            self._running.pop()

    def _book(self) -> None:
        now = time.perf_counter()
        if self._running:
            self.seconds[self._running[-1]] += now - self._since
        self._since = now
