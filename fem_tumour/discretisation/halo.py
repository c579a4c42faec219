"""What a rank needs of its neighbours to work on all the cells around a vertex.

The mesh's ghost cells only share a facet with an own cell. So work at a vertex either adds up the
ranks' parts there, or uses a halo of all the cells that share a vertex.
"""

import dolfinx
import numpy as np
from mpi4py import MPI

from fem_tumour.errors import InputError
from fem_tumour.mesh.distributed_mesh import Mesh

_MPI_TAG = 8


def sum_over_ranks(vector: dolfinx.la.Vector) -> None:
    """Collective. Add up the ranks' parts of each shared entry, and give every rank the total."""
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()


class Rim:
    """The own rows of an index map that other ranks have as ghosts. Methods are collective.

    Its messages need a vector of those rows alone, and not one of all.

    Attributes:
        rows: Their indices, in rising order.
        vector: Has those rows, and then the ghosts.
    """

    def __init__(self, index_map: dolfinx.common.IndexMap, width: int, comm: MPI.Comm) -> None:
        self._owned = owned = index_map.size_local
        numbers = dolfinx.la.vector(index_map)
        numbers.array[owned:] = 1
        numbers.scatter_reverse(dolfinx.la.InsertMode.add)
        self.rows = np.flatnonzero(numbers.array[:owned])

        count = len(self.rows)
        numbers.array[self.rows] = (comm.exscan(count) or 0) + np.arange(count)
        numbers.scatter_forward()
        ghosts = numbers.array[owned:].astype(np.int64)
        owners = np.asarray(index_map.owners)
        rim_map = dolfinx.common.IndexMap(comm, count, ghosts, owners, _MPI_TAG)
        self.vector = dolfinx.la.vector(rim_map, width)
        self._own, self._ghosts = np.split(self.vector.array.reshape(-1, width), [count])

    def send(self, ghosts: np.ndarray) -> None:
        """Send the own rows of `vector`, and put those that arrive in (ghosts, width)."""
        self.vector.scatter_forward()
        ghosts[:] = self._ghosts

    def add_up(self, parts: np.ndarray) -> None:
        """`sum_over_ranks` for a (rows with ghosts, width) array."""
        parts.take(self.rows, axis=0, out=self._own, mode="clip")
        self._ghosts[:] = parts[self._owned :]
        self.vector.scatter_reverse(dolfinx.la.InsertMode.add)
        self.send(parts[self._owned :])
        parts[self.rows] = self._own


class Halo:
    """A rank's own cells, and then all that share a vertex with them. Making one is collective.

    Attributes:
        index_map: Has those other cells as its ghosts.
        from_mesh: The index here of each of the mesh's own cells and ghosts.
        vertices: (cells, corners) numbers of the vertices, which are the same on every rank.
        points: (cells, corners, 3) positions of the vertices.
    """

    def __init__(self, mesh: Mesh) -> None:
        if mesh.periodic:
            raise InputError(
                "domain.periodic cannot be combined with the multipoint flux, which this case "
                "needs, as squeezed cells do. Use Cartesian cells, or more regular ones."
            )
        geometry = mesh.native.geometry
        nodes = geometry.dofmaps[0][: mesh.owned]
        global_nodes = np.asarray(geometry.input_global_indices)

        ghosts, owners = _cells_of_other_ranks(mesh, nodes, global_nodes)
        self.index_map = dolfinx.common.IndexMap(mesh.comm, mesh.owned, ghosts, owners, _MPI_TAG)
        mesh_ghosts = mesh.owned + np.searchsorted(ghosts, mesh.index_map.ghosts)
        self.from_mesh = np.concatenate([np.arange(mesh.owned), mesh_ghosts])
        self.vertices = self.extended(global_nodes[nodes]).astype(np.int64)
        self.points = self.extended(geometry.x[nodes])

    def extended(self, own: np.ndarray) -> np.ndarray:
        """Collective. An array over the own cells, with the rows of the others after them."""
        row_shape = own.shape[1:]
        vector = dolfinx.la.vector(self.index_map, int(np.prod(row_shape)))
        vector.array[: own.size] = own.ravel()
        vector.scatter_forward()
        return vector.array.reshape(-1, *row_shape).copy()


def _cells_of_other_ranks(
    mesh: Mesh, nodes: np.ndarray, global_nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Those that share a vertex with an own cell: their rising numbers, and owners."""
    # A vertex is shared if this rank owns some of its cells, but not all.
    cells_here = np.bincount(nodes.ravel(), minlength=len(global_nodes))
    cells_anywhere = dolfinx.la.vector(mesh.native.geometry.index_map())
    cells_anywhere.array[:] = cells_here
    sum_over_ranks(cells_anywhere)
    is_shared = (cells_here > 0) & (cells_anywhere.array > cells_here)

    # Each rank offers its cells at shared vertices, and takes those that touch its own.
    own_cells = mesh.index_map.local_range[0] + np.arange(mesh.owned)
    is_offered = is_shared[nodes].any(axis=1)
    offers = mesh.comm.allgather((own_cells[is_offered], global_nodes[nodes[is_offered]]))
    taken = []
    for rank, (cells, vertices) in enumerate(offers):
        touches = np.isin(vertices, global_nodes[is_shared]).any(axis=1)
        taken.append(cells[touches & (rank != mesh.comm.rank)])

    ranks = np.arange(mesh.comm.size, dtype=np.int32)
    owners = np.repeat(ranks, [len(cells) for cells in taken])
    return np.concatenate(taken).astype(np.int64), owners
