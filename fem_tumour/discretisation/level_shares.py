"""The share of each cell in which a field is positive, as a smooth function of the field.

Counted by whole cells, a size such as `total(n > 0.5)` is a staircase, whose derivative is 0. Here
the field is fitted at each vertex, and is linear on each simplex between those. Boxes are cut into
simplices. The size is then of second order, and its derivative of first.
"""

from itertools import permutations

import dolfinx
import numpy as np

from fem_tumour.discretisation.halo import sum_over_ranks
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.varied import change_in, changing

# Damps a slope that the cells at a wall barely fix.
_DAMPING = 1e-2


class LevelShares:
    """Making one and every call are collective."""

    def __init__(self, mesh: Mesh) -> None:
        topology, geometry = mesh.native.topology, mesh.native.geometry
        nodes = geometry.dofmaps[0][: mesh.owned]
        corners = nodes.shape[1]
        # Unlike the geometry's nodes, these are joined across a periodic seam.
        vertices = topology.connectivity(mesh.dimension, 0).array
        self._vertices = vertices.reshape(-1, corners)[: mesh.owned]
        self._sums = dolfinx.la.vector(topology.index_map(0))
        self._weights = self._fit(mesh.centroids[: mesh.owned, None] - geometry.x[nodes])

        self._simplices = np.arange(corners)[None]
        if corners > mesh.dimension + 1:
            paths = permutations(2 ** np.arange(mesh.dimension))
            self._simplices = np.array([np.cumsum([0, *path]) for path in paths])

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """A field and its derivatives, as (1 + directions, own cells), to the same of the share."""
        values, *changes = (self._around(self._weights * row[:, None]) for row in field)
        shares = np.zeros(field.shape)
        shares[0] = (values > 0).all(axis=1)
        is_cut = (values > 0).any(axis=1) & (shares[0] == 0)

        def share_of(at_corners: np.ndarray) -> np.ndarray:
            on_simplices = at_corners[:, self._simplices]
            flat = _positive_shares(on_simplices.reshape(-1, on_simplices.shape[2]))
            return flat.reshape(on_simplices.shape[:2]).mean(axis=1)

        shares[0, is_cut] = share_of(values[is_cut])
        for row, change in zip(shares[1:], changes):
            row[is_cut] = change_in(share_of(changing(values[is_cut], change[is_cut])))
        shares[:, ~np.isfinite(values).all(axis=1)] = np.nan
        return shares

    def _around(self, parts: np.ndarray) -> np.ndarray:
        """(own cells, corners, ...): at each corner, the sum of the parts of all cells there."""
        if parts.ndim > 2:
            return np.stack([self._around(part) for part in np.moveaxis(parts, 2, 0)], axis=2)
        sums = self._sums.array
        sums[:] = np.bincount(self._vertices.ravel(), parts.ravel(), len(sums))
        sum_over_ranks(self._sums)
        return sums[self._vertices]

    def _fit(self, offsets: np.ndarray) -> np.ndarray:
        """Each cell's weight at its corners, by least squares. `offsets` lead from those to it."""
        weights = 1 / np.sum(offsets**2, axis=2)
        totals = self._around(weights)
        weights /= totals
        offsets = offsets * np.sqrt(totals)[..., None]
        centres = self._around(weights[..., None] * offsets)
        offsets -= centres

        spreads = self._around(np.einsum("cv,cva,cvb->cvab", weights, offsets, offsets))
        damping = _DAMPING * np.sum(centres**2, axis=2) + 1e-9
        spreads += damping[..., None, None] * np.eye(3)
        slopes = np.linalg.solve(spreads, centres[..., None])[..., 0]
        return weights * (1 - np.sum(offsets * slopes, axis=2))


def _positive_shares(corners: np.ndarray) -> np.ndarray:
    """For rows of a linear function's values at the corners of a simplex. They may be complex."""
    sizes = abs(corners.real).max(axis=1, keepdims=True)
    order = np.argsort(-corners.real, axis=1)
    falling = np.take_along_axis(corners / np.where(sizes > 0, sizes, 1), order, axis=1)
    positive = np.sum(falling.real > 0, axis=1)
    count = corners.shape[1]

    def tip(rows: np.ndarray) -> np.ndarray:
        """The small simplex that the level cuts off around the first corner."""
        return np.prod(rows[:, :1] / (rows[:, :1] - rows[:, 1:]), axis=1)

    shares = (positive == count).astype(corners.dtype)
    shares[positive == count - 1] = 1 - tip(falling[positive == count - 1, ::-1])
    shares[positive == 1] = tip(falling[positive == 1])
    if count == 4:
        # A wedge, between two corners on either side.
        a, b, c, d = (falling[positive == 2] * [1, 1, -1, -1]).T
        wedge = (a * b) ** 2 + a * b * (a + b) * (c + d) + (a * a + a * b + b * b) * c * d
        shares[positive == 2] = wedge / ((a + c) * (a + d) * (b + c) * (b + d))
    return shares
