"""The command called in the test's own process, where starting another is not the point."""

import io
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess

from fem_tumour.cli import main


def cli_in_process(*args):
    """The same result as `running.cli` gives, except that pytest keeps the logged warnings."""
    words = [str(arg) for arg in args]
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        status = main(words)
    return CompletedProcess(words, status, stdout.getvalue(), stderr.getvalue())
