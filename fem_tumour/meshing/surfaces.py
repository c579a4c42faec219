"""The volume inside a closed surface, as tetrahedra.

A clean surface is meshed as it is, which keeps its sharp edges. Any other goes through voxels,
which do not mind bodies that cross or nest, but round those edges.
"""

import logging

import numpy as np

from fem_tumour.formats.elements import Elements
from fem_tumour.meshing.connectivity import components
from fem_tumour.meshing.material_mesh import MaterialMesh, as_tissue
from fem_tumour.meshing.remeshing import require_mmg
from fem_tumour.meshing.surface_fitting import fitted_mesh
from fem_tumour.meshing.surface_repair import closed_surface
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.meshing.voxel_meshing import mesh_voxels
from fem_tumour.meshing.voxelising import check_encloses_volume, voxelise

_log = logging.getLogger("fem_tumour")

_VOXELS = 6e6
_VOLUME_TOLERANCE = 0.03


def mesh_inside(elements: Elements, mesh_size: float | None) -> Tissue:
    """The tissue that a file's surface encloses, as one region."""
    require_mmg()
    points, triangles = closed_surface(elements)
    origin = points.min(axis=0)
    points = points - origin
    shells = _shells(triangles, len(points))

    fitted = fitted_mesh(points, shells, mesh_size)
    mesh, enclosed_volume = fitted or _mesh_through_voxels(points, shells, mesh_size)

    ratio = mesh.material_measures(1)[0] / enclosed_volume
    if abs(ratio - 1) > _VOLUME_TOLERANCE:
        _log.warning(
            "The mesh has %.0f %% of the enclosed volume. Use a smaller mesh size.", 100 * ratio
        )
    return as_tissue(mesh, mesh.points + origin, tags=np.zeros(1), names={0: "domain"})


def _shells(triangles: np.ndarray, point_count: int) -> list[np.ndarray]:
    """The triangles of each connected part of the surface."""
    edges = np.vstack([triangles[:, :2], triangles[:, 1:]])
    shell_of_triangle = components(edges, point_count)[triangles[:, 0]]
    order = np.argsort(shell_of_triangle, kind="stable")
    starts = np.flatnonzero(np.diff(shell_of_triangle[order])) + 1
    return np.split(triangles[order], starts)


def _mesh_through_voxels(
    points: np.ndarray, shells: list[np.ndarray], mesh_size: float | None
) -> tuple[MaterialMesh, float]:
    """The mesh, and the enclosed volume."""
    inside, width = voxelise(points, shells, _VOXELS)
    volume = inside.sum() * width**3
    check_encloses_volume(volume)
    return mesh_voxels(inside.astype(np.int32), np.full(3, width), mesh_size), volume
