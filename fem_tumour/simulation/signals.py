"""SIGINT and SIGTERM, held back so that they never cut a step or the bookkeeping short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self


class Signals:
    """A context in which the two signals are noted. Within `obeyed()` the first raises KeyboardInterrupt."""

    def __init__(self) -> None:
        self.arrived = self._raises = False
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {
                number: signal.signal(number, self._note)
                for number in (signal.SIGINT, signal.SIGTERM)
            }
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, *_: object) -> None:
        self.arrived = True
        if self._raises:
            self._raises = False
            raise KeyboardInterrupt

    @contextmanager
    def obeyed(self) -> Iterator[None]:
        """Leave the body at a signal, and go on after it."""
        try:
            self._raises = True
            yield
        except KeyboardInterrupt:
            self.arrived = True
        finally:
            self._raises = False
