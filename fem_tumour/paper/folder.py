"""The output folder of a reproduction. It replaces a file only if a checksum shows that it wrote that file."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from fem_tumour.errors import InputError
from fem_tumour.results.files import DRAFT, replace_file, write_json
from fem_tumour.results.folder_lock import Claim

RECORD = ".reproduce.json"
_OWN_NAME = re.compile(r"results\.json|report\.html|experiment_\d(_limits)?\.png")


class Folder:
    """For one rank alone. `names` are the files that it may come to write."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        self._path, self._claim = path, Claim(path)
        try:
            self._sums = self._recorded()
            self._refuse_foreign(names)
        except BaseException:
            self.close()
            raise

    def write(self, files: Mapping[str, bytes]) -> None:
        """Make these the reproduction's files, and remove any other that it wrote before."""
        self._refuse_foreign(files)
        sums = {name: [_checksum(content)] for name, content in files.items()}
        # Old and new are both on record while the files change, so that a kill leaves none unrecognised.
        self._record(
            {name: self._sums.get(name, []) + sums.get(name, []) for name in self._sums | sums}
        )
        for name, content in files.items():
            replace_file(self._path / name, content)
        for name in self._sums.keys() - files.keys():
            if self._is_own(name):
                (self._path / name).unlink()
        self._record(sums)

    def close(self) -> None:
        self._claim.release()

    def _recorded(self) -> dict[str, list[str]]:
        if not os.path.lexists(self._path / RECORD):
            return {}
        try:
            sums = json.loads((self._path / RECORD).read_bytes())["sha256"]
            return {
                name: list(values) for name, values in sums.items() if _OWN_NAME.fullmatch(name)
            }
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise self._foreign(RECORD) from None

    def _record(self, sums: dict[str, list[str]]) -> None:
        write_json(self._path / RECORD, {"sha256": sums})
        self._sums = sums

    def _is_own(self, name: str) -> bool:
        file = self._path / name
        return (
            file.is_file()
            and not file.is_symlink()
            and _checksum(file.read_bytes()) in self._sums.get(name, [])
        )

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(self._path / name) and not self._is_own(name):
                raise self._foreign(name)
            if os.path.lexists(self._path / (name + DRAFT)) and name not in self._sums:
                raise self._foreign(name + DRAFT)

    def _foreign(self, name: str) -> InputError:
        return InputError(
            f"{self._path / name} was not written by a reproduction, or has been changed since, and would be lost. "
            "Move it, or choose another output folder."
        )


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
