"""SIGINT and SIGTERM, held back so that they never cut a step or the bookkeeping short."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Self

type _Handler = Callable[[int, FrameType | None], object] | int | None


class Signals:
    """A context in which the two signals are only noted, but for the body of `obeyed()`.

    Attributes:
        arrived: Whether either has come.
    """

    def __init__(self) -> None:
        self.arrived = False
        self._raises = False
        self._earlier_handlers: dict[int, _Handler] = {}

    def __enter__(self) -> Self:
        # Python lets no other thread set a handler.
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._earlier_handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def obeyed(self) -> Iterator[None]:
        """The first signal raises KeyboardInterrupt in the body. The program goes on after it."""
        try:
            self._raises = True
            yield
        except KeyboardInterrupt:
            self.arrived = True
        finally:
            self._raises = False

    def _note(self, *_: object) -> None:
        self.arrived = True
        if self._raises:
            self._raises = False
            raise KeyboardInterrupt
