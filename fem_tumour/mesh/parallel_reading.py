"""`domain.parallel`: every rank reads its own part of an XDMF file, and none holds the whole mesh.

The mesh is taken as it is. Nothing is welded, split or repaired, and regions and boundaries go by
their tags' numbers.
"""

from pathlib import Path
from typing import NamedTuple

import dolfinx
import numpy as np
from mpi4py import MPI

from fem_tumour.errors import InputError, located
from fem_tumour.formats.xdmf_layout import CELLS, FACETS, REMEDY, Layout, read_layout
from fem_tumour.mesh.cell_order import in_cache_order
from fem_tumour.mesh.mesh_file import MeshFile
from fem_tumour.parallel import on_root, together


class TaggedMesh(NamedTuple):
    native: dolfinx.mesh.Mesh
    cell_tags: np.ndarray
    """For own cells and ghosts. It is 0 where the file has none."""
    facet_tags: dolfinx.mesh.MeshTags | None
    fingerprint: str


def read_in_parallel(domain: MeshFile, comm: MPI.Comm) -> TaggedMesh:
    """Collective."""
    with located(domain.file):
        layout = on_root(comm, lambda: read_layout(domain.file, domain.region_array))
        # A damaged file fails on every rank alike, before any of them communicates.
        with together(comm):
            native, tags = _read_with_dolfinx(domain.file, layout, comm)
    native.geometry.x[:] *= domain.placement.scale

    ghosted = dolfinx.la.vector(native.topology.index_map(native.topology.dim))
    if CELLS in tags:
        ghosted.array[tags[CELLS].indices] = tags[CELLS].values
        ghosted.scatter_forward()
    cell_tags = ghosted.array.astype(np.int32)
    return TaggedMesh(native, cell_tags, tags.get(FACETS), _fingerprint(native, cell_tags, comm))


def _read_with_dolfinx(
    path: Path, layout: Layout, comm: MPI.Comm
) -> tuple[dolfinx.mesh.Mesh, dict[int, dolfinx.mesh.MeshTags]]:
    try:
        with dolfinx.io.XDMFFile(comm, path, "r") as file:
            native = file.read_mesh(dolfinx.mesh.GhostMode.shared_facet, name=layout.mesh_grid)
            native = in_cache_order(native)
            native.topology.create_connectivity(native.topology.dim - 1, native.topology.dim)
            tags = {
                codimension: file.read_meshtags(native, grid, attribute)
                for codimension, (grid, attribute) in layout.tags.items()
            }
    except RuntimeError as error:
        raise InputError(f"DOLFINx cannot read it ({error}). {REMEDY}.") from None
    return native, tags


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
