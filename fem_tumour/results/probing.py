"""Values at any points of a tissue, from those on its cells, to second order.

The value at a point is that of the cell that holds it, plus the change along a gradient. The
gradient is the least-squares fit to the cells that share a vertex with that cell. So linear fields
are exact, up to the boundary.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from fem_tumour.errors import InputError
from fem_tumour.results.conversions import axis_count
from fem_tumour.results.mesh_part import MeshPart

# For VTK's quadrilateral and hexahedron, the corners that share an edge with the first.
_NEXT_CORNERS_OF_BOXES = {9: [1, 3], 12: [1, 3, 4]}
# How far a point may lie from a cell, as a share of its radius. A curved tissue's flat cells miss
# the true surface.
_ROUNDING = 1e-8
_OFF_CURVED_CELLS = 0.2
_NEAREST_CELLS = 8
# Neighbours that reach less far than this in some direction, in cell widths, fix no gradient.
_LEAST_REACH = 0.2


def interpolation_matrix(mesh: MeshPart, points: ArrayLike) -> sparse.csr_array:
    """The (points, cells) matrix that takes a field to its values at the points.

    Raises:
        InputError: If a point lies outside the tissue, or has too few coordinates.
    """
    cells = _Cells(mesh)
    places = _read_points(points, axis_count(mesh))
    holders = cells.holding(places)

    # A field has a kink where a coefficient jumps, so a patch keeps to its region if it can.
    at_vertices = _incidence(mesh)
    ring = at_vertices[holders] @ at_vertices.T
    rows, neighbours = ring.nonzero()
    is_alike = mesh.region[neighbours] == mesh.region[holders[rows]]
    rows, neighbours = rows[is_alike], neighbours[is_alike]

    _, moments = cells.patch_moments(holders, rows, neighbours)
    is_flat = np.linalg.eigvalsh(moments)[:, 0] < _LEAST_REACH**2
    more_rows, more_neighbours = (ring[is_flat] @ at_vertices @ at_vertices.T).nonzero()
    is_kept = ~is_flat[rows]
    rows = np.concatenate([rows[is_kept], np.flatnonzero(is_flat)[more_rows]])
    neighbours = np.concatenate([neighbours[is_kept], more_neighbours])

    # The pseudo-inverse leaves no slope across a tissue that is one cell thick.
    offsets, moments = cells.patch_moments(holders, rows, neighbours)
    to_point = cells.in_edges(holders, places - cells.centroids[holders])
    inverses = np.linalg.pinv(moments, rtol=1e-12, hermitian=True)
    weights = np.einsum("na,na->n", offsets, np.einsum("pab,pb->pa", inverses, to_point)[rows])

    shape = (len(places), len(cells.centroids))
    of_neighbours = sparse.csr_array((weights, (rows, neighbours)), shape)
    own_weights = 1 - of_neighbours.sum(axis=1)
    return of_neighbours + sparse.csr_array((own_weights, (np.arange(shape[0]), holders)), shape)


class _Cells:
    """The geometry of simplices or boxes. Vectors are rows with three coordinates."""

    def __init__(self, mesh: MeshPart) -> None:
        self._mesh = mesh
        self._are_boxes = mesh.cell_type in _NEXT_CORNERS_OF_BOXES
        corners = mesh.connectivity.T
        self._next_corners = _NEXT_CORNERS_OF_BOXES.get(mesh.cell_type, [*range(1, len(corners))])

        self.centroids = np.mean([mesh.points[corner] for corner in corners], axis=0)
        spokes = (mesh.points[corner] - self.centroids for corner in corners)
        self._radii = np.max([np.linalg.norm(spoke, axis=1) for spoke in spokes], axis=0)

    def holding(self, points: np.ndarray) -> np.ndarray:
        """The cell that holds each point. A point outside the tissue is refused."""
        spread = np.linalg.svd(self._mesh.points - self._mesh.points[0], compute_uv=False)
        is_curved = np.sum(spread > _ROUNDING * spread[0]) > len(self._next_corners)
        tolerance = _OFF_CURVED_CELLS if is_curved else _ROUNDING

        tree = KDTree(self.centroids)
        count = min(_NEAREST_CELLS, len(self.centroids))
        _, nearest = tree.query(points, [*range(1, count + 1)])
        gaps = self._gaps(nearest.ravel(), points.repeat(count, axis=0)).reshape(-1, count)
        holders = nearest[np.arange(len(points)), gaps.argmin(axis=1)]

        # A long or a large cell's centroid need not be among the nearest.
        reach = (1 + tolerance) * self._radii.max()
        for i in np.flatnonzero(gaps.min(axis=1) > _ROUNDING).tolist():
            candidates = np.array([holders[i], *tree.query_ball_point(points[i], reach)])
            gap = self._gaps(candidates, points[i])
            if gap.min() > tolerance:
                raise InputError(self._on_outsider(i, points[i], candidates[gap.argmin()]))
            holders[i] = candidates[gap.argmin()]
        return holders

    def patch_moments(
        self, holders: np.ndarray, rows: np.ndarray, neighbours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each neighbour's offset from `holders[row]`, and each row's sum of their outer products.

        Offsets are measured in the holder's edges, so a stretched cell fits like a regular one.
        """
        to_edges = np.linalg.pinv(self._edges(holders))[rows]
        vectors = self.centroids[neighbours] - self.centroids[holders[rows]]
        offsets = np.einsum("nx,nxa->na", vectors, to_edges)

        moments = np.zeros((len(holders), offsets.shape[1], offsets.shape[1]))
        np.add.at(moments, rows, offsets[:, :, None] * offsets[:, None])
        return offsets, moments

    def in_edges(self, cells: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Each vector as multiples of its cell's edges. What is normal to the cell is dropped."""
        return np.einsum("nx,nxa->na", vectors, np.linalg.pinv(self._edges(cells)))

    def _edges(self, cells: np.ndarray) -> np.ndarray:
        """(cells, dimension, 3): those from each cell's first corner."""
        corners = self._mesh.points[self._mesh.connectivity[cells]]
        return corners[:, self._next_corners] - corners[:, :1]

    def _gaps(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """About how far each point lies outside its cell, as a share of the cell's radius."""
        vectors = points - self._mesh.points[self._mesh.connectivity[cells, 0]]
        shares = self.in_edges(cells, vectors)
        if self._are_boxes:
            inside = shares.clip(0, 1)
        else:
            barycentric = np.column_stack([1 - shares.sum(axis=1), shares]).clip(0)
            inside = barycentric[:, 1:] / barycentric.sum(axis=1, keepdims=True)
        misses = vectors - np.einsum("na,nax->nx", inside, self._edges(cells))
        return np.linalg.norm(misses, axis=1) / self._radii[cells]

    def _on_outsider(self, number: int, point: np.ndarray, nearest: int) -> str:
        count = max(axis_count(self._mesh), len(np.trim_zeros(point, "b")))

        def text(place: np.ndarray) -> str:
            return f"({', '.join(f'{value:.7g}' for value in place[:count])})"

        return (
            f"points[{number}] = {text(point)} lies outside the tissue. "
            f"A cell near it has its centroid at {text(self.centroids[nearest])}."
        )


def _incidence(mesh: MeshPart) -> sparse.csr_array:
    """(cells, vertices): whether the one has the other."""
    cells, corners = mesh.connectivity.shape
    starts = corners * np.arange(cells + 1)
    entries = (np.ones(cells * corners, bool), mesh.connectivity.flatten(), starts)
    return sparse.csr_array(entries, (cells, len(mesh.points)))


def _read_points(source: ArrayLike, axes: int) -> np.ndarray:
    """(points, 3), from points that have at least so many coordinates."""
    wanted = f"points must be a (points, {axes}) array of finite numbers"
    try:
        given = np.array(source, float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}.") from None

    points = given.reshape(-1, 1) if axes == 1 and given.ndim < 2 else np.atleast_2d(given)
    if points.ndim != 2 or not axes <= points.shape[1] <= 3:
        raise InputError(f"{wanted}, and has the shape {given.shape}.")
    if not np.isfinite(points).all():
        raise InputError(f"{wanted}, and holds NaN or infinity.")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
