"""A depth buffer in NumPy. It needs no OpenGL, which a machine without a display may lack."""

from collections.abc import Callable, Iterator

import numpy as np

type Clip = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the indices of triangles and a (points, 3) point on each, to which of the points remain."""

_PIXELS_AT_ONCE = 2**18
# A pixel on an edge must not fall between the two triangles by rounding.
_EDGE_TOLERANCE = 1e-9


def nearest_triangles(
    corners: np.ndarray, shape: tuple[int, int], clip: Clip | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the nearest triangle that covers its centre or -1, and its height there.

    Args:
        corners: (triangles, 3, 3): column and row in pixels, and height towards the viewer.
        shape: The image's rows and columns.
        clip: Cuts parts of triangles away. Its points are in the coordinates of `corners`.
    """
    rows, columns = shape
    nearest = np.full(rows * columns, -1)
    nearest_height = np.full(rows * columns, -np.inf)

    for triangle, pixel in _pixels_in_bounding_boxes(corners, shape):
        is_inside, height = _heights(corners[triangle], pixel + 0.5)
        triangle, pixel, height = triangle[is_inside], pixel[is_inside], height[is_inside]
        if clip is not None:
            remains = clip(triangle, np.column_stack([pixel + 0.5, height]))
            triangle, pixel, height = triangle[remains], pixel[remains], height[remains]

        place = pixel[:, 1] * columns + pixel[:, 0]
        np.maximum.at(nearest_height, place, height)
        is_on_top = height == nearest_height[place]
        nearest[place[is_on_top]] = triangle[is_on_top]
    return nearest.reshape(shape), nearest_height.reshape(shape)


def _pixels_in_bounding_boxes(
    corners: np.ndarray, shape: tuple[int, int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of pairs: the index of a triangle, and a (column, row) in its bounding box."""
    on_screen = corners[:, :, :2]
    first = np.maximum(np.ceil(on_screen.min(axis=1) - 0.5), 0).astype(int)
    beyond = np.minimum(np.floor(on_screen.max(axis=1) + 0.5), shape[::-1]).astype(int)
    spans = beyond - first
    pixel_counts = np.maximum(spans, 0).prod(axis=1)

    visible = np.flatnonzero(pixel_counts)
    batch_numbers = np.cumsum(pixel_counts[visible]) // _PIXELS_AT_ONCE
    for batch in np.split(visible, np.flatnonzero(np.diff(batch_numbers)) + 1):
        counts = pixel_counts[batch]
        triangle = np.repeat(batch, counts)
        box_starts = np.cumsum(counts) - counts
        place_in_box = np.arange(len(triangle)) - np.repeat(box_starts, counts)
        row, column = np.divmod(place_in_box, spans[triangle, 0])
        yield triangle, first[triangle] + np.column_stack([column, row])


def _heights(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each point lies within its triangle, and the triangle's height there."""
    origin = corners[:, 0]
    edge_a = corners[:, 1] - origin
    edge_b = corners[:, 2] - origin
    to_point = points - origin[:, :2]

    # These are barycentric coordinates. A triangle seen edge-on has no area, and covers nothing.
    with np.errstate(divide="ignore", invalid="ignore"):
        twice_area = _cross(edge_a, edge_b)
        a = _cross(to_point, edge_b) / twice_area
        b = _cross(edge_a, to_point) / twice_area
        is_inside = (np.minimum(a, b) >= -_EDGE_TOLERANCE) & (a + b <= 1 + _EDGE_TOLERANCE)
        return is_inside, origin[:, 2] + a * edge_a[:, 2] + b * edge_b[:, 2]


def _cross(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The cross product in the plane of the screen."""
    return p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0]
