"""Views of a mesh. A view says which cell each pixel shows, so that any frame is drawn by one look-up."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.diagnostics.cells import grid_shape
from fem_tumour.plotting.raster import nearest_triangles
from fem_tumour.results.result import Result

PIXELS = 640
"""The side of a square image. Any other has as many pixels."""


@dataclass(frozen=True, eq=False)
class View:
    cell: np.ndarray
    """(rows, columns), from the bottom left. It is -1 where there is no tissue."""
    extent: tuple[float, float, float, float]
    axes: tuple[int, ...] = ()
    """The two coordinates of a flat view."""
    camera: Camera | None = None
    """That of a view in space."""
    light: np.ndarray | None = None
    """Each pixel's brightness."""
    cut: tuple[int, float] | None = None
    """The axis and the position of a slice."""

    @property
    def aspect(self) -> float:
        """Height over width."""
        return (self.extent[3] - self.extent[2]) / (self.extent[1] - self.extent[0])

    def thinned(self) -> View:
        """With about a quarter of the pixels, if it has many."""
        if self.cell.size < PIXELS**2 / 2:
            return self
        return replace(
            self,
            cell=self.cell[::2, ::2],
            light=None if self.light is None else self.light[::2, ::2],
        )


@dataclass(frozen=True, eq=False)
class Camera:
    """A parallel projection of a bounding box, with z upward."""

    basis: np.ndarray
    """Rows: right, up, and towards the viewer."""
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def facing(cls, points: np.ndarray, towards: np.ndarray) -> Camera:
        right = np.cross([0, 0, 1], towards)
        basis = np.array([right, np.cross(towards, right), towards])
        return cls(
            basis / np.linalg.norm(basis, axis=1, keepdims=True),
            points.min(axis=0),
            points.max(axis=0),
        )

    @property
    def corners(self) -> np.ndarray:
        return np.array(list(itertools.product(*zip(self.low, self.high))))


def direction(azimuth: float, elevation: float = 26) -> np.ndarray:
    around, up = np.radians([azimuth, elevation])
    return np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])


def spanned_axes(points: np.ndarray) -> tuple[int, ...]:
    extent = np.ptp(points, axis=0)
    return tuple(np.flatnonzero(extent > 1e-9 * extent.max()).tolist())


def sheet_views(result: Result) -> list[View]:
    """A flat tissue from above, or a curved one from two opposite sides."""
    points, cells, axes = result.points, result.cells, spanned_axes(result.points)
    numbers = np.arange(len(cells))
    if cells.shape[1] == 4:
        (left, bottom, _), (right, top, _) = points.min(axis=0), points.max(axis=0)
        shape = grid_shape(2, points, cells)
        sampled = [
            np.linspace(0, count - 1, min(count, 2 * PIXELS)).round().astype(int) for count in shape
        ]
        return [View(numbers.reshape(shape)[np.ix_(*sampled)].T, (left, right, bottom, top), axes)]
    triangles = points[cells]
    if len(axes) == 2:
        return [flat_view(triangles, numbers, axes, points)]
    normals = _normals(triangles)
    towards = max(
        map(direction, (-55, 35)),
        key=lambda each: round(result.volumes @ abs(normals @ each) / sum(result.volumes), 1),
    )
    return [
        view_in_space(triangles, numbers, Camera.facing(points, side * towards)) for side in (1, -1)
    ]


def flat_view(
    triangles: np.ndarray, cells: np.ndarray, axes: tuple[int, ...], points: np.ndarray
) -> View:
    """The (triangles, 3, 3) corners that belong to `cells`, along two axes, in the bounding box of `points`."""
    basis = np.vstack([np.eye(3)[list(axes)], np.zeros(3)])
    shown, _, extent = _projected(triangles, basis, points)
    return View(np.append(cells, -1)[shown], extent, axes)


def view_in_space(
    triangles: np.ndarray,
    cells: np.ndarray,
    camera: Camera,
    faces: np.ndarray | None = None,
    keep: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> View:
    """Triangles whose number in `faces` is not 0 lie on a cut, and stay unshaded to match the colour bar.

    `keep` takes triangles and a point on each, and says which of these points exist.
    """
    shown, height, extent = _projected(triangles, camera.basis, camera.corners, keep)
    faces = np.zeros(len(cells), int) if faces is None else faces
    lamp = np.array([-0.3, 0.45, 0.84]) @ camera.basis
    light = np.append(np.where(faces, 1, 0.55 + 0.45 * abs(_normals(triangles) @ lamp)), 1)[shown]
    # Dark lines part the faces, and a near part of the tissue from a far one behind it.
    face, height = np.append(faces, -1)[shown], np.where(shown < 0, 0, height)
    step = 0.05 * np.linalg.norm(camera.high - camera.low)
    for axis, shift in itertools.product((0, 1), (-1, 1)):
        is_edge = (face != np.roll(face, shift, axis)) | (
            height - np.roll(height, shift, axis) > step
        )
        light[is_edge] = 0.25
    return View(np.append(cells, -1)[shown], extent, camera=camera, light=light)


def _normals(triangles: np.ndarray) -> np.ndarray:
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return normals / np.maximum(
        np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny
    )


def _projected(
    triangles: np.ndarray,
    basis: np.ndarray,
    framed: np.ndarray,
    keep: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray, tuple[float, float, float, float]]:
    outline = framed @ basis[:2].T
    low, high = outline.min(axis=0), outline.max(axis=0)
    size = high - low
    counts = np.clip(PIXELS * size / np.sqrt(size.prod()), PIXELS / 4, 4 * PIXELS).astype(int)
    origin, scale = np.append(low, 0), np.append(counts / size, 1)
    exists = (
        None
        if keep is None
        else lambda which, pixels: keep(which, (pixels / scale + origin) @ basis)
    )
    shown, height = nearest_triangles(
        (triangles @ basis.T - origin) * scale, (counts[1], counts[0]), exists
    )
    return shown, height, (low[0], high[0], low[1], high[1])
