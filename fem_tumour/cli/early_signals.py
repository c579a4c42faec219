"""SIGINT and SIGTERM while a run is set up.

There is nothing to save yet, so they only have to end it, and soon. Python runs a handler only
between its own instructions, and so never during a long call into a mesher or a compiler. A
watchdog thread ends the process if the handler has not run in time.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fem_tumour.parallel import launched_as
from fem_tumour.parallel.sudden_exit import do_chores

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# How long the watchdog waits for the handler.
_GRACE_SECONDS = 5.0
# Under mpirun a signal may come twice, and the second must not cut the tidying short.
_ECHO_SECONDS = 2.0


class _Handler:
    """A signal handler that raises KeyboardInterrupt, and remembers when it last did."""

    def __init__(self) -> None:
        self.last_raised = -math.inf

    def __call__(self, *_: object) -> None:
        if time.monotonic() > self.last_raised + _ECHO_SECONDS:
            self.last_raised = time.monotonic()
            raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """Let both signals raise KeyboardInterrupt, or end the process if it is in compiled code."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    # Python writes the number of each signal into this pipe at once, whatever code is running.
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    handler = _Handler()
    finished = threading.Event()

    earlier_handlers = {number: signal.signal(number, handler) for number in _SIGNALS}
    earlier_wakeup = signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
    threading.Thread(target=_watchdog, args=(read_end, handler, finished), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(earlier_wakeup)
        os.close(write_end)
        for number, earlier in earlier_handlers.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


def _watchdog(read_end: int, handler: _Handler, finished: threading.Event) -> None:
    """End the process if a signal arrives and the handler does not get to run."""
    with open(read_end, "rb", buffering=0) as pipe:
        while received := pipe.read(1):
            number = received[0]
            # A run that is stepping has its own handler, and needs time to save its checkpoint.
            is_ours = number in _SIGNALS and signal.getsignal(number) is handler
            if not is_ours:
                continue

            arrival = time.monotonic()
            # Later ranks wait longer, so that rank 0 is the one to give the message.
            _, rank = launched_as()
            has_finished = finished.wait(_GRACE_SECONDS + min(rank, 3))
            was_handled = handler.last_raised >= arrival - _ECHO_SECONDS - _GRACE_SECONDS
            if not has_finished and not was_handled:
                with suppress(OSError):
                    os.write(2, b"error: interrupted.\n")
                do_chores()
                os._exit(1)
