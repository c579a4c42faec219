"""A rank's own cells, and all that share a vertex with them. The mesh's ghosts only share a facet."""

import dolfinx
import numpy as np

from fem_tumour.mesh.distribute import Mesh


class Halo:
    """Arrays over these cells hold the own cells first."""

    def __init__(self, mesh: Mesh) -> None:
        """Collective."""
        geometry = mesh.native.geometry
        nodes = geometry.dofmaps[0][: mesh.owned]
        names = np.asarray(geometry.input_global_indices)
        own = mesh.index_map.local_range[0] + np.arange(mesh.owned)

        counts = dolfinx.la.vector(geometry.index_map())
        counts.array[:] = here = np.bincount(nodes.ravel(), minlength=len(names))
        counts.scatter_reverse(dolfinx.la.InsertMode.add)
        counts.scatter_forward()
        is_shared = (here > 0) & (counts.array > here)
        offered = is_shared[nodes].any(axis=1)
        offers = mesh.comm.allgather((own[offered], names[nodes[offered]]))
        taken = [
            cells[np.isin(vertices, names[is_shared]).any(axis=1) & (rank != mesh.comm.rank)]
            for rank, (cells, vertices) in enumerate(offers)
        ]
        ghosts = np.concatenate(taken).astype(np.int64)
        owners = np.repeat(
            np.arange(mesh.comm.size, dtype=np.int32), [len(cells) for cells in taken]
        )

        self.index_map = dolfinx.common.IndexMap(mesh.comm, mesh.owned, ghosts, owners, 8)
        self.from_mesh = np.r_[
            np.arange(mesh.owned), mesh.owned + np.searchsorted(ghosts, mesh.index_map.ghosts)
        ]
        """The place here of each of the mesh's cells and ghosts."""
        self.vertices = self.extended(names[nodes]).astype(np.int64)
        """(cells, corners) numbers that are the same on every rank."""
        self.points = self.extended(geometry.x[nodes])
        """(cells, corners, 3)"""

    def extended(self, own: np.ndarray) -> np.ndarray:
        """Collective. An array over the own cells, with the rows of the others after them."""
        vector = dolfinx.la.vector(self.index_map, int(np.prod(own.shape[1:])))
        vector.array[: own.size] = own.ravel()
        vector.scatter_forward()
        return vector.array.reshape(-1, *own.shape[1:]).copy()
