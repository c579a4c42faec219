"""Taking possession of an output folder: one run at a time, and nothing lost that a run did not write."""

import errno
import fcntl
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fem_tumour.errors import InputError
from fem_tumour.results import checkpoint
from fem_tumour.results.files import DRAFT
from fem_tumour.results.result import CASE, SERIES, SUMMARY, TABLE

FRAMES = "frames"
FRAME = re.compile(r"frame_(\d{6,})(_\d+)?\.p?vtu")
MARK = "# The case of this run, as fem-tumour wrote it.\n"
"""The first line of case.toml. It is written first and removed last, so it vouches for the other files."""
_LOCK = ".fem-tumour.lock"
# A run that was just killed may hold its lock for a moment more.
_PATIENCE = 1.0


class Claim:
    """An exclusive lock on a folder, which the system drops when the process dies. For one rank alone."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = self._lock()
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{folder} cannot be the output folder: a file is in its way.") from None
        except OSError as error:
            self._remove_created()
            raise InputError(f"cannot write to {folder}: {error.strerror}. Choose another output folder.") from None

    def _lock(self) -> int:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            descriptor = os.open(self.folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The run before may have removed the file that was opened here.
                if os.path.samestat(os.fstat(descriptor), os.stat(self.folder / _LOCK)):
                    return descriptor
            except OSError as error:
                # Some cluster file systems have no locks.
                if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                    return descriptor
            os.close(descriptor)
            time.sleep(0.05)
        raise InputError(f"another run is writing to {self.folder}. Wait for it, or choose another output folder.")

    def release(self) -> None:
        """Unlock, and remove any folder that was made for nothing."""
        with suppress(OSError):
            (self.folder / _LOCK).unlink()
        os.close(self._descriptor)
        self._remove_created()

    def _remove_created(self) -> None:
        for path in self._created:
            with suppress(OSError):
                path.rmdir()

    def holds_run(self) -> bool:
        """Whether a run has written here. Someone else's file under one of a run's names is refused."""
        present = [path for path in self._run_files() if not path.name.endswith(DRAFT)]
        if present and not self._is_marked():
            raise InputError(
                f"{present[-1]} was not written by a run, and would be lost. Choose another output folder."
            )
        return bool(present)

    def _is_marked(self) -> bool:
        try:
            with open(self.folder / CASE, encoding="utf-8-sig", errors="replace") as file:
                if file.readline() == MARK:
                    return True
        except OSError:
            pass
        # The user may have edited case.toml since.
        return (self.folder / checkpoint.INDEX).is_file() and (self.folder / SERIES).is_file()

    def _run_files(self) -> Iterator[Path]:
        """In the order of removal: what lists a file goes before that file."""

        def existing(*names: str) -> Iterator[Path]:
            paths = (self.folder / (name + suffix) for name in names for suffix in (DRAFT, ""))
            return (path for path in paths if os.path.lexists(path))

        yield from existing(checkpoint.INDEX, SUMMARY, SERIES, TABLE)
        for name, pattern in ((FRAMES, FRAME), (checkpoint.FOLDER, checkpoint.PIECE)):
            if (self.folder / name).is_dir():
                yield from (p for p in (self.folder / name).iterdir() if pattern.fullmatch(p.name.removesuffix(DRAFT)))
        yield from existing(CASE)

    def clear(self) -> None:
        for path in list(self._run_files()):
            path.unlink()

    def drop_frames(self, kept: int) -> None:
        """Remove the frames after the first `kept`, and all drafts."""
        for path in list(self._run_files()):
            frame = FRAME.fullmatch(path.name)
            if path.name.endswith(DRAFT) or (frame and int(frame[1]) >= kept):
                path.unlink()
