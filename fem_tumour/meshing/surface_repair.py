"""A file's surface as closed triangles: small flaws are repaired, and large holes refused."""

import logging

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import Elements
from fem_tumour.meshing.connectivity import components
from fem_tumour.meshing.element_simplices import Simplices, as_simplices
from fem_tumour.meshing.simplices import (
    describe_point,
    facets_of,
    has_distinct_corners,
    measures,
    multiplicity,
    row_numbers,
    without_unused_points,
)

_log = logging.getLogger("fem_tumour")

# Holes up to this share of the area are flaws of an export. Larger ones leave the volume to
# guesswork.
_LARGEST_HOLE_SHARE = 0.0005


def closed_surface(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    """Points, and triangles of which an even number meet at every edge."""
    surface = as_simplices(elements)
    corners = surface.cells.shape[1]
    if corners != 3:
        content = "a volume mesh already" if corners == 4 else "only lines"
        raise InputError(
            f"fill needs a closed surface, and this file holds {content}. "
            "Set fill = false to use its cells."
        )
    points, triangles = without_unused_points(surface.points, _useful_triangles(surface))

    edges = facets_of(triangles)
    triangles_at_edge = multiplicity(edges)
    if (triangles_at_edge == 2).all():
        return points, triangles
    if (triangles_at_edge % 2 == 0).all():
        _log.warning(
            "The surface has non-manifold edges, and was repaired by joining the bodies that "
            "touch there. Check the mesh against the original."
        )
        return points, triangles
    return _with_holes_patched(points, triangles, edges, triangles_at_edge)


def _useful_triangles(surface: Simplices) -> np.ndarray:
    """Without degenerate triangles, and without the walls between bodies."""
    is_proper = has_distinct_corners(surface.cells)
    if not is_proper.any():
        raise InputError(
            "all its triangles are degenerate, with zero area. Export the surface again."
        )

    # A triangle given twice is a mere copy, or the wall between two bodies. Whichever reading
    # closes the surface is right.
    is_unpaired = np.bincount(surface.originals)[surface.parents] % 2 == 1
    as_copies = surface.cells[is_proper]
    as_walls = surface.cells[is_proper & is_unpaired]
    if len(as_walls) and _count_open_edges(as_walls) < _count_open_edges(as_copies):
        return as_walls
    return as_copies


def _count_open_edges(triangles: np.ndarray) -> int:
    return (multiplicity(facets_of(triangles)) % 2).sum()


def _with_holes_patched(
    points: np.ndarray, triangles: np.ndarray, edges: np.ndarray, triangles_at_edge: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The edges with an odd number of triangles form loops. A cone over each loop seals it."""
    rim_edges = np.unique(np.sort(edges[triangles_at_edge % 2 == 1], axis=1), axis=0)
    loop_of_point = components(rim_edges, len(points))
    _, hole = np.unique(loop_of_point[rim_edges[:, 0]], return_inverse=True)

    midpoints = points[rim_edges].mean(axis=1)
    centres = np.column_stack([np.bincount(hole, axis) / np.bincount(hole) for axis in midpoints.T])
    patches = np.column_stack([rim_edges, len(points) + hole])
    points = np.vstack([points, centres])

    patch_areas = measures(points, patches)
    area = measures(points, triangles).sum()
    if patch_areas.sum() > _LARGEST_HOLE_SHARE * area:
        largest = np.bincount(hole, patch_areas).argmax()
        raise InputError(
            f"the surface is not closed: {len(rim_edges):,} open or non-manifold edges leave "
            f"holes, the largest near {describe_point(centres[largest])}. "
            "Close them (3D Slicer and MeshLab can), or set fill = false (--no-fill) if the "
            "surface itself is the tissue."
        )
    _log.warning(
        "The surface has %d open or non-manifold edges, and was repaired by patching %.2g %% of "
        "its area. Check the mesh against the original.",
        len(np.unique(row_numbers(edges[triangles_at_edge != 2]))),
        100 * patch_areas.sum() / area,
    )
    return points, np.vstack([triangles, patches])
