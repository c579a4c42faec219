"""Split each simplex of a mesh as often as its level says, with DOLFINx.

DOLFINx splits the edges that it is given, and enough longest edges around them to leave no hanging
vertex. See Plaza and Carey, "Local refinement of simplicial grids based on the skeleton" (2000).

Between equally long edges it decides by their numbers, which depend on the partition. So it is
given a copy of the mesh whose vertices are moved a little, in which no edges are equally long. The
new vertices are then put in their true places, by their barycentric coordinates.
"""

from __future__ import annotations

from typing import NamedTuple

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from fem_tumour.errors import RunError
from fem_tumour.mesh.cartesian import Partitioner
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.routes import Lookup
from fem_tumour.meshing.simplices import edge_lengths
from fem_tumour.meshing.subdivision import shortest_diagonal_first

# How far a vertex is moved, over the mesh's shortest edge.
_NUDGE = 1e-5
_PRIME = 2**31 - 1


class Subdivision(NamedTuple):
    """One rank's share of the new cells, without ghosts.

    Attributes:
        points: (points, axes). Taken rank after rank, they are all the points, each once.
        cells: (cells, corners) numbers of points.
        ancestors: The original index of the old cell that holds each new one.
        weights: (cells, corners, corners of the ancestor): each corner's barycentric coordinates
            in its ancestor. They are scaled to integers, with the same sum everywhere.
    """

    points: np.ndarray
    cells: np.ndarray
    ancestors: np.ndarray
    weights: np.ndarray


def subdivide(base: Mesh, levels: np.ndarray) -> Subdivision:
    """Collective. `levels` says how often to halve the edges of each own cell."""
    comm = base.comm
    geometry = base.native.geometry
    own_nodes = geometry.dofmaps[0][: base.owned]
    lowest, passes = level_range(levels, base)

    native = _nudged_copy(base, cost=2.0 ** (base.dimension * levels))
    numbers = np.arange(*base.index_map.local_range)
    from_base = Lookup(comm, numbers, np.asarray(native.topology.original_cell_index))
    nudged_corners = native.geometry.x[native.geometry.dofmaps[0]]
    wanted_levels = from_base(levels)

    # The passes that split all cells come last, so that one more of them gives a nested mesh.
    ancestors = np.arange(len(wanted_levels))
    for level in [*range(lowest + 1, passes + 1), *range(1, lowest + 1)]:
        if level <= lowest and base.dimension == 3:
            native, parents = _all_tetrahedra_halved(native)
        else:
            native, parents = _halved(native, np.flatnonzero(wanted_levels[ancestors] >= level))
        ancestors = ancestors[parents]

    nodes = native.geometry.dofmaps[0]
    weights = _weights(native.geometry.x, nodes, nudged_corners, ancestors, total=2**passes)
    if comm.allreduce(bool((weights < 0).any()), MPI.LOR):
        raise RunError("this DOLFINx orders refined cells otherwise. Use DOLFINx 0.11.")

    # Any cell at a node can place it. Summing in order of size makes all agree to the last bit.
    node_map = native.geometry.index_map()
    place = np.empty(len(native.geometry.x), np.int64)
    place[nodes.ravel()] = np.arange(nodes.size)
    cell, corner = np.divmod(place[: node_map.size_local], nodes.shape[1])
    true_corners = from_base(geometry.x[own_nodes])[ancestors[cell], :, : geometry.dim]
    terms = weights[cell, corner, :, None] / 2**passes * true_corners

    return Subdivision(
        points=np.sort(terms, axis=1).sum(axis=1),
        cells=_global_nodes(native, nodes),
        ancestors=from_base(base.original)[ancestors],
        weights=weights,
    )


def level_range(levels: np.ndarray, base: Mesh) -> tuple[int, int]:
    """Collective. The lowest and the highest level on any rank."""
    occurring = base.comm.allreduce(np.unique(levels).tolist())
    return min(occurring), max(occurring)


def mesh_like(
    model: dolfinx.mesh.Mesh, cells: np.ndarray, points: np.ndarray, partitioner: Partitioner
) -> dolfinx.mesh.Mesh:
    """Collective. A DOLFINx mesh with the same kind of cells."""
    kind = model.topology.cell_name()
    domain = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],)))
    return dolfinx.mesh.create_mesh(model.comm, cells, domain, points, partitioner)


def _nudged_copy(base: Mesh, cost: np.ndarray) -> dolfinx.mesh.Mesh:
    """Collective. It has no ghosts, and each rank gets an equal share of the cells' `cost`."""
    comm = base.comm
    geometry = base.native.geometry
    nodes = geometry.dofmaps[0][: base.owned]
    own = slice(geometry.index_map().size_local)

    # Squares modulo a prime are irregular enough, and depend on the vertex alone.
    vertices = np.asarray(geometry.input_global_indices)[own, None]
    seeds = (3 * vertices + np.arange(1, geometry.dim + 1)) * 1_103_515_245 % _PRIME
    directions = seeds**2 % _PRIME / _PRIME - 0.5
    shortest = comm.allreduce(edge_lengths(geometry.x, nodes).min(initial=np.inf), MPI.MIN)
    points = geometry.x[own, : geometry.dim] + _NUDGE * shortest * directions

    costs = comm.allgather(cost.sum())
    cost_before = sum(costs[: comm.rank]) + np.cumsum(cost) - cost
    ranks = comm.size * cost_before // sum(costs)
    return mesh_like(base.native, _global_nodes(base.native, nodes), points, _sending_to(ranks))


def _sending_to(ranks: np.ndarray) -> Partitioner:
    """Each cell goes to its rank, and nowhere as a ghost."""
    offsets = np.arange(len(ranks) + 1, dtype=np.int32)
    return lambda *_: dolfinx.cpp.graph.AdjacencyList_int32(ranks.astype(np.int32), offsets)


def _halved(native: dolfinx.mesh.Mesh, cells: np.ndarray) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """Collective. Split every edge of these cells. Returns each new cell's parent too."""
    topology = native.topology
    topology.create_entities(1)
    topology.create_connectivity(topology.dim, 1)
    edges = dolfinx.mesh.compute_incident_entities(
        topology, cells.astype(np.int32), topology.dim, 1
    )
    finer, parents, _ = dolfinx.mesh.refine(native, edges, partitioner=None)  # type: ignore[arg-type]
    return finer, np.asarray(parents)[_order_made(finer)]


def _all_tetrahedra_halved(native: dolfinx.mesh.Mesh) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """Collective. The same for all cells, by cutting off their corners, which keeps their quality.

    DOLFINx cuts the octahedron that remains along the diagonal that the order of corners gives.
    """
    geometry = native.geometry
    cells = _global_nodes(native, shortest_diagonal_first(geometry.x, geometry.dofmaps[0]))
    points = geometry.x[: geometry.index_map().size_local]
    turned = mesh_like(native, cells, points, _sending_to(np.full(len(cells), native.comm.rank)))

    for dimension in (1, 2):
        turned.topology.create_entities(dimension)
    finer = dolfinx.mesh.uniform_refine(turned)
    return finer, _order_made(turned)[_order_made(finer) // 8]


def _order_made(native: dolfinx.mesh.Mesh) -> np.ndarray:
    """Each cell's place among those that this rank made, before DOLFINx reordered them."""
    topology = native.topology
    first = topology.index_map(topology.dim).local_range[0]
    return np.asarray(topology.original_cell_index) - first


def _weights(
    points: np.ndarray, nodes: np.ndarray, corners: np.ndarray, ancestors: np.ndarray, total: int
) -> np.ndarray:
    """`Subdivision.weights`, with the sum `total`. `corners` are those of the old cells."""
    to_barycentric = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    offsets = points[nodes] - corners[ancestors, :1]
    others = np.rint(total * offsets @ to_barycentric[ancestors]).astype(np.int32)
    first = total - others.sum(axis=2, keepdims=True, dtype=np.int32)
    return np.concatenate([first, others], axis=2)


def _global_nodes(native: dolfinx.mesh.Mesh, nodes: np.ndarray) -> np.ndarray:
    return native.geometry.index_map().local_to_global(nodes.ravel()).reshape(nodes.shape)
