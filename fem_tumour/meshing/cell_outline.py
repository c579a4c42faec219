"""The tissue that the cells of a table occupy, with its holes, as a mesh.

It is what a disk as wide as the `gap` cannot reach without touching a cell, and a narrow margin.
"""

import logging

import numpy as np
from scipy import ndimage

from fem_tumour.errors import InputError
from fem_tumour.formats.cell_tables import typical_spacing
from fem_tumour.meshing.containment import in_triangles
from fem_tumour.meshing.material_mesh import as_tissue
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.meshing.voxel_meshing import mesh_voxels

_log = logging.getLogger("fem_tumour")

# In typical spacings. A million cells that are strewn at random leave hardly one gap this wide.
_DEFAULT_GAP = 6
# The outermost cells lie about this far within the tissue.
_MARGIN = 0.7
_PIXELS_IN_SPACING = 4
_MOST_PIXELS = 3_000_000
_MOST_TRIES = 6


def mesh_outline(places: np.ndarray, gap: float | None, mesh_size: float | None) -> Tissue:
    """A mesh that holds every one of the (cells, 2) places."""
    spacing = typical_spacing(places)
    if not spacing or not np.ptp(places, axis=0).all():
        raise InputError("its cells are too few, or lie in a line, and so outline no tissue.")

    radius = (gap or _DEFAULT_GAP * spacing) / 2
    border = radius + 2 * spacing + 2 * (mesh_size or np.ptp(places, axis=0).max() / 30)
    extent = np.ptp(places, axis=0) + 2 * border
    pixel = max(spacing / _PIXELS_IN_SPACING, np.sqrt(extent.prod() / _MOST_PIXELS))
    if pixel > max(radius, 2 * spacing):
        raise InputError(
            f"its cells are {spacing:.3g} apart, and span {extent.max():.3g}: too scattered to "
            "outline. Look for stray coordinates, choose one piece with domain.where, or set a "
            "wider domain.gap."
        )
    origin = places.min(axis=0) - border
    shape = tuple(np.ceil(extent / pixel).astype(int) + 1)

    def within(reach: float, centres: np.ndarray) -> np.ndarray:
        is_empty = np.ones(shape, bool)
        is_empty[tuple(np.rint((centres - origin) / pixel).astype(int).T)] = False
        return ndimage.distance_transform_edt(is_empty) <= reach / pixel

    margin = max(_MARGIN * spacing, pixel)
    reach = max(radius, margin)
    is_tissue = ndimage.distance_transform_edt(within(reach, places)) > (reach - margin) / pixel

    # The mesher rounds off what is finer than its cells. Tissue is added where that loses any.
    for _ in range(_MOST_TRIES):
        mesh = mesh_voxels(is_tissue.astype(np.int32), np.full(2, pixel), mesh_size)
        points = origin + mesh.points
        lost = places[~in_triangles(places, points, mesh.cells)]
        if not len(lost):
            break
        width = np.sqrt(np.median(abs(mesh.signed_measures())))
        margin = min(max(1.4 * margin, width), border - pixel)
        is_tissue |= within(margin, lost)
    else:
        _log.warning("The outline leaves out %d cells. Use a smaller mesh size.", len(lost))
    return as_tissue(mesh, points, np.array([1]), {1: "tissue"})
