"""Choose the reader for a mesh or surface file, and turn its failures into one message.

To add a format, write a function from a path to `Elements`, and name it here.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.abaqus import read_abaqus
from fem_tumour.formats.elements import Elements, damaged, unreadable
from fem_tumour.formats.isolation import Breakdown, isolated
from fem_tumour.formats.medit import read_medit
from fem_tumour.formats.msh import is_msh, read_msh
from fem_tumour.formats.stl import read_stl
from fem_tumour.formats.suffixes import has_suffix
from fem_tumour.formats.tag_arrays import with_groups
from fem_tumour.formats.through_meshio import read_with_meshio
from fem_tumour.formats.through_vtk import read_with_vtk, suits_vtk
from fem_tumour.formats.xdmf import read_xdmf

type Reader = Callable[[Path], Elements]

# These need only NumPy, so they are safe to run in this process.
_OWN_READERS: dict[str, Reader] = {".inp": read_abaqus, ".mesh": read_medit, ".stl": read_stl}

# With the fixed allowance of each reader, many times what the slowest one needs.
_SECONDS_PER_MEGABYTE = 5


def read_elements(path: Path, region_array: str | None = None) -> Elements:
    """Read a mesh or a surface of any format. `region_array` is the key of [domain]."""
    return with_groups(_read(path), region_array)


def _read(path: Path) -> Elements:
    if is_msh(path):
        return _read_here(read_msh, path)
    if reader := _OWN_READERS.get(path.suffix.lower()):
        return _read_here(reader, path)
    if has_suffix(path, (".xdmf", ".xmf")):
        return _read_in_child(read_xdmf, path, seconds=3600)
    if suits_vtk(path):
        return _read_in_child(read_with_vtk, path, seconds=300)
    return _read_in_child(read_with_meshio, path, seconds=10)


def _read_here(reader: Reader, path: Path) -> Elements:
    """Readers assume a sound file. Whatever a broken one makes them raise is reported as damage."""
    try:
        with np.errstate(invalid="raise", divide="raise"):
            return reader(path)
    except InputError:
        raise
    except KeyError as error:
        raise damaged(f"{error} is missing") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        raise damaged(str(error)[:200]) from None


def _read_in_child(reader: Reader, path: Path, seconds: float) -> Elements:
    seconds += _SECONDS_PER_MEGABYTE * _megabytes(path)
    try:
        return isolated(reader, path, seconds=seconds)
    except Breakdown as error:
        raise unreadable(f"the reader failed: {error}") from None


def _megabytes(path: Path) -> float:
    """The size of a file with its namesakes, since some formats keep their data beside it."""
    namesakes = [file for file in path.parent.iterdir() if file.name.startswith(path.stem)]
    return sum(file.stat().st_size for file in namesakes if file.is_file()) / 1e6
