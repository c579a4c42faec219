"""A NRRD's header and its values, which may lie in files of their own.

The source is "Definition of NRRD File Format", at teem.sourceforge.net/nrrd/format.html. pynrrd
parses the fields and decodes the values. By itself, it would drop every letter that is not ASCII,
and read no more than one data file.
"""

import io
import math
import re
import unicodedata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.voxels import scan_library

type Header = dict[str, Any]
"""Each field has a type of its own: text, a number, a vector or a matrix."""

_SYNONYMS = {
    "datafile": "data file",
    "axismins": "axis mins",
    "axismaxs": "axis maxs",
    "centers": "centerings",
}
_NUMBERED_FILES = re.compile(r"(\S*%\d*d\S*)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d+)?")


def read_header(path: Path) -> Header:
    """The fields. `data file` is a list of paths, which is empty if the values are attached."""
    with path.open("rb") as file:
        return _header(file, path.parent)


def read_header_and_values(path: Path) -> tuple[Header, np.ndarray]:
    with path.open("rb") as file:
        header = _header(file, path.parent)
        count = math.prod(header["sizes"].tolist())
        if data_files := header["data file"]:
            parts = [_detached(name, header, count // len(data_files)) for name in data_files]
            values = np.concatenate(parts)
        else:
            values = _decoded(file, header, count)
    # The first axis is the fastest.
    return header, values.reshape(header["sizes"], order="F")


def _header(file: BinaryIO, folder: Path) -> Header:
    """It leaves the file at the start of any attached values."""
    lines = [_as_text(file.readline(100))]
    data_names: list[str] = []
    while line := _as_text(file.readline()):
        field, _, value = line.partition(":")
        if line.startswith("#") or value.startswith("="):
            # An accent is one character or two, depending on the system that wrote it.
            lines.append(unicodedata.normalize("NFC", line))
            continue

        # Letter case is free in a field's name, though not in a key's.
        field = _SYNONYMS.get(field.lower(), field.lower())
        if field == "data file":
            data_names = _data_names(value.strip(), file)
        else:
            lines.append(f"{field}:{value}")

    header = scan_library("nrrd").read_header(lines)
    return {**header, "data file": [folder / name for name in data_names]}


def _as_text(line: bytes) -> str:
    try:
        return line.rstrip().decode()
    except UnicodeDecodeError:
        return line.rstrip().decode("cp1252", errors="replace")


def _data_names(value: str, file: BinaryIO) -> list[str]:
    """The field is one name, or a pattern with a range, or LIST before a name on each line."""
    if re.fullmatch(r"LIST(\s+\d+)?", value):
        return [name for name in map(_as_text, file) if name]
    if numbered := _NUMBERED_FILES.fullmatch(value):
        first, last, step = map(int, numbered.group(2, 3, 4))
        beyond_last = last + (1 if step > 0 else -1)
        return [numbered[1] % number for number in range(first, beyond_last, step)]
    return [value]


def _detached(path: Path, header: Header, count: int) -> np.ndarray:
    if not path.is_file():
        raise InputError(f"its values are in {path}, which does not exist. Copy that file too.")
    with path.open("rb") as file:
        return _decoded(file, header, count)


def _decoded(file: BinaryIO, header: Header, count: int) -> np.ndarray:
    """The file's values, as one row."""
    row: Header = header | {"data file": None, "dimension": 1, "sizes": np.array([count])}
    row |= {field: row[field].lower() for field in ("type", "encoding", "endian") if field in row}
    if row["encoding"] == "hex":
        file = io.BytesIO(bytes.fromhex(file.read().decode()))
        row["encoding"] = "raw"
    return scan_library("nrrd").read_data(row, file)
