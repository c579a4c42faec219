"""The installed command and Python, run as a user runs them."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent


def launcher(ranks):
    return [str(BIN / "mpirun"), "-n", str(ranks)] if ranks > 1 else []


def command(*args, ranks=1):
    return [*launcher(ranks), str(BIN / "fem-tumour"), *map(str, args)]


def execute(words, cwd=None, env=None, timeout=600, **options):
    environment = os.environ | {name: str(value) for name, value in (env or {}).items()}
    if "PYTHONPATH" in (env or {}) and "PYTHONPATH" in os.environ:
        environment["PYTHONPATH"] += os.pathsep + os.environ["PYTHONPATH"]
    return subprocess.run(
        words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout, **options
    )


def cli(*args, ranks=1, **options):
    return execute(command(*args, ranks=ranks), **options)


def python(*args, ranks=1, **options):
    return execute([*launcher(ranks), sys.executable, *map(str, args)], **options)


def succeeded(done):
    assert done.returncode == 0, done.stderr
    return done


def refused(done, *words, status=2):
    """One message, which holds each of the words, and no traceback."""
    assert done.returncode == status, done.stderr
    assert done.stderr.count("error:") == 1 and "Traceback" not in done.stderr, done.stderr
    for word in words:
        assert word in done.stderr, done.stderr
