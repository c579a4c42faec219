"""The lock on an output folder, so that only one run at a time writes to it."""

import errno
import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

from fem_tumour.errors import InputError

_LOCK_FILE = ".fem-tumour.lock"
# A run that was just killed may hold its lock for a moment more.
_PATIENCE_SECONDS = 1.0
# Another process holds the lock, or has just removed its file. Any other error is that of a file
# system without locks. Those of clusters give ENOSYS, ENOLCK, EINVAL, 524 and more.
_IN_USE = (errno.EWOULDBLOCK, errno.EACCES, errno.ENOENT, errno.ESTALE)


class FolderLock:
    """An exclusive lock on a folder, which the system drops when the process dies.

    The folder is made if it does not exist. One rank alone takes the lock.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._descriptor = self._acquire()
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"{folder} cannot be the output folder: a file is in its way."
            ) from None
        except OSError as error:
            self._remove_created()
            raise InputError(
                f"cannot write to {folder}: {error.strerror}. Choose another output folder."
            ) from None

    def release(self) -> None:
        """Unlock, and remove any folder that was made for nothing."""
        with suppress(OSError):
            (self.folder / _LOCK_FILE).unlink()
        os.close(self._descriptor)
        self._remove_created()

    def _acquire(self) -> int:
        """The descriptor of the locked file."""
        path = self.folder / _LOCK_FILE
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

    def _remove_created(self) -> None:
        """Only those that are still empty."""
        for path in self._created:
            with suppress(OSError):
                path.rmdir()
