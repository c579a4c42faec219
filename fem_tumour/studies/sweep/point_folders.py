"""Where each point of a sweep is stored: in a folder that is named after its whole case.

So a point finds the result of any earlier sweep that held the same case, and a changed case is
never answered from an old result.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from fem_tumour.case import Case
from fem_tumour.case.writing import case_tables
from fem_tumour.errors import located
from fem_tumour.formats.linked_files import linked_files

POINTS = "points"
_KEYS_OF_PATHS = ("file", "image", "cells", "table")
_LONGEST_LABEL = 80


def stored_folders(out: Path) -> list[Path]:
    """The folders of all points that sweeps have left in `out`."""
    return list((out / POINTS).glob("*-*"))


class PointFolders:
    """Names the folders `points/LABEL-CHECKSUM`. The checksum alone tells them apart."""

    def __init__(self, out: Path, stability: bool) -> None:
        self._out = out
        self._stability = stability
        self._stored = {path.name.rpartition("-")[2]: path for path in stored_folders(out)}
        # Most points share their files, so each is read once.
        self._file_checksum = cache(_file_checksum)

    def checksum(self, case: Case) -> str:
        """Of all that the point's result depends on."""
        tables = case_tables(case)
        if self._stability:
            tables = {key: table for key, table in tables.items() if key not in ("time", "solver")}
        text = json.dumps([self._stability, self._by_content(tables)])
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    def folder(self, checksum: str, settings: Mapping[str, str]) -> Path:
        """The stored folder with that checksum, or else a new name. `settings` are as text."""
        return self._stored.get(checksum) or self._out / POINTS / f"{_label(settings)}-{checksum}"

    def _by_content(self, table: Mapping[str, object]) -> dict[str, object]:
        """With a checksum for each path, so a changed mesh is noticed and a moved one is not."""
        replaced = dict(table)
        for key, entry in table.items():
            if key in _KEYS_OF_PATHS and isinstance(entry, str):
                replaced[key] = self._file_checksum(entry)
            elif isinstance(entry, dict):
                replaced[key] = self._by_content(entry)
        return replaced


def _file_checksum(name: str) -> str:
    """Of the file and its detached data. A file that is absent has only its name."""
    path = Path(name)
    if not path.is_file():
        return name
    with located(path):
        paths = [path, *linked_files(path)]

    checksums = []
    for path in paths:
        with path.open("rb") as file:
            checksums.append(hashlib.file_digest(file, "sha256").hexdigest())
    return " ".join(checksums)


def _label(settings: Mapping[str, str]) -> str:
    """For people to find a folder by, as in `xi=1.2xxi_c_d2=0.1`. Any file system takes it."""
    words = []
    for key, text in settings.items():
        name = key.rpartition(".")[2]
        word = f"{name}={text.replace('*', 'x')}".replace(" ", "")
        words.append(re.sub(r"[^A-Za-z0-9.=+-]+", "_", word).strip("_."))
    return "_".join(words)[:_LONGEST_LABEL]
