"""SIGINT and SIGTERM while a run is set up. There is nothing to save yet, so they only have to end it, and soon."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fem_tumour.parallel import launched_as

_GRACE_SECONDS = 5.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def interruptible() -> Iterator[None]:
    """Both signals raise KeyboardInterrupt. Inside a long foreign call, such as meshing, they end the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    is_heard = threading.Event()

    def interrupt(*_: object) -> None:
        # Under mpirun a signal may come twice, and the second would cut the tidying short.
        if not is_heard.is_set():
            is_heard.set()
            raise KeyboardInterrupt

    def watch() -> None:
        with open(reader, "rb", buffering=0) as numbers:
            while number := numbers.read(1):
                # A run that is stepping has put its own handler in place, and must be let save its checkpoint.
                is_ours = number[0] in _SIGNALS and signal.getsignal(number[0]) is interrupt
                if is_ours and not is_heard.wait(_GRACE_SECONDS + min(launched_as()[1], 3)):
                    with suppress(OSError):
                        os.write(2, b"error: interrupted.\n")
                    os._exit(1)

    handlers = {number: signal.signal(number, interrupt) for number in _SIGNALS}
    wakeup = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        is_heard.set()
        signal.set_wakeup_fd(wakeup)
        os.close(writer)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
