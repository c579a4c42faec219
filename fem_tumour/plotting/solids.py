"""The cut-away and the slices of a 3D tissue. PyVista cuts; it never renders, so it needs no display."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyvista

from fem_tumour.errors import InputError
from fem_tumour.plotting.views import Camera, View, direction, flat_view, view_in_space
from fem_tumour.results.result import Result


class Solid:
    """A tissue with three cuts, normal to the axes, that meet at the point `through`."""

    def __init__(self, result: Result, through: Any = None) -> None:
        self._points = result.points
        # Some of VTK's filters work in single precision, and with absolute tolerances.
        self._low, self._size = result.points.min(axis=0), np.ptp(result.points, axis=0).max()
        self._grid = pyvista.UnstructuredGrid(
            {result.cell_type: result.cells}, self._to_unit(result.points)
        )
        self._grid.cell_data["cell"] = np.arange(len(result.cells))
        self.through = (
            _middle(result) if through is None else _checked_point(through, result.points)
        )
        # The shift keeps a cut off the faces of a grid, where it would belong to the cells on both sides.
        origin = self._to_unit(self.through) + 1e-6
        self._cuts = [self._triangles(self._grid.slice(normal, origin=origin)) for normal in "xyz"]

    def _to_unit(self, points: np.ndarray) -> np.ndarray:
        return (points - self._low) / self._size

    def _triangles(self, surface: Any) -> tuple[np.ndarray, np.ndarray]:
        """(triangles, 3, 3) corners, and the cell of each triangle."""
        if surface.n_cells == 0:
            return np.zeros((0, 3, 3)), np.zeros(0, int)
        surface = surface.triangulate()
        points = np.asarray(surface.points, float) * self._size + self._low
        return points[surface.regular_faces], np.asarray(surface.cell_data["cell"])

    def slices(self) -> list[View]:
        return [
            replace(
                flat_view(*self._cuts[normal], axes, self._points),
                cut=(normal, self.through[normal]),
            )
            for normal, axes in ((2, (0, 1)), (1, (0, 2)), (0, (1, 2)))
        ]

    def cut_away(self) -> View:
        """The tissue without the corner that faces the viewer."""
        from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

        outside = vtkGeometryFilter()
        outside.SetInputData(self._grid)
        outside.Update()
        parts = [self._triangles(pyvista.wrap(outside.GetOutput())), *self._cuts]
        triangles, cells = (np.concatenate(arrays) for arrays in zip(*parts))
        faces = np.repeat(np.arange(4), [len(numbers) for _, numbers in parts])
        towards = direction(-55)

        def keep(which: np.ndarray, points: np.ndarray) -> np.ndarray:
            in_corner = ((points - self.through) * np.sign(towards) > -1e-5 * self._size).all(
                axis=1
            )
            return in_corner == (faces[which] > 0)

        return view_in_space(triangles, cells, Camera.facing(self._points, towards), faces, keep)


def _middle(result: Result) -> np.ndarray:
    """The centre of mass in round figures, or where that lies outside the tissue, the nearest centroid."""
    digits = 2 - int(np.floor(np.log10(np.ptp(result.points, axis=0).min())))
    centre = np.round(result.volumes @ result.centroids / result.volumes.sum(), digits - 1) + 0.0
    nearest = np.argmin(np.linalg.norm(result.centroids - centre, axis=1))
    reach = np.linalg.norm(
        result.points[result.cells[nearest]] - result.centroids[nearest], axis=1
    ).max()
    is_inside = np.linalg.norm(result.centroids[nearest] - centre) <= 1.001 * reach
    return centre if is_inside else result.centroids[nearest]


def _checked_point(through: Any, points: np.ndarray) -> np.ndarray:
    low, high = points.min(axis=0), points.max(axis=0)
    try:
        point = np.array(through, float).reshape(3)
    except (TypeError, ValueError):
        point = np.full(3, np.nan)
    if not np.all((low < point) & (point < high)):
        box = ", ".join(
            f"{start:.4g} < {axis} < {end:.4g}" for axis, start, end in zip("xyz", low, high)
        )
        raise InputError(f"through = {through!r} must be a point (x, y, z) with {box}.")
    return point
