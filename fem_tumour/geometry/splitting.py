"""Polygons, pyramids, wedges and hexahedra, cut into simplices that match across shared faces."""

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.geometry.simplices import in_space, position

_FACES: dict[str, list[tuple[int, ...]]] = {
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def split_cells(kind: str, corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Simplices, and for each the row of `corners` that it came from."""
    if kind in _FACES:
        return _proper(*_cones(corners, _FACES[kind]))
    if kind in ("quad", "polygon"):
        return _proper(*_fans(corners, _best_apex(corners, in_space(points))))
    return corners, np.arange(len(corners))


def split_faces(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Facets, cut as `split_cells` cuts the faces of solids: from the lowest point, which both sides agree on."""
    if corners.shape[1] <= 3:
        return corners, np.arange(len(corners))
    return _proper(*_fans(corners, corners.argmin(axis=1)))


def _fans(polygons: np.ndarray, apex: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sides = polygons.shape[1]
    turned = np.take_along_axis(polygons, (apex[:, None] + np.arange(sides)) % sides, axis=1)
    triangles = turned[:, [[0, k, k + 1] for k in range(1, sides - 1)]]
    return triangles.reshape(-1, 3), np.repeat(np.arange(len(polygons)), sides - 2)


def _cones(solids: np.ndarray, faces: list[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    """Join each solid's lowest point to the faces that do not hold it."""
    apex = solids.min(axis=1)
    cells, parents = [], []
    for face in faces:
        rows = np.flatnonzero((solids[:, face] != apex[:, None]).all(axis=1))
        triangles, local = split_faces(solids[rows][:, face])
        cells.append(np.column_stack([apex[rows[local]], triangles]))
        parents.append(rows[local])
    return np.concatenate(cells), np.concatenate(parents)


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
