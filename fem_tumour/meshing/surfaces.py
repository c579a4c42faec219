"""The volume inside a closed surface, as tetrahedra."""

import logging

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import Elements
from fem_tumour.formats.isolation import isolated
from fem_tumour.meshing.cleaning import simplices
from fem_tumour.meshing.gmsh_model import SIMPLEX_TYPES, gmsh_model, simplices_of
from fem_tumour.meshing.label_images import mesh_voxels
from fem_tumour.meshing.marked import (
    Marked,
    as_tissue,
    cell_width,
    remeshed,
    require_mesher,
    with_measures,
)
from fem_tumour.meshing.simplices import (
    compacted,
    facets_of,
    measures,
    position,
    row_numbers,
    sharing,
)
from fem_tumour.meshing.sizing import CELL_MEASURE
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.meshing.voxelising import bodies, voxels_inside
from fem_tumour.meshing.welding import components, pieces

_log = logging.getLogger("fem_tumour")

# Holes up to this share of the area are flaws of an export. Larger ones leave the volume to guesswork.
_PINHOLES = 0.0005
_VOXELS = 6e6
_MOST_FITTED_TRIANGLES = 50_000


def mesh_inside(elements: Elements, mesh_size: float | None) -> Tissue:
    require_mesher()
    points, triangles = _closed_surface(elements)
    corner = points.min(axis=0)
    points = points - corner
    shells = bodies(triangles, len(points))
    found = _fitted(points, shells, mesh_size) if _can_be_fitted(points, shells) else None
    if found is None:
        inside, width = _voxels(points, shells, _VOXELS)
        volume = _volume(inside.sum() * width**3)
        found = mesh_voxels(inside.astype(np.int32), np.full(3, width), mesh_size), volume
    mesh, volume = found
    if abs((ratio := mesh.totals(1)[0] / volume) - 1) > 0.03:
        _log.warning(
            "The mesh has %.0f %% of the enclosed volume. Use a smaller mesh size.", 100 * ratio
        )
    return as_tissue(mesh, mesh.points + corner, np.zeros(1), {0: "domain"})


def _voxels(points: np.ndarray, shells: list[np.ndarray], count: float) -> tuple[np.ndarray, float]:
    """A mask of about `count` voxels, the first being centred on the lowest coordinates, and their width."""
    extent = np.ptp(points, axis=0)
    width = (extent.clip(1e-3 * extent.max()).prod() / count) ** (1 / 3)
    return voxels_inside((points - points.min(axis=0)) / width, shells), width


def _volume(volume: float) -> float:
    if volume == 0:
        raise InputError(
            "the surface encloses no volume. If the surface itself is the tissue, set fill = false."
        )
    return volume


def _closed_surface(elements: Elements) -> tuple[np.ndarray, np.ndarray]:
    surface = simplices(elements)
    if surface.cells.shape[1] != 3:
        held = "a volume mesh already" if surface.cells.shape[1] == 4 else "only lines"
        raise InputError(
            f"fill needs a closed surface, and this file holds {held}. Set fill = false to use its cells."
        )
    proper = np.diff(np.sort(surface.cells, axis=1), axis=1).all(axis=1)
    # A triangle given twice is a mere copy, or the wall between two bodies. Whichever closes the surface is right.
    single = np.bincount(surface.originals)[surface.parents] % 2 == 1
    readings = [surface.cells[keep] for keep in (proper, proper & single) if keep.any()]
    if not readings:
        raise InputError(
            "all its triangles are degenerate, with zero area. Export the surface again."
        )
    best = min(readings, key=lambda cells: (sharing(facets_of(cells)) % 2).sum())
    points, triangles = compacted(surface.points, best)
    edges = facets_of(triangles)
    counts = sharing(edges)
    if (counts == 2).all():
        return points, triangles
    if (counts % 2 == 0).all():
        _log.warning(
            "The surface has non-manifold edges, and was repaired by joining the bodies that touch there. "
            "Check the mesh against the original."
        )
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


def _can_be_fitted(points: np.ndarray, shells: list[np.ndarray]) -> bool:
    """Whether these are a few manifold shells, well apart. gmsh takes minutes over very many triangles."""
    triangles = np.vstack(shells)
    if len(triangles) > _MOST_FITTED_TRIANGLES or len(shells) > 200:
        return False
    edges = row_numbers(facets_of(triangles))
    low, high = (
        np.array([end(points[shell], axis=(0, 1)) for shell in shells]) for end in (np.min, np.max)
    )
    overlaps = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2).sum()
    return np.bincount(edges).max() == 2 and pieces(edges, 3).max() + 1 == len(shells) == overlaps


def _fitted(
    points: np.ndarray, shells: list[np.ndarray], mesh_size: float | None
) -> tuple[Marked, float] | None:
    """A mesh that keeps the surface's sharp edges, and the enclosed volume, if it comes out well."""
    parts = [compacted(points, shell) for shell in shells]
    masks = (_voxels(nodes, [shell], _VOXELS / 6 / len(parts)) for nodes, shell in parts)
    volume = _volume(sum(inside.sum() * width**3 for inside, width in masks))
    thickness = 2 * volume / sum(measures(*part).sum() for part in parts)
    size = cell_width(mesh_size, volume, 3, thickness)
    seconds = 30 + 1e-3 * (sum(map(len, shells)) + volume / (CELL_MEASURE[3] * size**3))
    try:
        mesh, volume = isolated(_fit, parts, size, seconds=seconds)
    except InputError:
        # A surface that crosses itself fails here. Voxels do not mind that, but they round sharp edges.
        return None
    return (mesh, volume) if mesh.worst_quality() > 0.1 else None


def _fit(parts: list[tuple[np.ndarray, np.ndarray]], size: float) -> tuple[Marked, float]:
    points, cells = np.zeros((0, 3)), np.zeros((0, 4), dtype=int)
    for nodes, triangles in parts:
        with gmsh_model(
            {"Mesh.MeshSizeMax": 1, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.Optimize": 0}
        ) as gmsh:
            shell = gmsh.model.addDiscreteEntity(2)
            gmsh.model.mesh.addNodes(2, shell, np.arange(1, len(nodes) + 1), (nodes / size).ravel())
            gmsh.model.mesh.addElementsByType(shell, SIMPLEX_TYPES[2], [], triangles.ravel() + 1)
            gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([shell])])
            gmsh.model.geo.synchronize()
            gmsh.model.mesh.generate(3)
            nodes, tetrahedra = simplices_of(gmsh, 3)
        if not len(tetrahedra):
            raise InputError("gmsh could not fill the surface.")
        points, cells = (
            np.vstack([points, nodes * size]),
            np.vstack([cells, tetrahedra + len(points)]),
        )
    rough = Marked(points, cells, np.ones(len(cells), dtype=int))
    return with_measures(
        remeshed(rough, np.array([size]), keep_ridges=True), rough.totals(1)
    ), rough.totals(1)[0]
