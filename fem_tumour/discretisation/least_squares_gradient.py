"""The least-squares gradient of each cell, for the non-orthogonal correction.

A *patch* is the set of cells around a vertex. The gradient g of cell i is the least-squares fit of

    c_j - c_i ≈ g·(x_j - x_i)

over the cells j of the patches at its corners, so a cell counts once for each shared vertex. It
solves the normal equations

    A g = b,      A = Σ_j (x_j - x_i)(x_j - x_i)ᵀ,      b = Σ_j (x_j - x_i)(c_j - c_i).

See Mavriplis, "Revisiting the least-squares procedure for gradient reconstruction on unstructured
meshes" (AIAA 2003-3986). A fit over facet neighbours alone would be unstable on slivers.

All that b needs of c are two sums at each vertex v, in the offsets r_j = x_j - x_v:

    b = Σ_v (Σ_j r_j c_j - r_i Σ_j c_j) - c_i Σ_j (x_j - x_i).

Ranks add up their parts of those sums, and so need no wider layer of ghost cells. Offsets keep the
sums from cancelling on a mesh far from the origin. The compiled kernel does the same in C. The two
copies of a vertex on a periodic seam add up their sums too, each in offsets from its own place.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import dolfinx
import numpy as np

from fem_tumour.discretisation.halo import Rim, sum_over_ranks
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.native.alignment import aligned_zeros

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# This bounds the memory of temporary arrays.
_CELLS_AT_ONCE = 10_000
# The entries of a symmetric 3 x 3 matrix, among the six of its upper triangle.
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_MPI_TAG = 7


class _Patches(NamedTuple):
    at_corners: np.ndarray
    """(own cells, corners): the patch at each corner."""
    index_map: dolfinx.common.IndexMap
    nodes: np.ndarray
    """Each patch's vertex, as a node of the mesh's geometry."""
    regions: np.ndarray
    """Each patch's region, counted from 0. All are 0 where regions are not kept apart."""


class _Matrices(NamedTuple):
    """The gradient is `from_sums @ (to_sums @ c) - own_weight * c`."""

    to_sums: csr_array
    from_sums: csr_array
    own_weight: np.ndarray


class LeastSquaresGradient:
    """The least-squares gradients on one mesh. Making it and calling it are collective.

    A centroid is stored as (1, x, y, z), and a vertex as (0, x, y, z). Their difference (1, r),
    times c, then holds the terms of both sums, and C handles the four numbers at once.

    Args:
        mesh: Of triangles or tetrahedra.
        species: The number of species.
        by_region: Gives each region its own patch at a vertex, so that no fit spans a jump.

    Attributes:
        patches: (own cells, corners): the patch at each corner.
        vertices: (patches, 4): the vertex of each patch.
        centres: (own cells, 4): the centroids.
        fit: (own cells, 9): Σ (x_j - x_i), and then the upper triangle of A⁻¹.
        sums: (patches, 4 species): (Σ c, Σ r c) for each species.
    """

    def __init__(self, mesh: Mesh, species: int, by_region: bool) -> None:
        self._mesh = mesh
        self._species = species
        patches = _patches_by_region(mesh) if by_region else _patches_by_vertex(mesh)
        self.patches = patches.at_corners
        self.vertices = aligned_zeros(len(patches.nodes), 4)
        self.vertices[:, 1:] = mesh.native.geometry.x[patches.nodes]
        self.centres = aligned_zeros(mesh.owned, 4)
        self.centres[:, 0] = 1
        self.centres[:, 1:] = mesh.centroids[: mesh.owned]
        self.fit = self._fit(_adder(mesh, patches, 16))
        self.sums = aligned_zeros(len(patches.nodes), 4 * species)
        self._add_up = _adder(mesh, patches, 4 * species)

    def complete_sums(self) -> None:
        """Collective. Add up the ranks' parts of each patch, and give every rank the total."""
        self._add_up(self.sums)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The (cells with ghosts, species, 3) gradients of an (own cells, species) state."""
        to_sums, from_sums, own_weight = self._matrices
        sums = self.sums.reshape(-1, self._species)
        sums[:] = to_sums @ state
        self.complete_sums()

        # Both are (own cells, 3, species).
        from_patches = (from_sums @ sums).reshape(-1, 3, self._species)
        from_own_value = own_weight[:, :, None] * state[:, None, :]

        gradients = self._gradients.array.reshape(-1, self._species, 3)
        gradients[: len(state)] = (from_patches - from_own_value).mT
        self._gradients.scatter_forward()
        return gradients

    @cached_property
    def _gradients(self) -> dolfinx.la.Vector:
        return dolfinx.la.vector(self._mesh.index_map, 3 * self._species)

    @cached_property
    def _matrices(self) -> _Matrices:
        """Made on first use, since the compiled kernel needs neither them nor SciPy."""
        from scipy.sparse import csr_array

        cells, corners = self.patches.shape
        sum_count = 4 * len(self.vertices)
        inverse = self.fit[:, 3 + _SYMMETRIC]

        # For each cell and corner: (1, r), and the indices of the patch's four sums.
        offsets = self.centres[:, None] - self.vertices[self.patches]
        sum_index = 4 * self.patches[:, :, None] + np.arange(4)
        cell_index = np.broadcast_to(np.arange(cells)[:, None, None], sum_index.shape)
        entries = (sum_index.ravel(), cell_index.ravel())
        to_sums = csr_array((offsets.ravel(), entries), shape=(sum_count, cells))

        # At each corner, g takes -A⁻¹ r of Σ c, and A⁻¹ of Σ r c.
        weights = np.empty((cells, 3, corners, 4))
        weights[..., 0] = -np.einsum("nab,nvb->nav", inverse, offsets[..., 1:])
        weights[..., 1:] = inverse[:, :, None]
        columns = np.broadcast_to(sum_index[:, None], weights.shape).ravel()
        row_starts = np.arange(3 * cells + 1) * 4 * corners
        from_sums = csr_array((weights.ravel(), columns, row_starts), shape=(3 * cells, sum_count))

        own_weight = np.einsum("nab,nb->na", inverse, self.fit[:, :3])
        return _Matrices(to_sums, from_sums, own_weight)

    def _fit(self, add_up: Callable[[np.ndarray], None]) -> np.ndarray:
        """Collective. The part of the fit that depends on the mesh alone."""
        about_vertex = self._patch_moments()
        add_up(about_vertex.reshape(-1, 16))
        fit = np.zeros((len(self.centres), 9))
        for start in range(0, len(fit), _CELLS_AT_ONCE):
            batch = slice(start, start + _CELLS_AT_ONCE)
            about_centroid = np.zeros((len(fit[batch]), 4, 4))
            for patch in self.patches[batch].T:
                # This takes (1, x_j - x_v) to (1, x_j - x_i).
                shift = np.tile(np.eye(4), (len(patch), 1, 1))
                shift[:, 1:, 0] = (self.vertices[patch] - self.centres[batch])[:, 1:]
                about_centroid += shift @ about_vertex[patch] @ shift.mT

            inverse = self._inverse(about_centroid[:, 1:, 1:], self.patches[batch])
            fit[batch, :3] = about_centroid[:, 0, 1:]
            fit[batch, 3:] = inverse[:, *np.triu_indices(3)]
        return fit

    def _patch_moments(self) -> np.ndarray:
        """(patches, 4, 4): the sum of (1, r)(1, r)ᵀ over this rank's part of each patch."""
        moments = np.zeros((len(self.vertices), 4, 4))
        for patch in self.patches.T:
            offset = self.centres - self.vertices[patch]
            for a, b in np.ndindex(4, 4):
                moments[:, a, b] += np.bincount(patch, offset[:, a] * offset[:, b], len(moments))
        return moments

    def _inverse(self, matrices: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """A⁻¹ within the tissue's own plane, for the cells that have these patches.

        A direction in which the patches have no extent gets no gradient.
        """
        dimension = self._mesh.dimension
        if dimension < self._mesh.native.geometry.dim:
            edges = self.vertices[patches[:, 1:], 1:] - self.vertices[patches[:, :1], 1:]
            plane = np.linalg.qr(edges.mT).Q
        else:
            plane = np.eye(3, dimension)[None]

        in_plane = plane.mT @ matrices @ plane
        mean_eigenvalue = np.trace(in_plane, axis1=1, axis2=2) / dimension
        is_regular = np.linalg.det(in_plane) > 1e-6 * mean_eigenvalue**dimension
        inverse = np.empty_like(in_plane)
        inverse[is_regular] = np.linalg.inv(in_plane[is_regular])
        inverse[~is_regular] = np.linalg.pinv(in_plane[~is_regular], rcond=1e-8, hermitian=True)
        return plane @ inverse @ plane.mT


def _adder(mesh: Mesh, patches: _Patches, width: int) -> Callable[[np.ndarray], None]:
    """Collective. What adds up the parts of each patch, in a (patches, width) array."""
    if mesh.periodic:
        return _AcrossSeams(mesh, patches, width)
    return Rim(patches.index_map, width, mesh.comm).add_up


class _AcrossSeams:
    """`Rim.add_up` for a periodic mesh, whose topology has one vertex for all its copies."""

    def __init__(self, mesh: Mesh, patches: _Patches, width: int) -> None:
        from scipy.sparse import csr_array

        topology, geometry = mesh.native.topology, mesh.native.geometry
        vertex_of_node = np.empty(len(geometry.x), np.int64)
        vertex_of_node[geometry.dofmaps[0].ravel()] = topology.connectivity(mesh.dimension, 0).array

        index_map = topology.index_map(0)
        regions = 1 + max(mesh.comm.allgather(int(patches.regions.max(initial=0))))
        self._rows = regions * vertex_of_node[patches.nodes] + patches.regions
        count = len(self._rows)
        shape = (regions * (index_map.size_local + index_map.num_ghosts), count)
        self._to_rows = csr_array((np.ones(count), (self._rows, np.arange(count))), shape=shape)
        self._totals = dolfinx.la.vector(index_map, regions * width)

    def __call__(self, parts: np.ndarray) -> None:
        totals = self._totals.array.reshape(-1, parts.shape[1])
        totals[:] = self._to_rows @ parts
        sum_over_ranks(self._totals)
        parts[:] = totals[self._rows]


def _patches_by_vertex(mesh: Mesh) -> _Patches:
    geometry = mesh.native.geometry
    at_corners = np.ascontiguousarray(geometry.dofmaps[0][: mesh.owned])
    nodes = np.arange(len(geometry.x))
    return _Patches(at_corners, geometry.index_map(), nodes, np.zeros_like(nodes))


def _patches_by_region(mesh: Mesh) -> _Patches:
    """Collective. One patch for each pair of a vertex and a region that occurs."""
    corners = mesh.native.geometry.dofmaps[0][: mesh.owned]
    node_map = mesh.native.geometry.index_map()
    tags = np.unique([tag for tags in mesh.regions.values() for tag in tags])
    cell_region = np.searchsorted(tags, mesh.cell_regions[: mesh.owned])[:, None]

    # One (nodes, regions) table serves three times. First it marks the pairs, on all ranks.
    vector = dolfinx.la.vector(node_map, len(tags))
    table = vector.array.reshape(-1, len(tags))
    table[corners, cell_region] = 1
    sum_over_ranks(vector)
    nodes, regions = np.nonzero(table)

    # Then a vertex's owner gives its pairs their global numbers, and tells the other ranks.
    owned = int(np.searchsorted(nodes, node_map.size_local))
    first_number = sum(mesh.comm.allgather(owned)[: mesh.comm.rank])
    table[nodes[:owned], regions[:owned]] = first_number + np.arange(owned)
    vector.scatter_forward()
    ghosts = table[nodes[owned:], regions[owned:]].astype(np.int64)
    owners = np.asarray(node_map.owners)[nodes[owned:] - node_map.size_local]
    index_map = dolfinx.common.IndexMap(mesh.comm, owned, ghosts, owners, _MPI_TAG)

    # Last, it holds the pairs' numbers on this rank.
    table[nodes, regions] = np.arange(len(nodes))
    return _Patches(table[corners, cell_region].astype(np.int32), index_map, nodes, regions)
