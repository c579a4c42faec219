"""`domain.parallel`: every rank reads its own part of an XDMF file, and none holds the whole mesh.

The mesh is taken as it is. Nothing is welded, split or repaired, and regions and boundaries go by
their tags' numbers.
"""

from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import dolfinx
import numpy as np
from mpi4py import MPI

from fem_tumour.errors import InputError, located
from fem_tumour.formats.isolation import isolated
from fem_tumour.formats.xdmf import check_plain
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.parallel import on_root, together

_DIMENSIONS = {"polyline": 1, "triangle": 2, "tetrahedron": 3}
_REMEDY = (
    "Remove domain.parallel, or write the file with DOLFINx, or with meshio and compression=None"
)

# Their codimensions.
_CELLS = 0
_FACETS = 1


class TaggedMesh(NamedTuple):
    native: dolfinx.mesh.Mesh
    cell_tags: np.ndarray
    """For own cells and ghosts. It is 0 where the file has none."""
    facet_tags: dolfinx.mesh.MeshTags | None
    fingerprint: str


class _Layout(NamedTuple):
    """Where things are in an XDMF file, by the names of its Grid and Attribute elements."""

    mesh_grid: str
    tags: dict[int, tuple[str, str]]
    """The grid and the attribute, for _CELLS and for _FACETS if they have tags."""


def read_in_parallel(domain: MeshFile, comm: MPI.Comm) -> TaggedMesh:
    """Collective."""
    with located(domain.file):
        layout = on_root(comm, lambda: _checked_layout(domain.file))
        # A damaged file fails on every rank alike, before any of them communicates.
        with together(comm):
            native, tags = _read_with_dolfinx(domain.file, layout, comm)
    native.geometry.x[:] *= domain.scale

    ghosted = dolfinx.la.vector(native.topology.index_map(native.topology.dim))
    if _CELLS in tags:
        ghosted.array[tags[_CELLS].indices] = tags[_CELLS].values
        ghosted.scatter_forward()
    cell_tags = ghosted.array.astype(np.int32)
    return TaggedMesh(native, cell_tags, tags.get(_FACETS), _fingerprint(native, cell_tags, comm))


def _read_with_dolfinx(
    path: Path, layout: _Layout, comm: MPI.Comm
) -> tuple[dolfinx.mesh.Mesh, dict[int, dolfinx.mesh.MeshTags]]:
    try:
        with dolfinx.io.XDMFFile(comm, path, "r") as file:
            native = file.read_mesh(dolfinx.mesh.GhostMode.shared_facet, name=layout.mesh_grid)
            native.topology.create_connectivity(native.topology.dim - 1, native.topology.dim)
            tags = {
                codimension: file.read_meshtags(native, grid, attribute)
                for codimension, (grid, attribute) in layout.tags.items()
            }
    except RuntimeError as error:
        raise InputError(f"DOLFINx cannot read it ({error}). {_REMEDY}.") from None
    return native, tags


def _checked_layout(path: Path) -> _Layout:
    """The first grid is the mesh. A file that DOLFINx could not read is refused."""
    try:
        grids = ElementTree.parse(path).getroot().findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged ({error}). Export it again.") from None

    has_simplices = bool(grids) and _dimension(grids[0]) > 0
    if not has_simplices or grids[0].find("Geometry/DataItem[@Format='HDF']") is None:
        raise InputError(
            f"domain.parallel needs first-order triangles or tetrahedra, stored in HDF5. {_REMEDY}."
        )
    _check_heavy_data(grids, path.parent)
    return _Layout(grids[0].get("Name", ""), _find_tags(grids))


def _dimension(grid: ElementTree.Element) -> int:
    """0 for anything but first-order simplices."""
    topology = grid.findall("Topology")[0]
    return _DIMENSIONS.get(topology.get("TopologyType", "").lower(), 0)


def _check_heavy_data(grids: list[ElementTree.Element], folder: Path) -> None:
    """That is XDMF's name for the numbers, which are in HDF5 files beside it."""
    datasets = []
    for grid in grids:
        for item in grid.iter("DataItem"):
            file_name, _, dataset = (item.text or "").strip().partition(":")
            if not (folder / file_name).is_file():
                raise InputError(
                    f"its numbers are in {file_name}, which is missing. "
                    f"Copy that file into {folder} too."
                )
            datasets.append((folder / file_name, dataset))
    # DOLFINx's HDF5 aborts where it cannot read, so h5py has a look first.
    isolated(check_plain, datasets, seconds=60)


def _find_tags(grids: list[ElementTree.Element]) -> dict[int, tuple[str, str]]:
    """The first attribute that can be tags on cells, and the first on facets."""
    mesh_grid = grids[0]
    tags: dict[int, tuple[str, str]] = {}
    for grid in grids:
        codimension = _dimension(mesh_grid) - _dimension(grid)
        if codimension not in (_CELLS, _FACETS):
            continue
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            # DOLFINx gives tags a grid of their own. meshio puts them on the mesh, among others.
            if grid is not mesh_grid or _holds_integers(attribute):
                tags.setdefault(codimension, (grid.get("Name", ""), attribute.get("Name", "")))
    return tags


def _holds_integers(attribute: ElementTree.Element) -> bool:
    data_item = attribute[0]
    return data_item.get("DataType", data_item.get("NumberType")) == "Int"


def _fingerprint(native: dolfinx.mesh.Mesh, cell_tags: np.ndarray, comm: MPI.Comm) -> str:
    """Collective. A sum over cells, modulo 2^64, which no partition changes."""
    cells = native.topology.index_map(native.topology.dim)
    own = slice(cells.size_local)
    point_hashes = native.geometry.x.view(np.uint64) @ np.array([3, 5, 7], np.uint64)
    cell_hashes = point_hashes[native.geometry.dofmaps[0][own]].sum(axis=1)
    cell_hashes += cell_tags[own].astype(np.uint64)

    # The weights make the order of cells count. Being odd, they lose no bits.
    original = np.asarray(native.topology.original_cell_index)[own].astype(np.uint64)
    weights = 2 * original + 1
    total = comm.allreduce(int(cell_hashes @ weights), MPI.SUM) % 2**64
    return f"{cells.size_global} cells, read in parallel, with the checksum {total:016x}"
