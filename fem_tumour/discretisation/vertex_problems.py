"""The matrix of the multipoint flux, from one small problem at each vertex. NumPy and SciPy alone.

This is the lowest-order mixed method with fluxes that are linear on each facet (BDM1), integrated by the vertex rule.
A facet of a simplex in d dimensions has d subfacets, one at each vertex. Let U_j be the integral of k ∇c·n over the
subfacet of a cell at its vertex v, on the facet opposite its vertex j. At that corner,

    k ∇c = -Σ_j U_j (x_j - x_v) / volume.

The rule couples only subfacets at the same vertex, so there M U = (c beyond - c within), where M is the matrix of

    Σ_cells volume |k ∇c|² / (k (d + 1)).

M is symmetric and positive on any cells, so the scheme is stable. A flux across thin cells costs next to nothing in
that sum, so it does not disturb the flux along them.

A cell's facet is known by its `side`: cell * corners + the opposite corner.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fem_tumour.discretisation.roughness import roughness

# The entries of M that are inverted at once. This bounds the memory.
_BATCH = 200_000


class VertexProblems:
    def __init__(self, vertices: np.ndarray, points: np.ndarray, regions: np.ndarray) -> None:
        """`vertices` are (cells, corners) numbers, and `points` their (cells, corners, 3) positions."""
        self._vertices = vertices
        self._points = points
        self._regions = regions
        self._corners = corners = vertices.shape[1]
        self._others = np.array(
            [np.delete(np.arange(corners), corner) for corner in range(corners)]
        )
        edges = points[:, 1:] - points[:, :1]
        heights = np.linalg.qr(edges.transpose(0, 2, 1), mode="r").diagonal(axis1=1, axis2=2)
        self._volumes = np.abs(heights.prod(axis=1)) / math.factorial(corners - 1)

        # Facets go by their vertices' numbers, so two ranks pose the same problem and round alike.
        keys = np.sort(vertices[:, self._others], axis=2).reshape(-1, corners - 1)
        order = np.lexsort([vertices.ravel(), *keys.T])
        is_first = np.diff(keys[order], axis=0, prepend=-1).any(axis=1)
        self._facet = np.empty(vertices.size, np.int64)
        self._facet[order] = np.cumsum(is_first) - 1
        self._sign = np.empty(vertices.size)
        self._sign[order] = np.where(is_first, 1, -1)
        self._first = order[is_first]
        self._second = order[np.roll(is_first, -1)]
        """For each facet, the side that its normal leaves and the one that it enters. A wall has the same twice."""

    def matrix(
        self, sides: np.ndarray, conductivity: np.ndarray, fixed: np.ndarray, given: np.ndarray
    ) -> sparse.csr_array:
        """The integral of k ∇c·n out of each of the `sides`. All the cells around their vertices must be here.

        `fixed` marks the sides with a Dirichlet condition, and `given` all those with a condition. Other walls have no
        flux. There is a column for each cell's value, then one for each side and corner of its cell. That takes the
        subfacet's value where it is fixed, and else its integral of k ∇c·n.
        """
        cells, corners = self._vertices.shape
        rows = sparse.csc_array(
            (self._sign[sides], (np.arange(len(sides)), self._facet[sides])),
            shape=(len(sides), len(self._first)),
        )
        width = cells * (1 + corners**2)
        parts = [sparse.csr_array((len(sides), width))]
        for facet, vertex, mass in self._problems(conductivity):
            first, second = self._first[facet], self._second[facet]
            is_wall = first == second
            is_known = is_wall & ~fixed[first]
            corner = (self._vertices[first // corners] == vertex[:, None, None]).argmax(axis=2)
            inverse = _inverse(mass, is_known)
            pairs = np.stack([first, second], axis=2) // corners
            origin = self._points[pairs[:, 0, 0], corner[:, 0]]
            inverse += self._penalty(
                pairs, origin, conductivity, inverse.diagonal(axis1=1, axis2=2)
            )

            beyond = np.where(is_wall, cells + first * corners + corner, second // corners)
            columns = np.stack([beyond, first // corners], axis=2).ravel()
            weights = np.stack([~is_wall | given[first], -1.0 * ~is_known], axis=2).ravel()
            jumps = sparse.csr_array(
                (weights, columns, 2 * np.arange(facet.size + 1)), shape=(facet.size, width)
            )
            blocks = sparse.bsr_array((inverse, np.arange(len(facet)), np.arange(len(facet) + 1)))
            parts.append((rows[:, facet.ravel()].tocsr() @ (blocks.tocsr() @ jumps)).tocsr())
            # Sums of like sizes keep the cost of adding near linear.
            while len(parts) > 1 and parts[-1].nnz > parts[-2].nnz / 2:
                parts.append(parts.pop() + parts.pop())
        return sum(parts[1:], parts[0])

    def _penalty(
        self,
        pairs: np.ndarray,
        origin: np.ndarray,
        conductivity: np.ndarray,
        conductances: np.ndarray,
    ) -> np.ndarray:
        """For vertices at `origin`, whose facets lie between (vertices, facets, 2) `pairs` of cells."""
        is_interior = pairs[:, :, 0] != pairs[:, :, 1]
        least, most = np.sort(conductivity[pairs], axis=2).transpose(2, 0, 1)
        # Across a jump between regions the true profile has a kink.
        is_smooth = ~np.any((np.ptp(self._regions[pairs], axis=2) > 0) & (least < most), axis=1)
        mean = np.mean(is_interior * conductances / most, axis=1)
        weights = (is_smooth * mean)[:, None] * is_interior * least
        return roughness(self._points[pairs] - origin[:, None, None, None], weights)

    def _problems(
        self, conductivity: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of vertices with as many facets: those facets, the vertices' numbers, and their matrices M."""
        corners, count = self._corners, len(self._first)
        names, vertex_of = np.unique(self._vertices.ravel(), return_inverse=True)
        ends = vertex_of.reshape(-1, corners)[
            self._first[:, None] // corners, self._others[self._first % corners]
        ]
        subfacets = np.sort((ends * count + np.arange(count)[:, None]).ravel())
        sizes = np.bincount(ends.ravel())
        starts = np.cumsum(sizes) - sizes
        corners_at = sparse.csr_array(
            (np.ones(len(vertex_of)), (vertex_of, np.arange(len(vertex_of)))),
            shape=(len(names), len(vertex_of)),
        )

        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            for batch in np.array_split(alike, min(len(alike), 1 + len(alike) * size**2 // _BATCH)):
                problem, found = corners_at[batch].nonzero()
                cell, corner = np.divmod(found, corners)
                others = self._others[corner]
                sides = cell[:, None] * corners + others
                edges = self._points[cell[:, None], others] - self._points[cell, corner][:, None]
                edges *= self._sign[sides][:, :, None]
                local = edges @ edges.transpose(0, 2, 1)
                local /= (corners * self._volumes[cell] * conductivity[cell])[:, None, None]

                vertex = batch[problem, None]
                place = (
                    np.searchsorted(subfacets, vertex * count + self._facet[sides]) - starts[vertex]
                )
                mass = np.zeros((len(batch), size, size))
                np.add.at(
                    mass, (problem[:, None, None], place[:, :, None], place[:, None, :]), local
                )
                yield subfacets[starts[batch, None] + np.arange(size)] % count, names[batch], mass


def _inverse(mass: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Of each M, with `U = the datum` as the equation of a known flux."""
    diagonal = np.arange(mass.shape[1])
    # k may jump by many orders, and the rounding of the large fluxes must not reach the small ones.
    scale = mass[:, diagonal, diagonal] ** -0.5
    scaled = mass * np.where(is_known, 0, scale)[:, :, None] * scale[:, None, :]
    scaled[:, diagonal, diagonal] = 1
    return (
        scale[:, :, None] * np.linalg.inv(scaled) * np.where(is_known, 1 / scale, scale)[:, None, :]
    )
