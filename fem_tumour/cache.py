"""The cache of compiled code. An entry is built aside and renamed into place, so there is no lock to go stale."""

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
from typing import Any

from fem_tumour.errors import InputError, RunError
from fem_tumour.parallel import together

_CONTENTS, _OWNER = "contents.json", "owner"
_DAY = 86_400


def compiler() -> list[str]:
    """The C compiler's command."""
    choices = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["gcc", "cc", "clang"]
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
    name = hashlib.sha256(identity.encode()).hexdigest()[:40]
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
    if _is_whole(entry := _home() / name):
        return entry
    compiler()
    with suppress(OSError, RunError):
        return _build(entry, build)
    # The cache may be read-only or full, so build for this process alone. A fault of the code itself shows again.
    try:
        return entry if _is_whole(entry := _scratch() / name) else _build(entry, build)
    except OSError as error:
        raise RunError(
            f"compiled code fits neither in {_home()} nor in the temporary folder: {error.strerror}. "
            "Name a writable folder in the variable FEM_TUMOUR_CACHE."
        ) from None


def _is_whole(entry: Path) -> bool:
    """Clusters purge old files and leave their folders, and a crash of the machine can leave files empty."""
    try:
        sizes = json.loads((entry / _CONTENTS).read_bytes())
        return all((entry / name).stat().st_size == size for name, size in sizes.items())
    except (OSError, ValueError):
        return False


def _build(entry: Path, build: Callable[[Path], None]) -> Path:
    entry.parent.mkdir(parents=True, exist_ok=True)
    _sweep(entry.parent)
    with _draft(entry.parent) as draft:
        (new := draft / "new").mkdir()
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
    return f"draft-{platform.node()}-@"


@contextmanager
def _draft(home: Path) -> Iterator[Path]:
    """A private folder. The lock on its owner's file is never waited for: it only shows that the process lives."""
    draft = Path(tempfile.mkdtemp(prefix=_draft_prefix(), dir=home))
    try:
        with open(draft / "unlocked", "w") as owner:
            # Some cluster file systems have no locks.
            with suppress(OSError):
                fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
                os.rename(owner.name, draft / _OWNER)
            yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _sweep(home: Path) -> None:
    """Remove the drafts of killed processes. A lock may not reach across machines, so those of others go by age."""
    for draft in home.glob("draft-*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime < _DAY:
                if not draft.name.startswith(_draft_prefix()):
                    continue
                with open(draft / _OWNER, "r+") as owner:
                    fcntl.flock(owner, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(draft)
