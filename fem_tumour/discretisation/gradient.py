"""Cell gradients by least squares over vertex patches.

The gradient g of cell i fits c_j - c_i = g . (x_j - x_i) over the cells j around each of its vertices. With offsets
r = x - (the vertex), all that the fit needs of c are the sums of c and of r c at each vertex.
"""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from fem_tumour.mesh.distribute import Mesh


class Reconstruction:
    """Vectors are padded to (1 or 0, x, y, z), so that C handles a value and its three moments at once."""

    def __init__(self, mesh: Mesh, species: int, by_region: bool) -> None:
        """Collective. `by_region` gives each region its own patch at a vertex, so that no fit spans a jump."""
        self._mesh, self._species = mesh, species
        geometry = mesh.native.geometry
        self.patches = np.ascontiguousarray(geometry.dofmaps[0][: mesh.owned])
        """(own cells, corners) the patch at each corner."""
        self._index_map, nodes = geometry.index_map(), np.arange(len(geometry.x))
        if by_region:
            self.patches, self._index_map, nodes = _split_by_region(mesh, self.patches)
        self.vertices = np.column_stack([np.zeros(len(nodes)), geometry.x[nodes]])
        self.centres = np.column_stack([np.ones(mesh.owned), mesh.centroids[: mesh.owned]])
        self.fit = self._fit()
        """(own cells, 4, 4): the sum of x_j - x_i, then the rows of the inverse moment matrix."""
        self.sums = dolfinx.la.vector(self._index_map, 4 * species)
        self.gradients = dolfinx.la.vector(mesh.index_map, 4 * species)

    def complete_sums(self) -> None:
        """Collective. Add up the ranks' parts of each patch, and give every rank the total."""
        _complete(self.sums)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """Collective. (cells with ghosts, species, 3) gradients of an (own cells, species) state, by SciPy."""
        spread, collect, centre = self._matrices
        sums = self.sums.array.reshape(-1, self._species)
        sums[:] = spread @ state
        self.complete_sums()
        gradients = self.gradients.array.reshape(-1, self._species, 4)[:, :, 1:]
        own = (collect @ sums).reshape(-1, 3, self._species) - centre[:, :, None] * state[
            :, None, :
        ]
        gradients[: len(state)] = own.transpose(0, 2, 1)
        self.gradients.scatter_forward()
        return gradients

    @cached_property
    def _matrices(self) -> tuple[Any, Any, np.ndarray]:
        from scipy.sparse import csr_array

        offsets, inverse = self.centres[:, None] - self.vertices[self.patches], self.fit[:, 1:, 1:]
        cells, size = len(offsets), 4 * len(self.vertices)
        entries = 4 * self.patches[:, :, None] + np.arange(4)
        owners = np.broadcast_to(np.arange(cells)[:, None, None], entries.shape)
        spread = csr_array(
            (offsets.ravel(), (entries.ravel(), owners.ravel())), shape=(size, cells)
        )
        weights = np.empty((cells, 3, *entries.shape[1:]))
        weights[..., 0], weights[..., 1:] = (
            -np.einsum("nab,nvb->nav", inverse, offsets[..., 1:]),
            inverse[:, :, None],
        )
        columns = np.broadcast_to(entries[:, None], weights.shape).ravel()
        starts = np.arange(3 * cells + 1) * 4 * entries.shape[1]
        collect = csr_array((weights.ravel(), columns, starts), shape=(3 * cells, size))
        return spread, collect, np.einsum("nab,nb->na", inverse, self.fit[:, 0, 1:])

    def _fit(self) -> np.ndarray:
        moments = dolfinx.la.vector(self._index_map, 16)
        at_patch = moments.array.reshape(-1, 4, 4)
        for patch in self.patches.T:
            offset = self.centres - self.vertices[patch]
            for a, b in np.ndindex(4, 4):
                at_patch[:, a, b] += np.bincount(patch, offset[:, a] * offset[:, b], len(at_patch))
        _complete(moments)
        fit = np.zeros((len(self.centres), 4, 4))
        for start in range(0, len(fit), 50_000):
            part = slice(start, start + 50_000)
            total = np.zeros_like(fit[part])
            for patch in self.patches[part].T:
                # From moments about the vertex to moments about the cell's centroid.
                shift = np.tile(np.eye(4), (len(patch), 1, 1))
                shift[:, 1:, 0] = (self.vertices[patch] - self.centres[part])[:, 1:]
                total += shift @ at_patch[patch] @ shift.transpose(0, 2, 1)
            fit[part, 0, 1:], fit[part, 1:, 1:] = (
                total[:, 0, 1:],
                self._inverse(total[:, 1:, 1:], self.patches[part]),
            )
        return fit

    def _inverse(self, matrices: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """The inverse within the tissue's own plane. A direction in which a patch has no extent gets no gradient."""
        dimension = self._mesh.dimension
        if dimension < self._mesh.native.geometry.dim:
            edges = self.vertices[patches[:, 1:], 1:] - self.vertices[patches[:, :1], 1:]
            basis = np.linalg.qr(edges.transpose(0, 2, 1)).Q
        else:
            basis = np.eye(3, dimension)[None]
        flat = basis.transpose(0, 2, 1) @ matrices @ basis
        regular = (
            np.linalg.det(flat) > 1e-6 * (np.trace(flat, axis1=1, axis2=2) / dimension) ** dimension
        )
        flat[regular] = np.linalg.inv(flat[regular])
        flat[~regular] = np.linalg.pinv(flat[~regular], rcond=1e-8, hermitian=True)
        return basis @ flat @ basis.transpose(0, 2, 1)


def _complete(vector: Any) -> None:
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    vector.scatter_forward()


def _split_by_region(mesh: Mesh, corners: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
    """Number the (vertex, region) pairs that occur. Returns each corner's pair, their index map, and their vertices."""
    tags = np.unique([tag for tags in mesh.regions.values() for tag in tags])
    region = np.searchsorted(tags, mesh.cell_regions[: mesh.owned])[:, None]
    node_map = mesh.native.geometry.index_map()
    numbers = dolfinx.la.vector(node_map, len(tags))
    table = numbers.array.reshape(-1, len(tags))
    table[corners, region] = 1
    _complete(numbers)
    nodes, regions = np.nonzero(table)
    owned = int(np.searchsorted(nodes, node_map.size_local))
    table[nodes[:owned], regions[:owned]] = (mesh.comm.exscan(owned) or 0) + np.arange(owned)
    numbers.scatter_forward()
    ghosts = table[nodes[owned:], regions[owned:]].astype(np.int64)
    owners = np.asarray(node_map.owners)[nodes[owned:] - node_map.size_local]
    table[nodes, regions] = np.arange(len(nodes))
    return (
        table[corners, region].astype(np.int32),
        dolfinx.common.IndexMap(mesh.comm, owned, ghosts, owners, 7),
        nodes,
    )
