"""Polygons, pyramids, wedges and hexahedra, cut into simplices that match across shared faces.

A polygon becomes a fan of triangles from one corner, its apex. A solid becomes the cones from an
apex to the triangles of its faces. Each function gives the simplices with their `parents`: the
index of the polygon or solid that each came from.
"""

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.simplices import describe_point, determinants, has_distinct_corners

type Faces = list[tuple[int, ...]]

# The corners of all faces run the same way round, seen from outside.
_FACES: dict[str, Faces] = {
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
    """Simplices, their parents, and the (n, 3) points with any new ones at the end."""
    if kind in _FACES:
        return _split_solids(corners, _FACES[kind], points)
    if kind in ("quad", "polygon"):
        triangles, parents = _fans(corners, _best_apex(corners, points))
        return *_without_collapsed(triangles, parents), points
    return corners, np.arange(len(corners)), points


def split_faces(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Facets and their parents, cut as the faces of solids are.

    The apex is the point with the lowest index, which both sides of a face agree on. It is the
    next corner where the face's shape does not allow that.
    """
    if corners.shape[1] <= 3:
        return corners, np.arange(len(corners))
    apex = corners.argmin(axis=1) + _needs_other_diagonal(corners, points)
    return _without_collapsed(*_fans(corners, apex))


def _needs_other_diagonal(faces: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether the diagonal from a quadrilateral's lowest point runs outside it, or along a side."""
    if faces.shape[1] != 4:
        return np.zeros(len(faces), dtype=bool)
    a, b, c, d = points[_starting_at(faces, faces.argmin(axis=1)).T]

    # The product of the normals of the two halves is negative where the diagonal runs outside.
    cut_at_ac = np.vecdot(np.cross(b - a, c - a), np.cross(c - a, d - a))
    cut_at_bd = np.vecdot(np.cross(c - b, d - b), np.cross(d - b, a - b))
    # An odd threshold, which no regular mesh sits on: the two sides of a face round differently.
    return (cut_at_bd > 0) & (cut_at_ac < 0.1234 * cut_at_bd)


def _split_solids(
    solids: np.ndarray, faces: Faces, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cones from each solid's lowest point, or from its centre where it is too warped for that."""
    cells, parents = _cones(solids, faces, solids.min(axis=1), points)

    is_warped = np.any([_needs_other_diagonal(solids[:, face], points) for face in faces], axis=0)
    volumes = determinants(points, cells)
    parent_volumes = np.bincount(parents, volumes, len(solids))[parents]
    is_flat_or_inverted = volumes * parent_volumes < 0.01 * parent_volumes**2
    is_warped[parents[is_flat_or_inverted]] = True

    warped = np.flatnonzero(is_warped)
    centres = len(points) + np.arange(len(warped))
    points = np.vstack([points, points[solids[warped]].mean(axis=1)])
    centred_cells, centred_parents = _cones(solids[warped], faces, centres, points)

    kept = ~is_warped[parents]
    cells = np.vstack([cells[kept], centred_cells])
    parents = np.concatenate([parents[kept], warped[centred_parents]])
    return cells, parents, points


def _starting_at(polygons: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """The same polygons, each listed from the given corner on."""
    sides = polygons.shape[1]
    return np.take_along_axis(polygons, (corner[:, None] + np.arange(sides)) % sides, axis=1)


def _fans(polygons: np.ndarray, apex: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join each polygon's corner `apex` to the sides that do not hold it."""
    count, sides = polygons.shape
    fan = [[0, k, k + 1] for k in range(1, sides - 1)]
    triangles = _starting_at(polygons, apex)[:, fan]
    return triangles.reshape(-1, 3), np.repeat(np.arange(count), len(fan))


def _cones(
    solids: np.ndarray, faces: Faces, apex: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join each solid's point `apex` to the faces that do not hold it."""
    cells = []
    parents = []
    for face in faces:
        away_from_apex = np.flatnonzero((solids[:, face] != apex[:, None]).all(axis=1))
        triangles, sources = split_faces(solids[away_from_apex][:, face], points)
        owners = away_from_apex[sources]
        cells.append(np.column_stack([apex[owners], triangles]))
        parents.append(owners)
    return _without_collapsed(np.concatenate(cells), np.concatenate(parents))


def _best_apex(polygons: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The corner whose fan has the best worst triangle, so that a concave polygon is cut inside."""
    count, sides = polygons.shape
    spokes = points[polygons] - points[polygons[:, :1]]
    normals = np.cross(spokes, np.roll(spokes, -1, axis=1)).sum(axis=1)

    worst_by_apex = []
    for apex in range(sides):
        triangles, parents = _fans(polygons, np.full(count, apex))
        a = points[triangles[:, 1]] - points[triangles[:, 0]]
        b = points[triangles[:, 2]] - points[triangles[:, 0]]
        squared_edges = (a**2 + b**2 + (a - b) ** 2).sum(axis=1) + np.finfo(float).tiny
        # Negative for a triangle that faces the other way than its polygon.
        shape = (np.cross(a, b) * normals[parents]).sum(axis=1) / squared_edges
        shape = np.where(has_distinct_corners(triangles), shape, np.inf)
        worst_by_apex.append(shape.reshape(count, -1).min(axis=1))

    twisted = np.max(worst_by_apex, axis=0) < 0
    if twisted.any():
        place = describe_point(points[polygons[twisted.argmax()]].mean(axis=0))
        raise InputError(
            f"{twisted.sum():,} polygons are twisted or too concave to cut into triangles, "
            f"the first at {place}. Triangulate the mesh before exporting it."
        )
    return np.argmax(worst_by_apex, axis=0)


def _without_collapsed(simplices: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some tools write a wedge as a hexahedron with repeated corners, and so on for other kinds."""
    keep = has_distinct_corners(simplices)
    return simplices[keep], parents[keep]
