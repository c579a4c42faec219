"""A depth buffer in NumPy. It needs no OpenGL, which a machine without a display may lack."""

from collections.abc import Callable

import numpy as np

_PIXELS_AT_ONCE = 2**18


def nearest_triangles(
    corners: np.ndarray,
    shape: tuple[int, int],
    keep: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel of a (rows, columns) image, the nearest triangle that covers its centre or -1, and its height.

    `corners` is (triangles, 3, 3): column and row in pixels, and height towards the viewer. `keep` takes triangles and
    a (points, 3) point on each, and says which of these points exist.
    """
    shown, height = np.full(shape[0] * shape[1], -1), np.full(shape[0] * shape[1], -np.inf)
    first = np.maximum(np.ceil(corners[:, :, :2].min(axis=1) - 0.5), 0).astype(int)
    spans = (
        np.minimum(np.floor(corners[:, :, :2].max(axis=1) + 0.5), shape[::-1]).astype(int) - first
    )
    counts = np.maximum(spans, 0).prod(axis=1)
    seen = np.flatnonzero(counts)
    batch = np.cumsum(counts[seen]) // _PIXELS_AT_ONCE
    for some in np.split(seen, np.flatnonzero(np.diff(batch)) + 1):
        triangle = np.repeat(some, counts[some])
        place = np.arange(len(triangle)) - np.repeat(
            np.cumsum(counts[some]) - counts[some], counts[some]
        )
        pixel = first[triangle] + np.column_stack(np.divmod(place, spans[triangle, 0])[::-1])
        inside, level = _heights(corners[triangle], pixel + 0.5)
        triangle, pixel, level = triangle[inside], pixel[inside], level[inside]
        if keep is not None:
            exists = keep(triangle, np.column_stack([pixel + 0.5, level]))
            triangle, pixel, level = triangle[exists], pixel[exists], level[exists]
        flat = pixel[:, 1] * shape[1] + pixel[:, 0]
        np.maximum.at(height, flat, level)
        on_top = level == height[flat]
        shown[flat[on_top]] = triangle[on_top]
    return shown.reshape(shape), height.reshape(shape)


def _heights(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each point lies within its triangle, and the triangle's height there."""
    a, b, to_point = (
        corners[:, 1] - corners[:, 0],
        corners[:, 2] - corners[:, 0],
        points - corners[:, 0, :2],
    )

    def cross(p: np.ndarray, q: np.ndarray) -> np.ndarray:
        return p[:, 0] * q[:, 1] - p[:, 1] * q[:, 0]

    # A triangle that is seen edge-on has no area, and covers nothing.
    with np.errstate(divide="ignore", invalid="ignore"):
        along_a, along_b = cross(to_point, b) / cross(a, b), cross(a, to_point) / cross(a, b)
        inside = (along_a >= -1e-9) & (along_b >= -1e-9) & (along_a + along_b <= 1 + 1e-9)
        return inside, corners[:, 0, 2] + along_a * a[:, 2] + along_b * b[:, 2]
