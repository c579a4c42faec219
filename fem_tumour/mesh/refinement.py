"""Local refinement of the case's own intervals, triangles or tetrahedra.

Each cell of the case's mesh, the *base*, has a *level*: how often its width is halved. A refined
mesh is always made from the base, so to coarsen is to refine less. Its cells and their numbers are
the same on any number of ranks.
"""

from __future__ import annotations

import math

import basix
import dolfinx
import numpy as np
from mpi4py import MPI

from fem_tumour.mesh.cell_order import in_cache_order
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.routes import Lookup, Route
from fem_tumour.mesh.subdivision_by_dolfinx import Subdivision, level_range, mesh_like, subdivide

# By dimension: how much of a split spills into the first and the second ring of cells around it.
# These are above what was measured on meshes from gmsh and from scans.
_SPILL = {1: (0.0, 0.0), 2: (0.7, 0.2), 3: (0.65, 0.15)}


def refined(base: Mesh, levels: np.ndarray) -> Mesh:
    """Collective. The mesh with these levels of the base's own cells, evenly spread over the ranks.

    A cell beside finer ones is split further than its level says, so that no vertex hangs.
    Raising every level by 1 halves every cell of the result.
    """
    comm = base.comm
    if not comm.allreduce(bool(levels.any()), MPI.LOR):
        return base

    new = _in_original_order(subdivide(base, levels), base)
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    native = in_cache_order(mesh_like(base.native, new.cells, new.points, partitioner))

    numbers = sum(comm.allgather(len(new.cells))[: comm.rank]) + np.arange(len(new.cells))
    from_new = Lookup(comm, numbers, np.asarray(native.topology.original_cell_index))
    ancestors = from_new(new.ancestors)
    from_base = Lookup(comm, base.original[: base.owned], ancestors)

    boundaries = {}
    if base.boundaries:
        owned = native.topology.index_map(base.dimension).size_local
        holders = from_new(_holding_facets(new.weights, base))[:owned]
        for name, facets in base.boundaries.items():
            # The last column stands for the inside of the ancestor.
            is_on_it = np.zeros((base.owned, base.dimension + 2), bool)
            is_on_it[tuple(facets.T)] = True
            is_inherited = np.take_along_axis(from_base(is_on_it)[:owned], holders, axis=1)
            boundaries[name] = np.argwhere(is_inherited).astype(np.int32)

    mesh = Mesh(
        native=native,
        cell_regions=from_base(base.cell_regions),
        regions=base.regions,
        boundaries=boundaries,
        arrays={name: from_base(values) for name, values in base.arrays.items()},
        grid=None,
        fingerprint=_fingerprint(new, numbers, base),
        comm=comm,
        ancestors=ancestors,
        base=base,
        symmetry=base.symmetry,
    )
    mesh.volumes  # noqa: B018 - assembled now, while all ranks are here
    return mesh


def expected_cells(base: Mesh, levels: np.ndarray) -> int:
    """Collective. About how many cells `refined` would give, and rather more than fewer."""
    dimension = base.dimension
    lowest, highest = level_range(levels, base)
    total = float(base.owned)
    for level in range(1, highest - lowest + 1):
        is_split = levels - lowest >= level
        first_ring = _with_neighbours(is_split, base)
        second_ring = _with_neighbours(first_ring, base)

        # A neighbour is split along its facets alone, so its share halves with each level.
        shares = np.select([is_split, first_ring, second_ring], [np.inf, *_SPILL[dimension]])
        new_cells = (2**dimension - 1) * 2.0 ** (dimension * (level - 1))
        total += new_cells * np.minimum(shares / 2 ** (level - 1), 1).sum()
    return math.ceil(base.comm.allreduce(total)) * 2 ** (dimension * lowest)


def cell_levels(mesh: Mesh, base: Mesh) -> np.ndarray:
    """Collective. For each own cell, log₂ of how much narrower it is than the case's cell there."""
    if mesh.grid:
        ratios = np.full(mesh.owned, mesh.index_map.size_global / base.index_map.size_global)
    else:
        from_base = Lookup(base.comm, base.original[: base.owned], mesh.case_cells[: mesh.owned])
        ratios = from_base(base.flat_volumes) / mesh.flat_volumes[: mesh.owned]
    return np.round(np.log2(ratios) / mesh.dimension, 6)


def _with_neighbours(is_chosen: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Collective. Which own cells are chosen, or share a vertex with one that is."""
    geometry = mesh.native.geometry
    nodes = geometry.dofmaps[0][: mesh.owned]
    marks = dolfinx.la.vector(geometry.index_map())
    marks.array[nodes[is_chosen]] = 1
    marks.scatter_reverse(dolfinx.la.InsertMode.add)
    marks.scatter_forward()
    return marks.array[nodes].any(axis=1)


def _in_original_order(new: Subdivision, base: Mesh) -> Subdivision:
    """Collective. Sort the cells by ancestor and place, and their corners by place."""
    route = Route(base.comm, new.ancestors * base.comm.size // base.index_map.size_global)
    cells, ancestors, weights = map(route.send, (new.cells, new.ancestors, new.weights))

    corner_order = np.lexsort(np.moveaxis(weights, 2, 0))
    cell_order = np.lexsort((*weights.sum(axis=1).T, ancestors))
    order = cell_order[:, None], corner_order[cell_order]
    return Subdivision(new.points, cells[order], ancestors[cell_order], weights[order])


def _holding_facets(weights: np.ndarray, base: Mesh) -> np.ndarray:
    """(cells, facets of one): the ancestor's facet that holds each facet, or -1."""
    corners_of_facets = np.array(basix.topology(base.native.basix_cell())[base.dimension - 1])
    # A set of the ancestor's corners is one integer, with a bit for each.
    bits = 1 << np.arange(base.dimension + 1)
    facet_of_set = np.full(2 * bits[-1], -1, np.int8)
    facet_of_set[bits[corners_of_facets].sum(axis=1)] = np.arange(len(corners_of_facets))

    sets_of_corners = (weights > 0) @ bits
    return facet_of_set[np.bitwise_or.reduce(sets_of_corners[:, corners_of_facets], axis=2)]


def _fingerprint(new: Subdivision, numbers: np.ndarray, base: Mesh) -> str:
    """Collective. It holds a sum over the cells, modulo 2^64, which no partition changes."""
    hashes = new.ancestors.astype(np.uint64)
    for column in new.weights.sum(axis=1).T:
        hashes = hashes * np.uint64(1_000_003) + column.astype(np.uint64)
    checksum = base.comm.allreduce(int(hashes @ (2 * numbers + 1).astype(np.uint64))) % 2**64
    count = base.comm.allreduce(len(numbers))
    return f"{base.fingerprint}, refined to {count} cells with the checksum {checksum:016x}"
