"""The volume inside a closed surface, as tetrahedra."""

import logging
from contextlib import suppress

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.geometry.cleaning import simplices
from fem_tumour.geometry.elements import Elements
from fem_tumour.geometry.gmsh_model import SIMPLEX_TYPES, gmsh_model, simplices_of
from fem_tumour.geometry.isolation import isolated
from fem_tumour.geometry.meshing.labels import mesh_voxels
from fem_tumour.geometry.meshing.marked import Marked, as_tissue, default_size, remeshed, require_mesher, with_measures
from fem_tumour.geometry.meshing.voxelising import voxels_inside
from fem_tumour.geometry.simplices import compacted, facets_of, measures, position, row_numbers, sharing
from fem_tumour.geometry.sizing import CELL_MEASURE, check_mesh_size
from fem_tumour.geometry.tissue import Tissue
from fem_tumour.geometry.welding import components, pieces

_log = logging.getLogger("fem_tumour")

# Holes up to this share of the area are flaws of an export. Larger ones leave the volume to guesswork.
_PINHOLES = 0.002
_VOXELS = 6e6


def mesh_inside(elements: Elements, mesh_size: float | None) -> Tissue:
    require_mesher()
    points, triangles = _closed_surface(elements)
    corner = points.min(axis=0)
    points = points - corner
    width = (points.max(axis=0).clip(1e-3 * points.max()).prod() / _VOXELS) ** (1 / 3)
    inside = voxels_inside(points / width, triangles)
    if not inside.any():
        raise InputError("the surface encloses no volume. If the surface itself is the tissue, set fill = false.")
    volume = inside.sum() * width**3
    edge_numbers = row_numbers(facets_of(triangles))
    is_one_shell = np.bincount(edge_numbers).max() == 2 and pieces(edge_numbers, 3).max() == 0
    mesh = None
    if is_one_shell:
        thickness = 2 * volume / measures(points, triangles).sum()
        size = min(mesh_size or default_size(volume, thickness, 3), 2 * thickness)
        check_mesh_size(size, volume, 3)
        seconds = 30 + 1e-3 * (len(triangles) + volume / (CELL_MEASURE[3] * size**3))
        # A surface that crosses itself fails here. Voxels do not mind that, but they round sharp edges.
        with suppress(InputError):
            mesh = isolated(_fitted, points, triangles, size, seconds=seconds)
    if mesh is None:
        mesh = mesh_voxels(inside.astype(np.int32), np.full(3, width), np.array([volume]), mesh_size)
    if abs((ratio := mesh.totals(1)[0] / volume) - 1) > 0.03:
        _log.warning("The mesh has %.0f %% of the enclosed volume. Use a smaller mesh size.", 100 * ratio)
    return as_tissue(mesh, mesh.points + corner, np.zeros(1), {0: "domain"})


def _closed_surface(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    surface = simplices(elements)
    if surface.cells.shape[1] != 3:
        held = "a volume mesh already" if surface.cells.shape[1] == 4 else "only lines"
        raise InputError(f"fill needs a closed surface, and this file holds {held}. Set fill = false to use its cells.")
    proper = np.diff(np.sort(surface.cells, axis=1), axis=1).all(axis=1)
    points, triangles = compacted(surface.points, surface.cells[proper])
    edges = facets_of(triangles)
    counts = sharing(edges)
    if not len(edges):
        raise InputError("all its triangles are degenerate, with zero area. Export the surface again.")
    if (counts == 2).all():
        return points, triangles
    # The edges with an odd number of triangles form closed loops. A cone over each loop seals it.
    rims = np.unique(np.sort(edges[counts % 2 == 1], axis=1), axis=0)
    _, hole = np.unique(components(rims, len(points))[rims[:, 0]], return_inverse=True)
    middles = points[rims].mean(axis=1)
    centres = np.column_stack([np.bincount(hole, axis) / np.bincount(hole) for axis in middles.T])
    patches, points = np.column_stack([rims, len(points) + hole]), np.vstack([points, centres])
    gaps, area = measures(points, patches), measures(points, triangles).sum()
    if gaps.sum() > _PINHOLES * area:
        raise InputError(
            f"the surface is not closed: {len(rims):,} open or non-manifold edges leave holes, the largest near "
            f"{position(centres[np.bincount(hole, gaps).argmax()])}. Close them (3D Slicer and MeshLab can), or set "
            "fill = false (--no-fill) if the surface itself is the tissue."
        )
    _log.warning(
        "The surface has %d open or non-manifold edges, and was repaired by patching %.2g %% of its area. "
        "Check the mesh against the original.",
        len(np.unique(row_numbers(edges[counts != 2]))),
        100 * gaps.sum() / area,
    )
    return points, np.vstack([triangles, patches])


def _fitted(points: np.ndarray, triangles: np.ndarray, size: float) -> Marked | None:
    """A mesh that keeps the surface's sharp edges, if it comes out well."""
    options = {"Mesh.MeshSizeMax": 1, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.Optimize": 0}
    with gmsh_model(options) as gmsh:
        shell = gmsh.model.addDiscreteEntity(2)
        gmsh.model.mesh.addNodes(2, shell, np.arange(1, len(points) + 1), (points / size).ravel())
        gmsh.model.mesh.addElementsByType(shell, SIMPLEX_TYPES[2], [], triangles.ravel() + 1)
        gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([shell])])
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.generate(3)
        nodes, cells = simplices_of(gmsh, 3)
    rough = Marked(nodes * size, cells, np.ones(len(cells), dtype=int))
    mesh = with_measures(remeshed(rough, size, keep_ridges=True), rough.totals(1))
    return mesh if mesh.worst_quality() > 0.1 else None
