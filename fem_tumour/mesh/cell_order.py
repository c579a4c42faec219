"""Numbers a rank's triangles or tetrahedra so that a pass over them stays in the CPU's cache.

DOLFINx numbers cells as a front that moves through the tissue. Neighbours then have nearby numbers,
but cells that follow one another lie anywhere on that front, and share next to nothing. So the
cells are taken in *slabs*, each some fronts thick, and a slab is walked along Morton's Z curve.
Within each short stretch of that walk the cells keep the order of the front, which suits ILU.

Results and checkpoints go by each cell's original index, and never see this order.
"""

import dolfinx
import numpy as np
import ufl

# A slab's share of the cells that the front covers while it passes one point. A thicker one would
# put neighbours further apart than the cache reaches.
_SLAB = 0.5
_STRETCH = 64
# Fewer cells than this on a rank fit the cache in any order.
_FEWEST_CELLS = 8000
_BITS = 20
_MPI_TAG = 15


def in_cache_order(native: dolfinx.mesh.Mesh) -> dolfinx.mesh.Mesh:
    """Collective. The same mesh on the same ranks, with its cells and points in a new order."""
    topology, geometry = native.topology, native.geometry
    cell_map, node_map = topology.index_map(topology.dim), geometry.index_map()
    if cell_map.size_global < _FEWEST_CELLS * native.comm.size:
        return native
    nodes = geometry.dofmaps[0]

    own_cells = _order_of_cells(geometry.x, nodes[: cell_map.size_local])
    cells, _, cell_map = _renumbered(cell_map, own_cells, native)
    nodes = nodes[cells]
    first_uses = _first_uses(nodes, len(geometry.x))
    own_points = np.argsort(first_uses[: node_map.size_local], kind="stable")
    points, new_number, node_map = _renumbered(node_map, own_points, native)

    vertices = topology.connectivity(topology.dim, 0).array.reshape(nodes.shape)[cells]
    new_topology = dolfinx.cpp.mesh.Topology(
        topology.cell_type,
        topology.index_map(0),
        cell_map,
        dolfinx.cpp.graph.AdjacencyList_int32(vertices),
        np.asarray(topology.original_cell_index)[cells],
    )
    new_geometry = dolfinx.mesh.create_geometry(
        node_map,
        new_number[nodes],
        dolfinx.fem.coordinate_element(topology.cell_type, 1),
        np.ascontiguousarray(geometry.x[points, : geometry.dim]),
        np.asarray(geometry.input_global_indices)[points],
    )
    mesh = dolfinx.cpp.mesh.Mesh_float64(native.comm, new_topology, new_geometry._cpp_object)
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(native.ufl_domain().ufl_coordinate_element()))


def _order_of_cells(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The old numbers of the cells with these corners, in their new order."""
    if not len(nodes):
        return np.zeros(0, int)
    numbers = np.arange(len(nodes))
    passage = np.mean(numbers - _first_uses(nodes, len(points))[nodes].min(axis=1))
    slabs = numbers // int(_SLAB * passage + 1)
    walk = np.lexsort([_along_z_curve(sum(points[corner] for corner in nodes.T)), slabs])
    return walk[np.lexsort([walk, numbers // _STRETCH])]


def _first_uses(nodes: np.ndarray, count: int) -> np.ndarray:
    """For each of so many points, the first cell that has it."""
    first = np.full(count, len(nodes))
    for corner in nodes.T:
        np.minimum.at(first, corner, np.arange(len(nodes)))
    return first


def _along_z_curve(places: np.ndarray) -> np.ndarray:
    """A number for each place, which has the bits of its three coordinates in turn."""
    scale = (2**_BITS - 1) / (np.ptp(places, axis=0).max() or 1)
    key = np.zeros(len(places), np.int64)
    for axis, coordinate in enumerate(places.T):
        whole = ((coordinate - coordinate.min()) * scale).astype(np.int64)
        for bit in range(_BITS):
            key |= (whole >> bit & 1) << (3 * bit + axis)
    return key


def _renumbered(
    index_map: dolfinx.common.IndexMap, own: np.ndarray, native: dolfinx.mesh.Mesh
) -> tuple[np.ndarray, np.ndarray, dolfinx.common.IndexMap]:
    """Collective. Put the own entries in this order, and leave the ghosts in theirs.

    Returns:
        The old number of each new entry, the new number of each old one, and the new index map.
    """
    old_numbers = np.concatenate([own, len(own) + np.arange(index_map.num_ghosts)])
    new_numbers = np.empty(len(old_numbers), np.int32)
    new_numbers[old_numbers] = np.arange(len(old_numbers))

    numbers = dolfinx.la.vector(index_map)
    numbers.array[:] = index_map.local_range[0] + new_numbers.astype(np.int64)
    numbers.scatter_forward()
    ghosts = numbers.array[len(own) :].astype(np.int64)
    owners = np.asarray(index_map.owners)
    return (
        old_numbers,
        new_numbers,
        dolfinx.common.IndexMap(native.comm, len(own), ghosts, owners, _MPI_TAG),
    )
