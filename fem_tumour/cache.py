"""The cache of compiled code.

An entry is a folder. It is built aside as a draft and then renamed into place, so there is no lock
to go stale, and any number of processes may build at once.
"""

from __future__ import annotations

import atexit
import fcntl
import hashlib
import json
import os
import platform
import shlex
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from fem_tumour.errors import InputError, RunError
from fem_tumour.parallel import together

if TYPE_CHECKING:
    from mpi4py import MPI

# In an entry: the size of each of its files.
_CONTENTS = "contents.json"
# In a draft: a file that is locked for as long as the building process lives.
_OWNER = "owner"
_SECONDS_IN_A_DAY = 86_400


def compiler() -> list[str]:
    """The C compiler's command."""
    is_named = os.environ.get("CC", "").strip()
    choices = [os.environ["CC"]] if is_named else ["gcc", "cc", "clang"]
    for command in map(shlex.split, choices):
        if shutil.which(command[0]):
            return command
    raise InputError(
        f"no C compiler was found (looked for {', '.join(choices)}). "
        "Install one, such as with `apt install gcc`, or name yours in the variable CC."
    )


@cache
def cpu_features() -> str:
    """What this CPU can run, or nothing where that is not known."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return ""


def built(comm: MPI.Comm, identity: str, build: Callable[[Path], None]) -> Path:
    """Collective. The folder of some compiled code, which is built only if the cache lacks it.

    Rank 0 goes first. A rank that does not see its work, on another disk or another kind of CPU,
    builds its own.

    Args:
        comm: The ranks that need the code.
        identity: All that the code depends on.
        build: Fills an empty folder. It must not communicate.
    """
    name = hashlib.sha256(identity.encode()).hexdigest()[:40]
    with together(comm):
        if comm.rank == 0:
            entry = _find_or_build(name, build)
    with together(comm):
        if comm.rank != 0:
            entry = _find_or_build(name, build)
    return entry


def _cache_folder() -> Path:
    all_caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("FEM_TUMOUR_CACHE") or Path(all_caches, "fem-tumour")).absolute()


@cache
def _temporary_folder() -> Path:
    """A cache that ends with this process."""
    folder = Path(tempfile.mkdtemp(prefix="fem-tumour-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _find_or_build(name: str, build: Callable[[Path], None]) -> Path:
    entry = _cache_folder() / name
    if _is_whole(entry):
        return entry

    compiler()  # It refuses the run if there is none.
    with suppress(OSError, RunError):
        return _build_entry(entry, build)

    # The cache may be read-only or full, so build for this process alone. A fault of the code
    # itself shows again.
    try:
        entry = _temporary_folder() / name
        return entry if _is_whole(entry) else _build_entry(entry, build)
    except OSError as error:
        raise RunError(
            f"compiled code fits neither in {_cache_folder()} nor in the temporary folder: "
            f"{error.strerror}. Name a writable folder in the variable FEM_TUMOUR_CACHE."
        ) from None


def _is_whole(entry: Path) -> bool:
    """Whether the entry has all its files, at their full sizes.

    Clusters purge old files and leave their folders, and a crash of the machine can leave files
    empty.
    """
    try:
        sizes = json.loads((entry / _CONTENTS).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def _build_entry(entry: Path, build: Callable[[Path], None]) -> Path:
    entry.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned_drafts(entry.parent)

    with _draft(entry.parent) as draft:
        new = draft / "new"
        new.mkdir()
        build(new)
        sizes = {path.name: path.stat().st_size for path in new.iterdir() if path.is_file()}
        (new / _CONTENTS).write_text(json.dumps(sizes), encoding="utf-8")

        # Another process may finish the same entry first, at any moment.
        with suppress(OSError):
            if entry.exists() and not _is_whole(entry):
                entry.rename(draft / "damaged")
        try:
            new.rename(entry)
        except OSError:
            if not _is_whole(entry):
                raise
    return entry


def _draft_prefix() -> str:
    """How the names of this machine's drafts begin."""
    return f"draft-{platform.node()}-@"


@contextmanager
def _draft(cache_folder: Path) -> Iterator[Path]:
    """A private folder to build in.

    The lock on its owner's file is never waited for: it only shows that the process lives.
    """
    draft = Path(tempfile.mkdtemp(prefix=_draft_prefix(), dir=cache_folder))
    try:
        with open(draft / "unlocked", "w") as owner:
            # Some cluster file systems have no locks.
            with suppress(OSError):
                fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.rename(owner.name, draft / _OWNER)
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _remove_abandoned_drafts(cache_folder: Path) -> None:
    """Remove the drafts of killed processes."""
    for draft in cache_folder.glob("draft-*"):
        with suppress(OSError):
            if _is_abandoned(draft):
                shutil.rmtree(draft)


def _is_abandoned(draft: Path) -> bool:
    if time.time() - draft.stat().st_mtime >= _SECONDS_IN_A_DAY:
        return True
    # A lock may not reach across machines, so the drafts of others go by age alone.
    if not draft.name.startswith(_draft_prefix()):
        return False
    try:
        with open(draft / _OWNER, "r+") as owner:
            fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
