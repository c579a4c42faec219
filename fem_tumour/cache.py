"""The cache of compiled code. An entry is built aside and renamed into place, so there is no lock to go stale."""

import atexit
import hashlib
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from fem_tumour.errors import InputError
from fem_tumour.parallel import together


def compiler() -> list[str]:
    """The C compiler's command."""
    choices = [os.environ["CC"]] if os.environ.get("CC") else ["gcc", "cc", "clang"]
    for command in map(shlex.split, choices):
        if shutil.which(command[0]):
            return command
    raise InputError(
        f"no C compiler was found (looked for {', '.join(choices)}). Install one, such as with `apt install gcc`, "
        "or name yours in the variable CC."
    )


def built(comm: Any, identity: str, build: Callable[[Path], None]) -> Path:
    """Collective. The folder that `build` fills for this `identity`, from the cache if it is there.

    Rank 0 goes first. A rank that does not see its work, on another disk or another kind of CPU, builds its own.
    """
    name = hashlib.sha256(identity.encode()).hexdigest()[:32]
    folder = Path()
    for turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if turn:
                folder = _find_or_build(name, build)
    return folder


def _home() -> Path:
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("FEM_TUMOUR_CACHE") or Path(base, "fem-tumour")).absolute()


@cache
def _scratch() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="fem-tumour-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _find_or_build(name: str, build: Callable[[Path], None]) -> Path:
    home = _home()
    if os.path.isdir(home / name):
        return home / name
    try:
        home.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=home))
    except OSError:
        # The cache is read-only or full: build for this process alone.
        home = _scratch()
        if (home / name).is_dir():
            return home / name
        draft = Path(tempfile.mkdtemp(prefix="draft-", dir=home))
    try:
        compiler()
        build(draft)
        draft.chmod(0o755)
        try:
            draft.rename(home / name)
        except OSError:
            # Another process may have finished the same entry first.
            if not (home / name).is_dir():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return home / name
