"""A body-fitted mesh of a clean surface: gmsh fills its own triangles, and Mmg improves that.

A shell is one connected part of the surface, as triangles.
"""

from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.isolation import isolated
from fem_tumour.formats.msh_writing import SIMPLEX_TYPES
from fem_tumour.meshing.connectivity import count_pieces
from fem_tumour.meshing.gmsh_model import gmsh_model, simplices_of
from fem_tumour.meshing.material_mesh import MaterialMesh
from fem_tumour.meshing.remeshing import remeshed
from fem_tumour.meshing.simplices import facets_of, measures, row_numbers, without_unused_points
from fem_tumour.meshing.sizing import cell_width, expected_cells
from fem_tumour.meshing.volume_correction import with_measures
from fem_tumour.meshing.voxelising import check_encloses_volume, voxelise

# gmsh takes minutes over more.
_MOST_TRIANGLES = 50_000
_MOST_SHELLS = 200
_VOXELS_FOR_VOLUME = 1e6
_LOWEST_QUALITY = 0.1


class _Body(NamedTuple):
    """A shell with its own points."""

    points: np.ndarray
    triangles: np.ndarray


def fitted_mesh(
    points: np.ndarray, shells: list[np.ndarray], mesh_size: float | None
) -> tuple[MaterialMesh, float] | None:
    """The mesh and the enclosed volume, or None if the surface does not give a good mesh so."""
    if not _can_be_fitted(points, shells):
        return None
    bodies = [_Body(*without_unused_points(points, shell)) for shell in shells]
    volume = _estimate_volume(bodies)
    area = sum(measures(body.points, body.triangles).sum() for body in bodies)
    width = cell_width(mesh_size, volume, dimension=3, thickness=2 * volume / area)

    triangle_count = sum(len(shell) for shell in shells)
    seconds = 30 + 1e-3 * (triangle_count + expected_cells(width, volume, dimension=3))
    try:
        mesh, volume = isolated(_fill_bodies, bodies, width, seconds=seconds)
    except InputError:
        # A surface that crosses itself fails here.
        return None
    if mesh.worst_quality() > _LOWEST_QUALITY:
        return mesh, volume
    return None


def _can_be_fitted(points: np.ndarray, shells: list[np.ndarray]) -> bool:
    """Whether these are a few manifold shells, well apart."""
    triangles = np.vstack(shells)
    if len(triangles) > _MOST_TRIANGLES or len(shells) > _MOST_SHELLS:
        return False

    edge_numbers = row_numbers(facets_of(triangles))
    if np.bincount(edge_numbers).max() != 2:
        return False
    # Bodies that touch in a point are one shell, but two pieces.
    if count_pieces(edge_numbers, corners=3) != len(shells):
        return False

    # Each bounding box may overlap only itself.
    low = np.array([points[shell].min(axis=(0, 1)) for shell in shells])
    high = np.array([points[shell].max(axis=(0, 1)) for shell in shells])
    boxes_overlap = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2)
    return boxes_overlap.sum() == len(shells)


def _estimate_volume(bodies: list[_Body]) -> float:
    """From voxels, since the triangles may face either way."""
    volumes = []
    for body in bodies:
        inside, width = voxelise(body.points, [body.triangles], _VOXELS_FOR_VOLUME / len(bodies))
        volumes.append(inside.sum() * width**3)
    volume = sum(volumes)
    check_encloses_volume(volume)
    return volume


def _fill_bodies(bodies: list[_Body], width: float) -> tuple[MaterialMesh, float]:
    """The mesh, and the exact enclosed volume. It runs in a child process: meshers may crash."""
    points = np.zeros((0, 3))
    cells = np.zeros((0, 4), dtype=int)
    for body in bodies:
        new_points, tetrahedra = _fill_with_gmsh(body, width)
        cells = np.vstack([cells, tetrahedra + len(points)])
        points = np.vstack([points, new_points])

    rough = MaterialMesh(points, cells, materials=np.ones(len(cells), dtype=int))
    volumes = rough.material_measures(1)
    smooth = remeshed(rough, np.array([width]), keep_ridges=True)
    return with_measures(smooth, volumes), volumes[0]


def _fill_with_gmsh(body: _Body, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Points and tetrahedra. gmsh works in units of the cells' width, and counts from 1."""
    options = {"Mesh.MeshSizeMax": 1, "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.Optimize": 0}
    with gmsh_model(options) as gmsh:
        surface = gmsh.model.addDiscreteEntity(2)
        node_tags = np.arange(1, len(body.points) + 1)
        gmsh.model.mesh.addNodes(2, surface, node_tags, (body.points / width).ravel())
        gmsh.model.mesh.addElementsByType(surface, SIMPLEX_TYPES[2], [], body.triangles.ravel() + 1)
        gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([surface])])
        gmsh.model.geo.synchronize()
        gmsh.model.mesh.generate(3)
        points, tetrahedra = simplices_of(gmsh, 3)
    if not len(tetrahedra):
        raise InputError("gmsh could not fill the surface.")
    return points * width, tetrahedra
