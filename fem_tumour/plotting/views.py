"""Views of a mesh. A view says which cell each pixel shows, so a frame is drawn by one look-up."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.diagnostics.whole_mesh_facets import grid_shape
from fem_tumour.plotting.raster import Clip, nearest_triangles
from fem_tumour.results.result import Result

type Extent = tuple[float, float, float, float]
"""Left, right, bottom and top."""

PIXELS = 640
"""The side of a square image. Any other has as many pixels."""
AZIMUTH = -55
"""From where a tissue in space is seen, in degrees about the z axis."""
_ELEVATION = 26
# Towards the light: right, up and towards the viewer.
_LAMP = np.array([-0.3, 0.45, 0.84])
_OUTLINE_BRIGHTNESS = 0.25


@dataclass(frozen=True, eq=False)
class View:
    """An image of a tissue, before it has a field's colours."""

    cell: np.ndarray
    """(rows, columns), from the bottom left. It is -1 where there is no tissue."""
    extent: Extent
    axes: tuple[int, ...] = ()
    """The two coordinates of a flat view."""
    camera: Camera | None = None
    """That of a view in space."""
    light: np.ndarray | None = None
    """Each pixel's brightness, in a view in space."""
    cut: tuple[int, float] | None = None
    """The axis and the position of a slice."""

    @property
    def aspect(self) -> float:
        """Height over width."""
        left, right, bottom, top = self.extent
        return (top - bottom) / (right - left)

    def thinned(self) -> View:
        """With about a quarter of the pixels, if it has many."""
        if self.cell.size < PIXELS**2 / 2:
            return self
        light = None if self.light is None else self.light[::2, ::2]
        return replace(self, cell=self.cell[::2, ::2], light=light)


@dataclass(frozen=True, eq=False)
class Camera:
    """A parallel projection of the bounding box from `low` to `high`, with z upward."""

    basis: np.ndarray
    """Rows: right, up, and towards the viewer."""
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def facing(cls, points: np.ndarray, towards_viewer: np.ndarray) -> Camera:
        right = np.cross([0, 0, 1], towards_viewer)
        up = np.cross(towards_viewer, right)
        basis = np.array([right, up, towards_viewer])
        basis /= np.linalg.norm(basis, axis=1, keepdims=True)
        return cls(basis, low=points.min(axis=0), high=points.max(axis=0))

    @property
    def corners(self) -> np.ndarray:
        """The (8, 3) corners of the bounding box."""
        return np.array(list(itertools.product(*zip(self.low, self.high))))


def direction(azimuth: float) -> np.ndarray:
    """The unit vector towards a viewer at this azimuth, in degrees, who looks down a little."""
    around, up = np.radians([azimuth, _ELEVATION])
    return np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])


def spanned_axes(points: np.ndarray) -> tuple[int, ...]:
    """The coordinates in which the points differ."""
    extent = np.ptp(points, axis=0)
    return tuple(np.flatnonzero(extent > 1e-9 * extent.max()).tolist())


def views_of_2d_tissue(result: Result) -> list[View]:
    """A flat tissue from above, or a curved one from two opposite sides."""
    points = result.points
    if result.cells.shape[1] == 4:
        return [_cartesian_view(points, result.cells)]

    triangles = points[result.cells]
    cells = np.arange(len(triangles))
    axes = spanned_axes(points)
    if len(axes) == 2:
        return [flat_view(triangles, cells, axes, points)]

    normals = _normals(triangles)

    def facing_share(towards_viewer: np.ndarray) -> float:
        # Rounded, so that the usual direction is kept unless the other is clearly better.
        return round(result.volumes @ abs(normals @ towards_viewer) / sum(result.volumes), 1)

    front = max(direction(AZIMUTH), direction(AZIMUTH + 90), key=facing_share)
    cameras = [Camera.facing(points, front), Camera.facing(points, -front)]
    return [view_in_space(triangles, cells, camera) for camera in cameras]


def _cartesian_view(points: np.ndarray, corners: np.ndarray) -> View:
    """A pixel for each cell, or for an even sample of very many."""
    shape = grid_shape(2, points, corners)
    sampled = [
        np.linspace(0, count - 1, min(count, 2 * PIXELS)).round().astype(int) for count in shape
    ]
    cells = np.arange(len(corners)).reshape(shape)[np.ix_(*sampled)]
    left, bottom, _ = points.min(axis=0)
    right, top, _ = points.max(axis=0)
    return View(cells.T, (left, right, bottom, top), spanned_axes(points))


def flat_view(
    triangles: np.ndarray, cells: np.ndarray, axes: tuple[int, ...], points: np.ndarray
) -> View:
    """Triangles in the plane of two axes.

    Args:
        triangles: Their (triangles, 3, 3) corners.
        cells: The cell that each belongs to.
        axes: The coordinates that run across and up.
        points: The view frames these.
    """
    basis = np.vstack([np.eye(3)[list(axes)], np.zeros(3)])
    shown, _, extent = _projected(triangles, basis, points)
    return View(_by_pixel(cells, shown, background=-1), extent, axes)


def view_in_space(
    triangles: np.ndarray,
    cells: np.ndarray,
    camera: Camera,
    faces: np.ndarray | None = None,
    clip: Clip | None = None,
) -> View:
    """Triangles in space, shaded and outlined.

    Args:
        triangles: Their (triangles, 3, 3) corners.
        cells: The cell that each belongs to.
        camera: From where they are seen.
        faces: For each triangle, 0 on the outer surface, or else the number of its cut. A cut stays
            unshaded, to match the colour bar.
        clip: Cuts parts of triangles away. Its points are in the tissue's coordinates.
    """
    if faces is None:
        faces = np.zeros(len(cells), int)
    shown, height, extent = _projected(triangles, camera.basis, camera.corners, clip)

    shading = 0.55 + 0.45 * abs(_normals(triangles) @ (_LAMP @ camera.basis))
    light = _by_pixel(np.where(faces == 0, shading, 1), shown, background=1)

    is_outline = _outlines(
        face=_by_pixel(faces, shown, background=-1),
        height=np.where(shown < 0, 0, height),
        step=0.05 * float(np.linalg.norm(camera.high - camera.low)),
    )
    light[is_outline] = _OUTLINE_BRIGHTNESS
    return View(_by_pixel(cells, shown, background=-1), extent, camera=camera, light=light)


def _by_pixel(by_triangle: np.ndarray, shown: np.ndarray, background: float) -> np.ndarray:
    """The value of the triangle that each pixel shows. The index -1 finds the background."""
    return np.append(by_triangle, background)[shown]


def _outlines(face: np.ndarray, height: np.ndarray, step: float) -> np.ndarray:
    """The pixels that part two faces, or a near part of the tissue from one a `step` behind it."""
    is_outline = np.zeros(face.shape, bool)
    for axis, shift in itertools.product((0, 1), (-1, 1)):
        is_outline |= face != np.roll(face, shift, axis)
        is_outline |= height - np.roll(height, shift, axis) > step
    return is_outline


def _normals(triangles: np.ndarray) -> np.ndarray:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.maximum(lengths, np.finfo(float).tiny)


def _projected(
    triangles: np.ndarray, basis: np.ndarray, framed: np.ndarray, clip: Clip | None = None
) -> tuple[np.ndarray, np.ndarray, Extent]:
    """Each pixel's triangle and height, and the extent of an image that holds `framed` points."""
    on_screen = framed @ basis[:2].T
    low, high = on_screen.min(axis=0), on_screen.max(axis=0)
    size = high - low
    counts = np.clip(PIXELS * size / np.sqrt(size.prod()), PIXELS / 4, 4 * PIXELS).astype(int)
    columns, rows = counts

    # From the screen's coordinates to pixels. Heights stay as they are.
    origin = np.append(low, 0)
    scale = np.append(counts / size, 1)
    corners = (triangles @ basis.T - origin) * scale

    def clip_in_pixels(triangle: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        assert clip is not None
        return clip(triangle, (pixels / scale + origin) @ basis)

    shown, height = nearest_triangles(corners, (rows, columns), clip_in_pixels if clip else None)
    return shown, height, (low[0], high[0], low[1], high[1])
