"""Every mesh format that has no file of its own here, through meshio.

It runs in a child process.
"""

from __future__ import annotations

import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import (
    KINDS,
    Block,
    Elements,
    Group,
    Names,
    TagsInArrays,
    axisymmetric,
    unreadable,
    unsupported,
    warn_of_periodicity,
)
from fem_tumour.formats.tags import names_in_fields, scalar_arrays

if TYPE_CHECKING:
    import meshio

# meshio reads some of Nastran's axisymmetric elements as flat ones, and passes over the others.
_NASTRAN_AXISYMMETRIC = re.compile(
    rb"^(CTRAX[36]|CTRIAX6?|CQUADX[48]?|C[TQ]AXI)\b", re.MULTILINE | re.IGNORECASE
)


def read_with_meshio(path: Path) -> Elements:
    mesh = _read_mesh(path)
    if isinstance(mesh.info, dict) and np.size(mesh.info.get("netgen:identifications", ())) > 1:
        warn_of_periodicity("Netgen's identifications")
    *first_rows, element_count = np.cumsum([0, *map(len, mesh.cells)])

    blocks = []
    for first_row, cells in zip(first_rows, mesh.cells):
        # meshio ends the name of a higher-order type in its number of nodes, as in tetra10.
        kind = cells.type.rstrip("0123456789")
        if kind not in KINDS:
            raise unsupported(cells.type)
        nodes = np.asarray(cells.data, dtype=np.int64)
        blocks.append(Block(kind, nodes, first_row + np.arange(len(cells))))

    columns = {name: _joined(parts) for name, parts in mesh.cell_data.items() if parts}
    arrays, integers = scalar_arrays(columns, element_count)

    groups = _cell_sets(mesh, first_rows)
    names = _med_family_names(mesh) or names_in_fields(mesh.field_data)
    tags = None if groups else TagsInArrays(integers, names)
    return Elements(np.asarray(mesh.points, dtype=float), blocks, groups, arrays, tags)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """One cell array, from its part for each block."""
    return np.concatenate([np.ravel(part) for part in parts])


def _cell_sets(mesh: meshio.Mesh, first_rows: list[int]) -> list[Group]:
    """A group for each named set. meshio lists its members block by block."""
    groups = []
    for name, parts in mesh.cell_sets.items():
        rows = [np.zeros(0, int)]
        for first_row, members in zip(first_rows, parts):
            if members is not None:
                rows.append(first_row + np.asarray(members, dtype=int))
        groups.append(Group(name, None, np.concatenate(rows)))
    return groups


def _med_family_names(mesh: meshio.Mesh) -> Names:
    """MED numbers its families of cells, and lists the groups that each belongs to."""
    names = {}
    for family, group_names in getattr(mesh, "cell_tags", {}).items():
        for dimension in range(4):
            names[dimension, int(family)] = "+".join(group_names)
    return names


def _read_mesh(path: Path) -> meshio.Mesh:
    import meshio

    name = path.name.lower()
    known = meshio.extension_to_filetypes
    suffix = next((suffix for suffix in known if name.endswith(suffix)), None)
    if suffix is None:
        raise InputError(
            f"{path.suffix or 'a name without a suffix'} is not a known format. "
            "Use a mesh (.msh, .xdmf, .vtu, .vtk, .mesh, .inp), a closed surface "
            "(.stl, .obj, .ply) or a label image (.nii, .nrrd, .png, .tif)."
        )

    if "nastran" in known[suffix] and (card := _NASTRAN_AXISYMMETRIC.search(path.read_bytes())):
        raise axisymmetric(card[1].decode())

    printed = StringIO()
    try:
        with redirect_stdout(printed):
            # A .msh of gmsh's never gets here.
            return meshio.read(path, "ansys" if name.endswith(".msh") else None)
    except ImportError as error:
        raise InputError(
            f"reading this format needs {error.name}. Run `pip install {error.name}`."
        ) from None
    except SystemExit:
        # meshio prints its reason, if it has one, and exits.
        reason = " ".join(printed.getvalue().split()).rstrip(".")[:150]
        cause = f"it is not read as {' or '.join(known[suffix])}"
        raise unreadable(f"{cause}: {reason}" if reason else cause) from None
