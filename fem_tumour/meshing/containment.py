"""Which of very many points lie in a set of triangles."""

import numpy as np

# A point this share of the coordinates' size from an edge lies on it.
ROUNDING = 1e-9


def outer_edges(triangles: np.ndarray) -> np.ndarray:
    """(edges, 2): those of one triangle alone, each in the order of its triangle's corners."""
    edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int64)
    keys = edges.min(axis=1) << 32 | edges.max(axis=1)
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    return edges[first[uses == 1]]


def in_triangles(places: np.ndarray, points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """A mask of the (n, 2) places. The outline counts as inside.

    A place is inside if a ray from it crosses the outline an odd number of times.
    """
    outline = points[outer_edges(triangles)]
    tolerance = ROUNDING * abs(points).max(initial=0)

    order = np.argsort(places[:, 1])
    x, y = places[order, 0], places[order, 1]
    is_odd = np.zeros(len(places), bool)
    is_on_outline = np.zeros(len(places), bool)
    for (x0, y0), (x1, y1) in outline.tolist():
        if y0 > y1:
            x0, y0, x1, y1 = x1, y1, x0, y0
        level = slice(*np.searchsorted(y, [y0 - tolerance, y1 + tolerance]))
        xs, ys = x[level], y[level]
        to_the_left = ((x1 - x0) * (ys - y0) - (y1 - y0) * (xs - x0)) / np.hypot(x1 - x0, y1 - y0)
        is_odd[level] ^= (to_the_left > 0) & (y0 <= ys) & (ys < y1)
        is_beside = abs(xs - (x0 + x1) / 2) <= abs(x1 - x0) / 2 + tolerance
        is_on_outline[level] |= is_beside & (abs(to_the_left) <= tolerance)

    is_inside = np.empty(len(places), bool)
    is_inside[order] = is_odd | is_on_outline
    return is_inside
