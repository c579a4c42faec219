"""The cut-away and the slices of a 3D tissue.

PyVista only cuts. It never renders, so it needs no display.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyvista

from fem_tumour.errors import InputError
from fem_tumour.plotting.views import AZIMUTH, Camera, View, direction, flat_view, view_in_space
from fem_tumour.results.result import Result

# For each slice, in the order of the picture: the axis normal to it, and those across and up.
_SLICE_AXES = {2: (0, 1), 1: (0, 2), 0: (1, 2)}


class _Surface(NamedTuple):
    triangles: np.ndarray
    """(triangles, 3, 3) corners."""
    cells: np.ndarray
    """The cell that each triangle belongs to."""


class Solid:
    """A tissue with three cuts, normal to the axes, that meet at the point `through`."""

    def __init__(self, result: Result, through: Sequence[float] | None = None) -> None:
        self._points = result.points
        self.through = _middle(result) if through is None else _checked(through, result.points)

        # Some of VTK's filters work in single precision and with absolute tolerances, so they get
        # the tissue within the unit cube.
        self._low = result.points.min(axis=0)
        self._size = np.ptp(result.points, axis=0).max()
        self._grid = pyvista.UnstructuredGrid(
            {result.cell_type: result.cells}, self._in_unit_cube(result.points)
        )
        self._grid.cell_data["cell"] = np.arange(len(result.cells))

        # The shift keeps a cut off the facets of a grid, where it would belong to both sides.
        origin = self._in_unit_cube(self.through) + 1e-6
        self._cuts = [self._surface(self._grid.slice(normal, origin=origin)) for normal in "xyz"]

    def slices(self) -> list[View]:
        """The three cuts, each seen flat."""
        views = []
        for normal, axes in _SLICE_AXES.items():
            triangles, cells = self._cuts[normal]
            view = flat_view(triangles, cells, axes, self._points)
            views.append(replace(view, cut=(normal, self.through[normal])))
        return views

    def cut_away(self) -> View:
        """The tissue without the corner that faces the viewer."""
        surfaces = [self._outer_surface(), *self._cuts]
        triangles = np.concatenate([surface.triangles for surface in surfaces])
        cells = np.concatenate([surface.cells for surface in surfaces])
        faces = np.repeat(np.arange(len(surfaces)), [len(surface.cells) for surface in surfaces])
        towards_viewer = direction(AZIMUTH)

        def clip(triangle: np.ndarray, points: np.ndarray) -> np.ndarray:
            """The cuts remain within the corner, and the outer surface outside it."""
            beyond_cuts = (points - self.through) * np.sign(towards_viewer)
            is_in_corner = (beyond_cuts > -1e-5 * self._size).all(axis=1)
            is_on_cut = faces[triangle] > 0
            return is_in_corner == is_on_cut

        camera = Camera.facing(self._points, towards_viewer)
        return view_in_space(triangles, cells, camera, faces, clip)

    def _in_unit_cube(self, points: np.ndarray) -> np.ndarray:
        return (points - self._low) / self._size

    def _outer_surface(self) -> _Surface:
        from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

        boundary = vtkGeometryFilter()
        boundary.SetInputData(self._grid)
        boundary.Update()
        return self._surface(pyvista.wrap(boundary.GetOutput()))

    def _surface(self, polygons: pyvista.PolyData) -> _Surface:
        """VTK's polygons in the unit cube, as triangles in the tissue's coordinates."""
        if polygons.n_cells == 0:
            return _Surface(np.zeros((0, 3, 3)), np.zeros(0, int))
        triangles = polygons.triangulate()
        points = np.asarray(triangles.points, float) * self._size + self._low
        return _Surface(points[triangles.regular_faces], np.asarray(triangles.cell_data["cell"]))


def _middle(result: Result) -> np.ndarray:
    """The centre of mass in round figures, or the nearest centroid if no tissue is there."""
    centroids = result.centroids
    shortest_side = np.ptp(result.points, axis=0).min()
    decimals = 1 - int(np.floor(np.log10(shortest_side)))
    # Adding 0 turns -0 into 0, for the titles.
    centre = np.round(result.volumes @ centroids / result.volumes.sum(), decimals) + 0.0

    nearest = np.argmin(np.linalg.norm(centroids - centre, axis=1))
    corners = result.points[result.cells[nearest]]
    cell_radius = np.linalg.norm(corners - centroids[nearest], axis=1).max()
    is_inside = np.linalg.norm(centroids[nearest] - centre) <= 1.001 * cell_radius
    return centre if is_inside else centroids[nearest]


def _checked(through: Sequence[float], points: np.ndarray) -> np.ndarray:
    """Refuse anything but a point inside the tissue's bounding box."""
    try:
        point = np.array(through, float).reshape(3)
    except (TypeError, ValueError):
        point = np.full(3, np.nan)

    low, high = points.min(axis=0), points.max(axis=0)
    if not np.all((low < point) & (point < high)):
        box = ", ".join(
            f"{start:.4g} < {axis} < {end:.4g}" for axis, start, end in zip("xyz", low, high)
        )
        raise InputError(f"through = {through!r} must be a point (x, y, z) with {box}.")
    return point
