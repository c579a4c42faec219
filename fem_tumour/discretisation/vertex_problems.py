"""The matrix of the multipoint flux, from one small problem at each vertex. NumPy and SciPy alone.

The method is that of Wheeler and Yotov, "A multipoint flux mixed finite element method", SIAM J.
Numer. Anal. 44 (2006): the lowest-order mixed method with fluxes that are linear on each facet
(BDM1), integrated by the vertex rule.

A facet of a simplex in d dimensions has d *subfacets*, one at each vertex. Let U_j be the integral
of k ∇c·n over the subfacet of a cell at its vertex v, on the facet opposite its vertex j. At that
corner,

    k ∇c = -Σ_j U_j (x_j - x_v) / volume.

The rule couples only subfacets at the same vertex. There the fluxes U follow from the jumps of c
across the subfacets:

    M U = c_R - c_L,      Uᵀ M U = Σ_cells volume |k ∇c|² / (k (d + 1)).

M is symmetric and positive on any cells, so the scheme is stable. A flux across thin cells costs
next to nothing in that sum, so it does not disturb the flux along them. The penalty of `roughness`,
which is added to M⁻¹, is no part of the published method.

A facet of a cell is known by its *side*: cell * corners + the opposite corner.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_tumour.discretisation.roughness import roughness

# The entries of M that are inverted at once. This bounds the memory.
_ENTRIES_AT_ONCE = 200_000


class _Batch(NamedTuple):
    """The problems at some vertices, which all have the same number of subfacets."""

    vertices: np.ndarray
    facets: np.ndarray
    """(vertices, subfacets): the facet that each subfacet is a part of."""
    mass: np.ndarray
    """(vertices, subfacets, subfacets): the matrices M."""


class VertexProblems:
    """The problems at all the vertices of some simplices.

    Args:
        vertices: (cells, corners) numbers of the vertices.
        points: (cells, corners, 3) positions of the vertices.
        regions: The region of each cell.
    """

    def __init__(self, vertices: np.ndarray, points: np.ndarray, regions: np.ndarray) -> None:
        self._vertices = vertices
        self._points = points
        self._regions = regions
        self._volumes = _volumes(points)
        self._corners = corners = vertices.shape[1]
        self._other_corners = np.array([np.delete(np.arange(corners), i) for i in range(corners)])

        # Sorting brings the two sides of a facet together. It goes by the vertices' numbers, so
        # two ranks pose the same problem and round alike.
        keys = np.sort(vertices[:, self._other_corners], axis=2).reshape(-1, corners - 1)
        order = np.lexsort([vertices.ravel(), *keys.T])
        starts_facet = np.diff(keys[order], axis=0, prepend=-1).any(axis=1)
        ends_facet = np.roll(starts_facet, -1)

        # For each facet, the side that its normal leaves and the one that it enters. A boundary
        # facet has the same side twice.
        self._left_side = order[starts_facet]
        self._right_side = order[ends_facet]

        # For each side, its facet, and 1 or -1 as the facet's normal points out of the cell or in.
        self._facet = np.empty(vertices.size, np.int64)
        self._facet[order] = np.cumsum(starts_facet) - 1
        self._sign = np.empty(vertices.size)
        self._sign[order] = np.where(starts_facet, 1, -1)

    def matrix(
        self,
        sides: np.ndarray,
        conductivity: np.ndarray,
        is_dirichlet: np.ndarray,
        has_condition: np.ndarray,
    ) -> sparse.csr_array:
        """The matrix that gives the integral of k ∇c·n out of each of the `sides`.

        Args:
            sides: One for each row. All the cells around their vertices must be here.
            conductivity: k in each cell.
            is_dirichlet: For each side of each cell, whether its value is prescribed.
            has_condition: For each side, whether its value or its flux is prescribed. Other
                boundary facets have no flux.

        Returns:
            A column for each cell's value, and then one for each side and each corner of its cell.
            That takes the subfacet's Dirichlet value, or else its integral of k ∇c·n.
        """
        entries = (np.arange(len(sides)), self._facet[sides])
        shape = (len(sides), len(self._left_side))
        to_sides = sparse.csc_array((self._sign[sides], entries), shape=shape)

        def part_of(batch: _Batch) -> sparse.csr_array:
            fluxes = self._subfacet_fluxes(batch, conductivity, is_dirichlet, has_condition)
            return (to_sides[:, batch.facets.ravel()].tocsr() @ fluxes).tocsr()

        parts = map(part_of, self._batches(conductivity))
        return _sparse_sum(parts, shape=(len(sides), self._column_count))

    @property
    def _column_count(self) -> int:
        return len(self._vertices) * (1 + self._corners**2)

    def _subfacet_fluxes(
        self,
        batch: _Batch,
        conductivity: np.ndarray,
        is_dirichlet: np.ndarray,
        has_condition: np.ndarray,
    ) -> sparse.csr_array:
        """The matrix that gives U on each subfacet of the batch, with the columns of `matrix`."""
        # Arrays are (vertices, subfacets).
        left_side, right_side = self._left_side[batch.facets], self._right_side[batch.facets]
        left_cell, right_cell = left_side // self._corners, right_side // self._corners
        is_boundary = left_side == right_side
        is_flux_known = is_boundary & ~is_dirichlet[left_side]
        corner = (self._vertices[left_cell] == batch.vertices[:, None, None]).argmax(axis=2)

        inverse = _inverse(batch.mass, is_flux_known)
        inverse += self._penalty(
            cells=np.stack([left_cell, right_cell], axis=2),
            origin=self._points[left_cell[:, 0], corner[:, 0]],
            conductivity=conductivity,
            conductances=inverse.diagonal(axis1=1, axis2=2),
        )
        count = len(inverse)
        block_diagonal = sparse.bsr_array((inverse, np.arange(count), np.arange(count + 1)))

        # The right-hand side is c_R - c_L, with a Dirichlet value as c_R, or else the known flux.
        datum_column = len(self._vertices) + left_side * self._corners + corner
        right_column = np.where(is_boundary, datum_column, right_cell)
        right_weight = ~is_boundary | has_condition[left_side]
        left_weight = -1.0 * ~is_flux_known
        weights = np.stack([right_weight, left_weight], axis=2).ravel()
        columns = np.stack([right_column, left_cell], axis=2).ravel()
        row_starts = 2 * np.arange(batch.facets.size + 1)
        shape = (batch.facets.size, self._column_count)
        right_hand_side = sparse.csr_array((weights, columns, row_starts), shape=shape)

        return block_diagonal.tocsr() @ right_hand_side

    def _penalty(
        self,
        cells: np.ndarray,
        origin: np.ndarray,
        conductivity: np.ndarray,
        conductances: np.ndarray,
    ) -> np.ndarray:
        """The penalty on roughness, to be added to M⁻¹.

        Args:
            cells: (vertices, subfacets, 2): the cells on either side of each subfacet.
            origin: (vertices, 3) positions.
            conductivity: k in each cell.
            conductances: (vertices, subfacets): the diagonal of M⁻¹.
        """
        is_interior = cells[:, :, 0] != cells[:, :, 1]
        smaller = conductivity[cells].min(axis=2)
        larger = conductivity[cells].max(axis=2)

        # Across a jump between regions the true profile has a kink, which must not be damped.
        is_between_regions = np.ptp(self._regions[cells], axis=2) > 0
        is_smooth = ~np.any(is_between_regions & (smaller < larger), axis=1)

        mean_for_unit_k = np.mean(is_interior * conductances / larger, axis=1)
        weights = (is_smooth * mean_for_unit_k)[:, None] * is_interior * smaller
        return roughness(self._points[cells] - origin[:, None, None, None], weights)

    def _batches(self, conductivity: np.ndarray) -> Iterator[_Batch]:
        """Assemble M at every vertex."""
        facet_count = len(self._left_side)
        # Here the vertices are counted from 0, with no gaps.
        numbers, vertex_at_corner = np.unique(self._vertices.ravel(), return_inverse=True)
        corner_count = len(vertex_at_corner)
        corners_at_vertex = sparse.csr_array(
            (np.ones(corner_count), (vertex_at_corner, np.arange(corner_count))),
            shape=(len(numbers), corner_count),
        )

        # A subfacet's key is vertex * facet_count + facet. Sorted, those of a vertex are together.
        left_cell, opposite = np.divmod(self._left_side, self._corners)
        cell_vertices = vertex_at_corner.reshape(-1, self._corners)
        facet_vertices = cell_vertices[left_cell[:, None], self._other_corners[opposite]]
        keys = np.sort((facet_vertices * facet_count + np.arange(facet_count)[:, None]).ravel())
        sizes = np.bincount(facet_vertices.ravel())
        starts = np.cumsum(sizes) - sizes

        for size, vertices in _grouped_by_size(sizes):
            problem, corners = corners_at_vertex[vertices].nonzero()
            facets, local = self._corner_matrices(corners, conductivity)
            vertex = vertices[problem, None]
            subfacet = np.searchsorted(keys, vertex * facet_count + facets) - starts[vertex]

            mass = np.zeros((len(vertices), size, size))
            entries = (problem[:, None, None], subfacet[:, :, None], subfacet[:, None, :])
            np.add.at(mass, entries, local)

            batch_keys = keys[starts[vertices, None] + np.arange(size)]
            yield _Batch(numbers[vertices], batch_keys % facet_count, mass)

    def _corner_matrices(
        self, corners: np.ndarray, conductivity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The d facets that meet at each of these corners, and the cell's (d, d) part of M.

        A corner is given as cell * corners + its index in the cell.
        """
        cell, corner = np.divmod(corners, self._corners)
        others = self._other_corners[corner]
        sides = cell[:, None] * self._corners + others

        edges = self._points[cell[:, None], others] - self._points[cell, corner][:, None]
        edges *= self._sign[sides][:, :, None]
        local = edges @ edges.mT
        local /= (self._corners * self._volumes[cell] * conductivity[cell])[:, None, None]
        return self._facet[sides], local


def _volumes(points: np.ndarray) -> np.ndarray:
    """Of simplices with these (cells, corners, 3) points. Triangles need not lie in a plane."""
    edges = points[:, 1:] - points[:, :1]
    heights = np.linalg.qr(edges.mT, mode="r").diagonal(axis1=1, axis2=2)
    return np.abs(heights.prod(axis=1)) / math.factorial(edges.shape[1])


def _grouped_by_size(sizes: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Batches of vertices that have the same number of subfacets, each after that number."""
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        batch_count = min(len(alike), 1 + len(alike) * size**2 // _ENTRIES_AT_ONCE)
        for batch in np.array_split(alike, batch_count):
            yield size, batch


def _inverse(mass: np.ndarray, is_flux_known: np.ndarray) -> np.ndarray:
    """The inverse of each M, with `U = the datum` as the equation of a known flux."""
    diagonal = np.arange(mass.shape[1])
    # k may jump by many orders, and the rounding of large fluxes must not reach the small ones.
    scale = mass[:, diagonal, diagonal] ** -0.5
    row_scale = np.where(is_flux_known, 0, scale)
    scaled = mass * row_scale[:, :, None] * scale[:, None, :]
    scaled[:, diagonal, diagonal] = 1

    datum_scale = np.where(is_flux_known, 1 / scale, scale)
    return scale[:, :, None] * np.linalg.inv(scaled) * datum_scale[:, None, :]


def _sparse_sum(matrices: Iterable[sparse.csr_array], shape: tuple[int, int]) -> sparse.csr_array:
    """Adding only matrices of like sizes keeps the cost near linear."""
    sums = [sparse.csr_array(shape)]
    for matrix in matrices:
        sums.append(matrix)
        while len(sums) > 1 and sums[-1].nnz > sums[-2].nnz / 2:
            sums.append(sums.pop() + sums.pop())
    return sum(sums[1:], sums[0])
