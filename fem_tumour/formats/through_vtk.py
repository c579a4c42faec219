"""VTK's own formats, and OBJ and PLY, through PyVista. It runs in a child process."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.formats.elements import (
    Block,
    Elements,
    TagsInArrays,
    damaged,
    not_supported,
    unreadable,
    unsupported,
)
from fem_tumour.formats.suffixes import has_suffix
from fem_tumour.formats.tags import names_in_fields, scalar_arrays

if TYPE_CHECKING:
    import pyvista

_SUFFIXES = (".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti", ".vtkhdf", ".obj")

# After the version, the title and the encoding, a legacy file says what it holds.
_LEGACY_KIND = re.compile(rb"# vtk.*\n.*\n\s*\w+\s+(?:DATASET\s+(\w+)|(FIELD))", re.IGNORECASE)
_NOT_GRIDS = (
    *("FIELD", "TABLE", "TREE", "DIRECTED_GRAPH", "UNDIRECTED_GRAPH", "MOLECULE", "MULTIBLOCK"),
    *("MULTIPIECE", "PARTITIONED", "PARTITIONED_COLLECTION", "OVERLAPPING_AMR"),
)

# The codes of vtkCellType.h, of every order.
_CODES_OF_KIND = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "polygon": (7,),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37),
}
_KIND_OF_CODE = {code: kind for kind, codes in _CODES_OF_KIND.items() for code in codes}
_EMPTY = 0
_POLYLINE = 4
_TRIANGLE_STRIP = 6
_POLYGON = 7
_PIXEL = 8
_VOXEL = 11
_POLYHEDRON = 42

# Pixels and voxels list their corners row by row, and all other cells go round each face.
_VOXEL_CORNERS = np.array([0, 1, 3, 2, 4, 5, 7, 6])


def suits_vtk(path: Path) -> bool:
    """Whether VTK is the reader for this file."""
    if has_suffix(path, (".ply",)):
        # VTK would round double precision to single.
        with path.open("rb") as file:
            return not re.search(rb"property\s+(double|float64)\s+x\b", file.read(4096))
    return has_suffix(path, _SUFFIXES)


def read_with_vtk(path: Path) -> Elements:
    grid = _read_grid(path)
    blocks = list(_blocks(grid))

    columns = {name: np.asarray(grid.cell_data[name]) for name in grid.cell_data}
    arrays, integers = scalar_arrays(columns, grid.n_cells)

    fields = {name: np.asarray(grid.field_data[name]) for name in grid.field_data}
    tags = TagsInArrays(integers, names_in_fields(fields))
    return Elements(np.array(grid.points, dtype=float), blocks, (), arrays, tags)


def _blocks(grid: pyvista.UnstructuredGrid) -> Iterator[Block]:
    """A block for each type of cell and number of nodes."""
    codes = np.asarray(grid.celltypes)
    connectivity = np.asarray(grid.cell_connectivity, dtype=np.int64)
    offsets = np.asarray(grid.GetCells().GetOffsetsArray()) if grid.n_cells else np.zeros(1, int)
    node_counts = np.diff(offsets)

    for code in np.unique(codes):
        if code not in _KIND_OF_CODE:
            raise unsupported("polyhedron" if code == _POLYHEDRON else f"{code} (VTK's number)")

        for count in np.unique(node_counts[codes == code]):
            rows = np.flatnonzero((codes == code) & (node_counts == count))
            order = _VOXEL_CORNERS[:count] if code in (_PIXEL, _VOXEL) else np.arange(count)
            yield Block(_KIND_OF_CODE[code], connectivity[offsets[rows, None] + order], rows)


def read_dataset(path: Path) -> pyvista.DataSet:
    """The grid in the file, of any kind. A failure that VTK reports is raised."""
    import pyvista
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    # VTK reports a failure as text only, and hands over whatever it has read.
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    _refuse_legacy_data_without_cells(path)
    try:
        data = pyvista.get_reader(path, force_ext=path.suffix.lower()).read()
    except RuntimeError:
        raise damaged("VTK cannot read it") from None
    _raise_reported_failure(messages.GetOutput())

    if not isinstance(data, pyvista.DataSet):
        raise not_supported(
            f"VTK's {type(data).__name__}", "Save one grid, as ParaView's Merge Blocks filter gives"
        )
    return data


def _read_grid(path: Path) -> pyvista.UnstructuredGrid:
    """The file's cells, without empty ones, and with polylines, strips and polygons split."""
    grid = read_dataset(path).cast_to_unstructured_grid()
    if _EMPTY in grid.celltypes:
        grid = grid.extract_cells(grid.celltypes != _EMPTY)
    if np.isin(grid.celltypes, (_POLYLINE, _TRIANGLE_STRIP, _POLYGON)).any():
        grid = grid.triangulate()
    return grid


def _refuse_legacy_data_without_cells(path: Path) -> None:
    with path.open("rb") as file:
        header = file.read(1024)
    if kind := _LEGACY_KIND.match(header):
        name = (kind[1] or kind[2]).decode().upper()
        if name in _NOT_GRIDS:
            raise not_supported(f"VTK's data set {name}", "Save one unstructured grid")


def _raise_reported_failure(messages: str) -> None:
    """Each of VTK's messages is a heading that names its source file, and then the cause."""
    has_error = "ERROR" in messages
    for line in messages.splitlines():
        is_heading = line.startswith(("ERROR: In", "Warning: In", "Generic Warning: In"))
        if is_heading or not line.strip():
            continue

        # Some failures come as mere warnings.
        if has_error or "error" in line.lower() or "premature" in line.lower():
            cause = line.split("): ", 1)[-1]
            raise unreadable(cause.strip().rstrip(".!")[:150])
