"""The lock on an output folder, so that only one run at a time writes to it."""

import errno
import fcntl
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fem_tumour.errors import InputError
from fem_tumour.parallel.sudden_exit import add_chore, drop_chore

_LOCK_FILE = ".fem-tumour.lock"
# A run that was just killed may hold its lock for a moment more.
_PATIENCE_SECONDS = 1.0
# Another process holds the lock, or has just removed its file. Any other error is that of a file
# system without locks. Those of clusters give ENOSYS, ENOLCK, EINVAL, 524 and more.
_IN_USE = (errno.EWOULDBLOCK, errno.EACCES, errno.ENOENT, errno.ESTALE)


@dataclass(frozen=True)
class LockTraces:
    """What a lock has put on the disk. Any rank can remove it.

    Attributes:
        file: The one that is locked.
        new_folders: Those that were made for it, the innermost first.
    """

    file: Path
    new_folders: tuple[Path, ...]

    def remove(self) -> None:
        with suppress(OSError):
            self.file.unlink()
        self.remove_empty_folders()

    def remove_empty_folders(self) -> None:
        for folder in self.new_folders:
            with suppress(OSError):
                folder.rmdir()


class FolderLock:
    """An exclusive lock on a folder, which the system drops when the process dies.

    The folder is made if it does not exist. One rank alone takes the lock.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        missing = tuple(path for path in (folder, *folder.parents) if not os.path.lexists(path))
        self.traces = LockTraces(folder / _LOCK_FILE, missing)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = self._acquire()
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"{folder} cannot be the output folder: a file is in its way."
            ) from None
        except OSError as error:
            self.traces.remove_empty_folders()
            raise InputError(
                f"cannot write to {folder}: {error.strerror}. Choose another output folder."
            ) from None
        add_chore(self.traces.remove)

    def release(self) -> None:
        """Unlock, and remove any folder that was made for nothing."""
        drop_chore(self.traces.remove)
        with suppress(OSError):
            self.traces.file.unlink()
        os.close(self._descriptor)
        # Only now: NFS keeps a file that is open in its folder, under another name.
        self.traces.remove_empty_folders()

    def _acquire(self) -> int:
        """The descriptor of the locked file."""
        path = self.traces.file
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The run before may have removed the file that was opened here.
                if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                    return descriptor
            except OSError as error:
                if error.errno not in _IN_USE:
                    return descriptor
            os.close(descriptor)
            time.sleep(0.05)
        raise InputError(
            f"another run is writing to {self.folder}. "
            "Wait for it, or choose another output folder."
        )
