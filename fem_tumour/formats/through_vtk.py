"""VTK's own formats, and OBJ and PLY, through PyVista. It runs in a child process."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.formats.elements import Block, Elements, damaged, unsupported
from fem_tumour.formats.suffixes import has_suffix
from fem_tumour.formats.tags import groups_in_arrays, names_in_fields

_SUFFIXES = (".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti", ".vtkhdf", ".obj")

_CODES = {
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
_KINDS = {code: kind for kind, codes in _CODES.items() for code in codes}
_EMPTY, _POLYLINE, _STRIP, _POLYGON, _PIXEL, _VOXEL = 0, 4, 6, 7, 8, 11


def suits_vtk(path: Path) -> bool:
    if has_suffix(path, (".ply",)):
        # VTK would round double precision to single.
        with path.open("rb") as file:
            return not re.search(rb"property\s+(double|float64)\s+x\b", file.read(4096))
    return has_suffix(path, _SUFFIXES)


def read_with_vtk(path: Path) -> Elements:
    grid = _grid(path)
    codes, nodes = np.asarray(grid.celltypes), np.asarray(grid.cell_connectivity, dtype=np.int64)
    offsets = np.asarray(grid.GetCells().GetOffsetsArray()) if grid.n_cells else np.zeros(1, int)
    sizes, blocks = np.diff(offsets), []
    for code in np.unique(codes):
        if code not in _KINDS:
            raise unsupported("polyhedron" if code == 42 else f"{code} (VTK's number)")
        for size in np.unique(sizes[codes == code]):
            rows = np.flatnonzero((codes == code) & (sizes == size))
            order = (
                np.array([0, 1, 3, 2, 4, 5, 7, 6][:size])
                if code in (_PIXEL, _VOXEL)
                else np.arange(size)
            )
            blocks.append(Block(_KINDS[code], nodes[offsets[rows, None] + order], rows))
    columns = {name: np.asarray(grid.cell_data[name]) for name in grid.cell_data}
    scalars = {
        name: data
        for name, data in columns.items()
        if data.shape == codes.shape and data.dtype.kind in "fiub"
    }
    arrays = {name: data.astype(float) for name, data in scalars.items()}
    integers = [name for name, data in scalars.items() if data.dtype.kind in "iu"]
    names = names_in_fields({name: np.asarray(grid.field_data[name]) for name in grid.field_data})
    return Elements(
        np.array(grid.points, dtype=float),
        blocks,
        groups_in_arrays(blocks, arrays, integers, names),
        arrays,
    )


def _grid(path: Path) -> Any:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    # VTK reports a failure as text only, and hands over whatever it has read.
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    try:
        data = pyvista.get_reader(path, force_ext=path.suffix.lower()).read()
    except RuntimeError:
        raise damaged("VTK cannot read it") from None
    for line in messages.GetOutput().splitlines():
        is_cause = line.strip() and not line.startswith(
            ("ERROR: In", "Warning: In", "Generic Warning: In")
        )
        if is_cause and (
            "ERROR" in messages.GetOutput()
            or "error" in line.lower()
            or "premature" in line.lower()
        ):
            raise damaged(line.split("): ", 1)[-1].strip().rstrip(".!")[:150])
    grid = data.cast_to_unstructured_grid()
    if _EMPTY in grid.celltypes:
        grid = grid.extract_cells(grid.celltypes != _EMPTY)
    return (
        grid.triangulate() if np.isin(grid.celltypes, (_POLYLINE, _STRIP, _POLYGON)).any() else grid
    )
