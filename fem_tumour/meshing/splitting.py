"""Polygons, pyramids, wedges and hexahedra, cut into simplices that match across shared faces."""

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.simplices import position

# The corners of all faces run the same way round, seen from outside.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        (0, 3, 2, 1),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
}


def split_cells(
    kind: str, corners: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simplices, the row of `corners` that each came from, and the (n, 3) points with any new ones at the end."""
    if kind in _FACES:
        return _split_solids(corners, _FACES[kind], points)
    if kind in ("quad", "polygon"):
        return *_proper(*_fans(corners, _best_apex(corners, points))), points
    return corners, np.arange(len(corners)), points


def split_faces(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Facets, cut as the faces of solids are: from the lowest point, which both sides agree on, if its shape allows."""
    if corners.shape[1] <= 3:
        return corners, np.arange(len(corners))
    return _proper(*_fans(corners, corners.argmin(axis=1) + _needs_other_diagonal(corners, points)))


def _needs_other_diagonal(faces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether the diagonal from a quadrilateral's lowest point runs outside it, or nearly along a side."""
    if faces.shape[1] != 4:
        return np.zeros(len(faces), dtype=bool)
    a, b, c, d = points[
        np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1).T
    ]
    own = np.vecdot(np.cross(b - a, c - a), np.cross(c - a, d - a))
    other = np.vecdot(np.cross(c - b, d - b), np.cross(d - b, a - b))
    # An odd threshold, which no regular mesh sits on: the two sides of a face round differently.
    return (other > 0) & (own < 0.1234 * other)


def _split_solids(
    solids: np.ndarray, faces: list[tuple[int, ...]], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cones from each solid's lowest point, or from its centre where it is too warped for that."""
    cells, parents = _cones(solids, faces, solids.min(axis=1), points)
    volumes = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
    whole = np.bincount(parents, volumes, len(solids))[parents]
    warped = np.any([_needs_other_diagonal(solids[:, face], points) for face in faces], axis=0)
    warped[parents[volumes * whole < 0.01 * whole**2]] = True
    rows, kept = np.flatnonzero(warped), ~warped[parents]
    centres, points = (
        len(points) + np.arange(len(rows)),
        np.vstack([points, points[solids[rows]].mean(axis=1)]),
    )
    more, local = _cones(solids[rows], faces, centres, points)
    return np.vstack([cells[kept], more]), np.concatenate([parents[kept], rows[local]]), points


def _fans(polygons: np.ndarray, apex: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sides = polygons.shape[1]
    turned = np.take_along_axis(polygons, (apex[:, None] + np.arange(sides)) % sides, axis=1)
    triangles = turned[:, [[0, k, k + 1] for k in range(1, sides - 1)]]
    return triangles.reshape(-1, 3), np.repeat(np.arange(len(polygons)), sides - 2)


def _cones(
    solids: np.ndarray, faces: list[tuple[int, ...]], apex: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join each solid's apex to the faces that do not hold it."""
    cells, parents = [], []
    for face in faces:
        rows = np.flatnonzero((solids[:, face] != apex[:, None]).all(axis=1))
        triangles, local = split_faces(solids[rows][:, face], points)
        cells.append(np.column_stack([apex[rows[local]], triangles]))
        parents.append(rows[local])
    return _proper(np.concatenate(cells), np.concatenate(parents))


def _best_apex(polygons: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The corner whose fan has the best worst triangle, so that a concave polygon is cut inside."""
    count, sides = polygons.shape
    spokes = points[polygons] - points[polygons[:, :1]]
    normal = np.cross(spokes, np.roll(spokes, -1, axis=1)).sum(axis=1)
    scores = []
    for apex in range(sides):
        triangles, parents = _fans(polygons, np.full(count, apex))
        a, b = (points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2))
        squares = (a**2 + b**2 + (a - b) ** 2).sum(axis=1) + np.finfo(float).tiny
        shape = (np.cross(a, b) * normal[parents]).sum(axis=1) / squares
        scores.append(np.where(_distinct(triangles), shape, np.inf).reshape(count, -1).min(axis=1))
    twisted = np.max(scores, axis=0) < 0
    if twisted.any():
        raise InputError(
            f"{twisted.sum():,} polygons are twisted or too concave to cut into triangles, the first at "
            f"{position(points[polygons[twisted.argmax()]].mean(axis=0))}. Triangulate the mesh before exporting it."
        )
    return np.argmax(scores, axis=0)


def _distinct(simplices: np.ndarray) -> np.ndarray:
    return np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)


def _proper(simplices: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some tools write a wedge as a hexahedron with repeated corners. That leaves simplices that are not there."""
    keep = _distinct(simplices)
    return simplices[keep], parents[keep]
