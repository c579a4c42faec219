"""The tissue that the cells of a table occupy, with its holes, as a mesh.

It is what a disk as wide as the `gap` cannot reach without touching a cell, and a narrow margin.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fem_tumour.errors import InputError
from fem_tumour.formats.cell_tables import typical_spacing
from fem_tumour.meshing.containment import in_triangles, outer_edges
from fem_tumour.meshing.material_mesh import MaterialMesh, as_tissue
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.meshing.voxel_meshing import mesh_voxels

_log = logging.getLogger("fem_tumour")

# In typical spacings. A million cells that are strewn at random leave hardly one gap this wide.
_DEFAULT_GAP = 6
# The outermost cells lie about this far within the tissue.
_MARGIN = 0.7
_PIXELS_IN_SPACING = 4
_MOST_PIXELS = 1_500_000
_MOST_TRIES = 4
# On a whole slide, so few are not worth an island each.
_STRAY_SHARE = 1e-4
_MOST_STRETCHES = 5
# In lengths of the nearest edge.
_MOST_STRETCH = 0.4
_FAIR_QUALITY = 0.3


def mesh_outline(places: np.ndarray, gap: float | None, mesh_size: float | None) -> Tissue:
    """A mesh that holds the (cells, 2) places."""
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

    # The mesher rounds off what is finer than its cells. Tissue is added where that loses cells.
    for _ in range(_MOST_TRIES):
        mesh = mesh_voxels(is_tissue.astype(np.int32), np.full(2, pixel), mesh_size).tidy()
        mesh = replace(mesh, points=origin + mesh.points)
        lost = places[~in_triangles(places, mesh.points, mesh.cells)]
        mesh = _stretched_over(lost, mesh)
        lost = lost[~in_triangles(lost, mesh.points, mesh.cells)]
        if len(lost) <= _STRAY_SHARE * len(places):
            break
        width = np.sqrt(np.median(mesh.signed_measures()))
        margin = min(max(1.4 * margin, width), border - pixel)
        is_tissue |= within(margin, lost)
    if len(lost):
        _log.warning("The outline leaves out %d stray cells. A finer mesh holds more.", len(lost))
    return as_tissue(mesh, mesh.points, np.array([1]), {1: "tissue"})


def _stretched_over(places: np.ndarray, mesh: MaterialMesh) -> MaterialMesh:
    """The mesh with its outline moved out over the places that lie just beyond it."""
    edges = outer_edges(mesh.cells)
    lost = places
    for _ in range(_MOST_STRETCHES):
        lost = lost[~in_triangles(lost, mesh.points, mesh.cells)]
        if not len(lost):
            break
        starts, ends = mesh.points[edges.T]
        lengths = np.linalg.norm(ends - starts, axis=1)
        normals = (ends - starts) @ [[0, -1], [1, 0]] / lengths[:, None]

        samples = np.linspace(starts, ends, 10)[1:-1].reshape(-1, 2)
        distances, nearest = KDTree(samples).query(lost)
        nearest %= len(edges)
        beyond = np.sum((lost - starts[nearest]) * normals[nearest], axis=1)
        is_near = distances < _MOST_STRETCH * lengths[nearest]

        # Each end moves as far as the furthest place of its two edges needs.
        needs = np.zeros(len(mesh.points))
        shifts = (beyond + 0.01 * lengths[nearest])[is_near, None]
        np.maximum.at(needs, edges[nearest[is_near]], shifts)
        directions = np.zeros_like(mesh.points)
        np.add.at(directions, edges, normals[:, None] / 2)

        moved = replace(mesh, points=mesh.points + needs[:, None] * directions)
        is_worse = moved.worst_quality() < min(mesh.worst_quality(), _FAIR_QUALITY)
        if is_worse or moved.signed_measures().min() <= 0 or _overlaps(moved, edges):
            break
        mesh = moved
    return mesh


def _overlaps(mesh: MaterialMesh, edges: np.ndarray) -> bool:
    """Whether the outline has moved across a gap. What is covered twice counts as outside."""
    just_within = 0.999 * mesh.points[mesh.cells] + 0.001 * mesh.points[mesh.cells].mean(1)[:, None]
    probes = just_within[np.isin(mesh.cells, edges)]
    return not in_triangles(probes, mesh.points, mesh.cells).all()
