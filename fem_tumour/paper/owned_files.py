"""The output folder of a reproduction, which never loses a file of the user's.

It replaces or removes a file only if a recorded checksum shows that a reproduction wrote it.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from fem_tumour.errors import InputError
from fem_tumour.results.files import DRAFT, replace_file, write_json
from fem_tumour.results.folder_lock import FolderLock

RECORD = ".reproduce.json"
_OWN_NAME = re.compile(r"results\.json|report\.html|experiment_\d(_limits)?\.png")

type Checksums = dict[str, list[str]]
"""For each file, the checksums of the contents that count as ours."""


class OwnedFiles:
    """The files of a reproduction in a folder, which is locked until `close`. For one rank alone.

    `names` are the files that it may come to write, so that one in the way is refused at once.
    """

    def __init__(self, folder: Path, names: Iterable[str]) -> None:
        self._folder = folder
        self._lock = FolderLock(folder)
        try:
            self._checksums = self._read_record()
            self._refuse_foreign(names)
        except BaseException:
            self.close()
            raise

    def write(self, files: Mapping[str, bytes]) -> None:
        """Make these the reproduction's files, and remove any other that it wrote before."""
        self._refuse_foreign(files)
        old = self._checksums
        new = {name: [_checksum(content)] for name, content in files.items()}

        # Both are on record while the files change, so that a kill leaves none unrecognised.
        self._write_record({name: old.get(name, []) + new.get(name, []) for name in old | new})
        for name, content in files.items():
            replace_file(self._folder / name, content)
        for name in old.keys() - new.keys():
            if self._is_own(name):
                (self._folder / name).unlink()
        self._write_record(new)

    def close(self) -> None:
        self._lock.release()

    def _read_record(self) -> Checksums:
        if not os.path.lexists(self._folder / RECORD):
            return {}
        try:
            record = json.loads((self._folder / RECORD).read_bytes())["sha256"]
            return {name: list(sums) for name, sums in record.items() if _OWN_NAME.fullmatch(name)}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise self._foreign_error(RECORD) from None

    def _write_record(self, checksums: Checksums) -> None:
        write_json(self._folder / RECORD, {"sha256": checksums})
        self._checksums = checksums

    def _is_own(self, name: str) -> bool:
        file = self._folder / name
        if not file.is_file() or file.is_symlink():
            return False
        return _checksum(file.read_bytes()) in self._checksums.get(name, [])

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(self._folder / name) and not self._is_own(name):
                raise self._foreign_error(name)
            if os.path.lexists(self._folder / (name + DRAFT)) and name not in self._checksums:
                raise self._foreign_error(name + DRAFT)

    def _foreign_error(self, name: str) -> InputError:
        return InputError(
            f"{self._folder / name} was not written by a reproduction, or has been changed since, "
            "and would be lost. Move it, or choose another output folder."
        )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
