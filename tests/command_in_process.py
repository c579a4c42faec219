"""The `fem-tumour` command inside the test's own process, which saves starting Python and MPI."""

import io
import logging
import subprocess
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest import mock

from fem_tumour.cli import main


def cli_in_process(*args, cwd="."):
    """Like `running.cli`, but warnings go to pytest's log and not to `stderr`."""
    words = [str(word) for word in args]
    with (
        chdir(cwd),
        redirect_stdout(io.StringIO()) as stdout,
        redirect_stderr(io.StringIO()) as stderr,
        # The command turns this off, and later tests must find it on.
        mock.patch.object(logging, "raiseExceptions", True),
    ):
        status = main(words)
    return subprocess.CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())
