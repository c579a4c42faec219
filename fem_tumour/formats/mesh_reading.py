"""Mesh and surface files of each format, read into `Elements`."""

from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.abaqus import read_abaqus
from fem_tumour.formats.elements import Elements, damaged
from fem_tumour.formats.isolation import Breakdown, isolated
from fem_tumour.formats.medit import read_medit
from fem_tumour.formats.msh import is_msh, read_msh
from fem_tumour.formats.stl import read_stl
from fem_tumour.formats.suffixes import has_suffix
from fem_tumour.formats.through_meshio import read_with_meshio
from fem_tumour.formats.through_vtk import read_with_vtk, suits_vtk
from fem_tumour.formats.xdmf import read_xdmf

_OWN_READERS = {".inp": read_abaqus, ".mesh": read_medit, ".stl": read_stl}


def read_elements(path: Path) -> Elements:
    own = read_msh if is_msh(path) else _OWN_READERS.get(path.suffix.lower())
    if own is None:
        return _read_apart(path)
    try:
        with np.errstate(invalid="raise", divide="raise"):
            return own(path)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError) as error:
        raise damaged(
            f"{error} is missing" if isinstance(error, KeyError) else str(error)[:200]
        ) from None


def _read_apart(path: Path) -> Elements:
    if has_suffix(path, (".xdmf", ".xmf")):
        reader, seconds = read_xdmf, 3600.0
    elif suits_vtk(path):
        reader, seconds = read_with_vtk, 300.0
    else:
        reader, seconds = read_with_meshio, 10.0
    # Many times what the slowest reader needs. Some formats keep their data in other files beside the named one.
    megabytes = (
        sum(file.stat().st_size for file in path.parent.iterdir() if _belongs(file, path)) / 1e6
    )
    try:
        return isolated(reader, path, seconds=seconds + 5 * megabytes)
    except Breakdown as error:
        raise damaged(f"the reader failed: {error}") from None


def _belongs(file: Path, path: Path) -> bool:
    return file.name.startswith(path.stem) and file.is_file()
