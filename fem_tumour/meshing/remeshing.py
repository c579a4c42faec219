"""Turn a rough mesh into a good one of the same materials, with the remesher Mmg."""

from __future__ import annotations

import importlib.util
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.meshing.material_mesh import MaterialMesh

if TYPE_CHECKING:
    from mmgpy import MmgMesh2D, MmgMesh3D

_MOST_RESTARTS = 20
_MOST_FULL_PASSES = 3
_GOOD_QUALITY = 0.15


def require_mmg() -> None:
    if importlib.util.find_spec("mmgpy") is None:
        raise InputError(
            "meshing a surface or an image needs mmgpy. Run `pip install 'fem-tumour[scans]'`."
        )


def remeshed(mesh: MaterialMesh, widths: np.ndarray, keep_ridges: bool) -> MaterialMesh:
    """Each material gets cells of about its entry in `widths`, and finer where a surface bends.

    Ridges are the sharp edges of a surface.
    """
    unit = widths.max()
    mesh = replace(mesh, points=mesh.points / unit).tidy()
    best = mesh
    restarts = 0
    full_passes = 0

    # Where several materials meet, Mmg can lose track of its surface marks as it swaps edges, and
    # stop. The mesh is still valid then, and a new start marks it afresh.
    while restarts < _MOST_RESTARTS and full_passes < _MOST_FULL_PASSES:
        swap_edges = restarts % 2 == 0
        mesh, finished = _run_mmg(mesh, widths / unit, keep_ridges, swap_edges)
        is_full_pass = finished and swap_edges

        # Until there has been a full pass, the latest mesh is the best.
        if not full_passes or (is_full_pass and mesh.worst_quality() > best.worst_quality()):
            best = mesh
        if not is_full_pass:
            restarts += 1
            continue
        full_passes += 1
        if best.worst_quality() > _GOOD_QUALITY:
            break
    return replace(best, points=best.points * unit)


def _run_mmg(
    mesh: MaterialMesh, widths: np.ndarray, keep_ridges: bool, swap_edges: bool
) -> tuple[MaterialMesh, bool]:
    """One pass at `widths` up to 1, and whether it came to its end."""
    mmg = _to_mmg(mesh)
    # Mmg's tetrahedra are this much smaller than gmsh's of the same nominal size.
    widest = 1.45 if mesh.dimension == 3 else 1.0
    if widths.min() < 1:
        width_at_points = np.ones(len(mesh.points))
        np.minimum.at(width_at_points, mesh.cells, widths[mesh.materials - 1, None])
        mmg.set_field("metric", widest * width_at_points[:, None])

    # `ar` is the least angle of a ridge, in degrees, and `angle = 0` looks for none.
    ridges: dict[str, Any] = {"ar": 40} if keep_ridges else {"angle": 0}
    try:
        mmg.remesh(
            hmax=widest,
            hmin=0.7 * widths.min(),
            hausd=0.15,  # How far a surface may move.
            hgrad=2,  # The largest ratio of neighbouring edges.
            noswap=int(not swap_edges),
            verbose=-1,
            **ridges,
        )
    except RuntimeError:
        unfinished = _from_mmg(mmg)
        measure_before = mesh.material_measures(len(widths)).sum()
        measure_after = unfinished.material_measures(len(widths)).sum()
        if not 0.5 < measure_after / measure_before < 2:
            raise RuntimeError("Mmg left no usable mesh") from None
        return unfinished, False
    return _from_mmg(mmg), True


def _to_mmg(mesh: MaterialMesh) -> MmgMesh2D | MmgMesh3D:
    from mmgpy import MmgMesh2D, MmgMesh3D

    cells = mesh.cells.astype(np.int32)
    materials = mesh.materials.astype(np.int64)
    if mesh.dimension == 2:
        flat = MmgMesh2D()
        flat.set_mesh_size(vertices=len(mesh.points), triangles=len(cells))
        flat.set_vertices(mesh.points)
        flat.set_triangles(cells, materials)
        return flat
    solid = MmgMesh3D()
    solid.set_mesh_size(vertices=len(mesh.points), tetrahedra=len(cells))
    solid.set_vertices(mesh.points)
    solid.set_tetrahedra(cells, materials)
    return solid


def _from_mmg(mmg: MmgMesh2D | MmgMesh3D) -> MaterialMesh:
    from mmgpy import MmgMesh3D

    if isinstance(mmg, MmgMesh3D):
        cells, materials = mmg.get_tetrahedra_with_refs()
    else:
        cells, materials = mmg.get_triangles_with_refs()
    mesh = MaterialMesh(mmg.get_vertices(), cells.astype(np.int64), materials.astype(np.int64))
    return mesh.tidy()
