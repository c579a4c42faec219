"""The other formats of meshio. It runs in a child process."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import KINDS, Block, Elements, Group, damaged, unsupported
from fem_tumour.formats.tags import groups_in_arrays, names_in_fields


def read_with_meshio(path: Path) -> Elements:
    mesh = _mesh(path)
    starts = np.cumsum([0, *map(len, mesh.cells)])
    blocks = []
    for start, cells in zip(starts, mesh.cells):
        if (kind := cells.type.rstrip("0123456789")) not in KINDS:
            raise unsupported(cells.type)
        blocks.append(
            Block(kind, np.asarray(cells.data, dtype=np.int64), start + np.arange(len(cells)))
        )
    columns = {
        name: np.concatenate([np.ravel(part) for part in parts])
        for name, parts in mesh.cell_data.items()
        if parts
    }
    scalars = {
        name: data
        for name, data in columns.items()
        if len(data) == starts[-1] and data.dtype.kind in "fiub"
    }
    arrays = {name: data.astype(float) for name, data in scalars.items()}
    groups = []
    for name, parts in mesh.cell_sets.items():
        members = [
            start + np.asarray(part, dtype=int)
            for start, part in zip(starts, parts)
            if part is not None
        ]
        groups.append(Group(name, None, np.concatenate([np.zeros(0, int), *members])))
    if not groups:
        # MED numbers its families of cells, and lists the groups that each belongs to.
        families = getattr(mesh, "cell_tags", {})
        names = {
            (dim, int(tag)): "+".join(titles)
            for tag, titles in families.items()
            for dim in range(4)
        }
        integers = [name for name, data in scalars.items() if data.dtype.kind in "iu"]
        groups = groups_in_arrays(
            blocks, arrays, integers, names or names_in_fields(mesh.field_data)
        )
    return Elements(np.asarray(mesh.points, dtype=float), blocks, groups, arrays)


def _mesh(path: Path) -> Any:
    import meshio

    name = path.name.lower()
    formats = [
        kinds for suffix, kinds in meshio.extension_to_filetypes.items() if name.endswith(suffix)
    ]
    if not formats:
        raise InputError(
            f"{path.suffix or 'a name without a suffix'} is not a known format. Use a mesh (.msh, .xdmf, .vtu, .vtk, "
            ".mesh, .inp), a closed surface (.stl, .obj, .ply) or a label image (.nii, .nrrd, .png, .tif)."
        )
    try:
        return meshio.read(path, "ansys" if name.endswith(".msh") else None)
    except ImportError as error:
        raise InputError(
            f"reading this format needs {error.name}. Run `pip install {error.name}`."
        ) from None
    except SystemExit:
        raise damaged(f"it is not in the format {' or '.join(formats[0])}") from None
