"""Run another library's reader or mesher in a child process.

On bad input they print, exit, crash or loop for ever, and none of that may happen to the user's
own process.
"""

import logging
import logging.handlers
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from fem_tumour.errors import InputError

_log = logging.getLogger("fem_tumour")


class Breakdown(InputError):
    """The child ended without an answer, or with an exception that was not meant for the user."""


def isolated[T](function: Callable[..., T], *arguments: object, seconds: float) -> T:
    """Call `function(*arguments)` in a child process, and pass on its warnings and its InputError.

    The function, its arguments and its result are pickled. `seconds` bounds processor time, not
    the clock, so a busy machine does not make a good file fail.
    """
    try:
        return _call_in_child(function, arguments, seconds)
    except OSError as error:
        raise InputError(
            f"a working process could not be run ({error}). Check that TMPDIR is writable."
        ) from None


def _call_in_child[T](
    function: Callable[..., T], arguments: tuple[object, ...], seconds: float
) -> T:
    with tempfile.TemporaryDirectory(prefix="fem_tumour_") as folder:
        # The answer comes in a file, since the library may print to standard output.
        answer = Path(folder, "answer")
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            input=pickle.dumps((function, arguments, seconds, answer)),
            capture_output=True,
            env=_child_environment(),
            cwd=folder,
        )
        if child.returncode != 0 or not answer.exists():
            raise Breakdown(_cause_of_failure(child))
        outcome, warnings = pickle.loads(answer.read_bytes())

    if isinstance(outcome, InputError):
        raise outcome
    for warning in warnings:
        _log.warning("%s", warning)
    return outcome


def _child_environment() -> dict[str, str]:
    """One thread, and the same modules as here, though the child works in another folder."""
    return os.environ | {
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }


def _cause_of_failure(child: subprocess.CompletedProcess[bytes]) -> str:
    if sys.platform != "win32" and child.returncode == -signal.SIGPROF:
        return "it did not come to an end"
    if child.returncode < 0:
        return f"it was stopped by signal {-child.returncode}"
    lines = child.stderr.decode(errors="replace").strip().splitlines()
    return lines[-1][:200] if lines else "it gave no reason"


def serve() -> None:
    """The child's side of `isolated`."""
    function, arguments, seconds, answer = pickle.load(sys.stdin.buffer)
    if sys.platform != "win32":
        # SIGPROF has no handler, so it ends the process even inside compiled code.
        signal.setitimer(signal.ITIMER_PROF, seconds)
    records = logging.handlers.BufferingHandler(capacity=1000)
    _log.addHandler(records)

    try:
        outcome = function(*arguments)
    except InputError as error:
        outcome = error
    except Exception as error:
        one_line = " ".join(f"{type(error).__name__}: {error}".split())
        outcome = Breakdown(one_line.rstrip(":.")[:200])

    warnings = [record.getMessage() for record in records.buffer]
    answer.write_bytes(pickle.dumps((outcome, warnings)))
