"""SIGINT and SIGTERM while a run is set up. There is nothing to save yet, so they only have to end it, and soon."""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fem_tumour.parallel import launched_as

_GRACE_SECONDS = 5.0
# Under mpirun a signal may come twice, and the second must not cut the tidying short.
_ECHO_SECONDS = 2.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interruptible() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt. Inside a long foreign call, such as meshing, they end the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    is_over, heard = threading.Event(), -math.inf

    def interrupt(*_: object) -> None:
        nonlocal heard
        if time.monotonic() > heard + _ECHO_SECONDS:
            heard = time.monotonic()
            raise KeyboardInterrupt

    def watch() -> None:
        with open(reader, "rb", buffering=0) as numbers:
            while number := numbers.read(1):
                # A run that is stepping has put its own handler in place, and needs time to save its checkpoint.
                if number[0] not in _SIGNALS or signal.getsignal(number[0]) is not interrupt:
                    continue
                earlier = time.monotonic() - _ECHO_SECONDS - _GRACE_SECONDS
                if not is_over.wait(_GRACE_SECONDS + min(launched_as()[1], 3)) and heard < earlier:
                    with suppress(OSError):
                        os.write(2, b"error: interrupted.\n")
                    os._exit(1)

    handlers = {number: signal.signal(number, interrupt) for number in _SIGNALS}
    wakeup = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
        signal.set_wakeup_fd(wakeup)
        os.close(writer)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
