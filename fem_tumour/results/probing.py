"""Values at any points of a result's tissue. discretisation/interpolation.py has the method."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fem_tumour.discretisation.interpolation import Interpolation, Interpolator
from fem_tumour.discretisation.point_location import ROUNDING, CellShapes
from fem_tumour.errors import InputError
from fem_tumour.results.conversions import axis_count
from fem_tumour.results.mesh_part import MeshPart

# For VTK's quadrilateral and hexahedron, the corners that share an edge with the first.
_NEXT_CORNERS_OF_BOXES = {9: [1, 3], 12: [1, 3, 4]}
# How far a point may lie from a cell, as a share of its radius. A curved tissue's flat cells miss
# the true surface.
_OFF_CURVED_CELLS = 0.2


def interpolation_matrix(
    mesh: MeshPart, points: ArrayLike, periodic: Sequence[str] = ()
) -> Interpolation:
    """What takes a field to its values at the points, by `@`. `periodic` names axes.

    Raises:
        InputError: If a point lies outside the tissue, or has too few coordinates.
    """
    places = _read_points(points, axis_count(mesh))
    of_simplex = range(1, mesh.connectivity.shape[1])
    next_corners = _NEXT_CORNERS_OF_BOXES.get(mesh.cell_type, of_simplex)
    shapes = CellShapes(mesh.points, mesh.connectivity, next_corners)

    spread = np.linalg.svd(mesh.points - mesh.points[0], compute_uv=False)
    is_curved = np.sum(spread > ROUNDING * spread[0]) > shapes.dimension
    interpolator = Interpolator(shapes, np.arange(len(mesh.points)), mesh.region, periodic)
    interpolation = interpolator.at(places, _OFF_CURVED_CELLS if is_curved else ROUNDING)
    if not interpolation.is_inside.all():
        number = int(np.argmin(interpolation.is_inside))
        raise InputError(_on_outsider(number, places[number], shapes.centroids, axis_count(mesh)))
    return interpolation


def _on_outsider(number: int, point: np.ndarray, centroids: np.ndarray, axes: int) -> str:
    count = max(axes, len(np.trim_zeros(point, "b")))
    nearest = centroids[np.linalg.norm(centroids - point, axis=1).argmin()]

    def text(place: np.ndarray) -> str:
        return f"({', '.join(f'{value:.7g}' for value in place[:count])})"

    return (
        f"points[{number}] = {text(point)} lies outside the tissue. "
        f"A cell near it has its centroid at {text(nearest)}."
    )


def _read_points(source: ArrayLike, axes: int) -> np.ndarray:
    """(points, 3), from points that have at least so many coordinates."""
    wanted = f"points must be a (points, {axes}) array of finite numbers"
    try:
        given = np.array(source, float)
    except (TypeError, ValueError):
        raise InputError(f"{wanted}.") from None

    points = given.reshape(-1, 1) if axes == 1 and given.ndim < 2 else np.atleast_2d(given)
    if points.ndim != 2 or not axes <= points.shape[1] <= 3:
        raise InputError(f"{wanted}, and has the shape {given.shape}.")
    if not np.isfinite(points).all():
        raise InputError(f"{wanted}, and holds NaN or infinity.")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
