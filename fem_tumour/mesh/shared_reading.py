"""`domain.parallel`: every rank reads its own part of an XDMF file, so that none ever holds the whole mesh.

The mesh is taken as it is. Nothing is welded, split or repaired, and regions and boundaries go by their tags' numbers.
"""

from pathlib import Path
from typing import Any, NamedTuple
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


class SharedMesh(NamedTuple):
    native: Any
    cell_tags: np.ndarray
    facet_tags: Any
    """DOLFINx mesh tags, or None."""
    fingerprint: str


def read_shared(domain: MeshFile, comm: Any) -> SharedMesh:
    """Collective."""
    with located(domain.file):
        name, tag_sources = on_root(comm, lambda: _layout(domain.file))
        with together(comm):
            # A damaged file fails on every rank alike, before any of them communicates.
            try:
                with dolfinx.io.XDMFFile(comm, domain.file, "r") as file:
                    native = file.read_mesh(dolfinx.mesh.GhostMode.shared_facet, name=name)
                    native.topology.create_connectivity(
                        native.topology.dim - 1, native.topology.dim
                    )
                    tags = {
                        codimension: file.read_meshtags(native, *source)
                        for codimension, source in tag_sources.items()
                    }
            except RuntimeError as error:
                raise InputError(f"DOLFINx cannot read it ({error}). {_REMEDY}.") from None
    native.geometry.x[:] *= domain.scale
    cell_tags = dolfinx.la.vector(native.topology.index_map(native.topology.dim))
    if 0 in tags:
        cell_tags.array[tags[0].indices] = tags[0].values
        cell_tags.scatter_forward()
    numbers = cell_tags.array.astype(np.int32)
    return SharedMesh(native, numbers, tags.get(1), _fingerprint(native, numbers, comm))


def _layout(path: Path) -> tuple[str, dict[int, tuple[str, str]]]:
    """The mesh's grid, and the grid and attribute of the tags on cells (0) and on facets (1)."""
    try:
        grids = ElementTree.parse(path).getroot().findall("Domain/Grid[Topology]")
    except ElementTree.ParseError as error:
        raise InputError(f"it is damaged ({error}). Export it again.") from None
    dimensions = [
        _DIMENSIONS.get(grid.findall("Topology")[0].get("TopologyType", "").lower(), 0)
        for grid in grids
    ]
    if not grids or not dimensions[0] or grids[0].find("Geometry/DataItem[@Format='HDF']") is None:
        raise InputError(
            f"domain.parallel needs first-order triangles or tetrahedra, stored in HDF5. {_REMEDY}."
        )
    items = [
        (item.text or "").strip().partition(":") for grid in grids for item in grid.iter("DataItem")
    ]
    for heavy, _, _ in items:
        if not (path.parent / heavy).is_file():
            raise InputError(
                f"its numbers are in {heavy}, which is missing. Copy that file into {path.parent} too."
            )
    # DOLFINx's HDF5 aborts where it cannot read, so h5py has a look first.
    isolated(
        check_plain, [(path.parent / heavy, dataset) for heavy, _, dataset in items], seconds=60
    )
    sources: dict[int, tuple[str, str]] = {}
    for grid, dimension in zip(grids, dimensions):
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            is_whole = (
                grid is not grids[0]
                or attribute[0].get("DataType", attribute[0].get("NumberType")) == "Int"
            )
            if is_whole and dimensions[0] - dimension in (0, 1):
                sources.setdefault(
                    dimensions[0] - dimension, (grid.get("Name", ""), attribute.get("Name", ""))
                )
    return grids[0].get("Name", ""), sources


def _fingerprint(native: Any, tags: np.ndarray, comm: Any) -> str:
    """A sum over cells, modulo 2^64, which no partition changes."""
    cells = native.topology.index_map(native.topology.dim)
    own = slice(cells.size_local)
    bits = native.geometry.x.view(np.uint64) @ np.array([3, 5, 7], np.uint64)
    contents = bits[native.geometry.dofmaps[0][own]].sum(axis=1) + tags[own].astype(np.uint64)
    weights = 2 * np.asarray(native.topology.original_cell_index)[own].astype(np.uint64) + 1
    total = comm.allreduce(int(contents @ weights), MPI.SUM) % 2**64
    return f"{cells.size_global} cells, read in parallel, with the checksum {total:016x}"
