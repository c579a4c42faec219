"""The value of a field at a point of a mesh that is spread over the ranks."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from fem_tumour.discretisation.cell_means import corners_of
from fem_tumour.mesh.distributed_mesh import Mesh

if TYPE_CHECKING:
    from fem_tumour.discretisation.interpolation import Interpolation, Interpolator

# A curved wall is meshed by flat facets, so a point on it lies this share of a cell outside.
_MARGIN = 0.25
# In the radii of cells, which a refined mesh makes small. The nearest cell is sought ever further.
_TOLERANCES = (1.0, 16.0, np.inf)

_probes: WeakKeyDictionary[Mesh, dict[tuple[float, ...], Interpolation]] = WeakKeyDictionary()


def is_in_tissue(mesh: Mesh, point: np.ndarray) -> bool:
    """Collective. Whether the point lies in or beside the box around some cell."""
    corners = corners_of(mesh)[: mesh.owned]
    low, high = corners.min(axis=1), corners.max(axis=1)
    margin = (1e-9 if mesh.grid else _MARGIN) * (high - low).max(axis=1, keepdims=True)
    is_inside = ((low - margin <= point) & (point <= high + margin)).all(axis=1)
    return any(mesh.comm.allgather(bool(is_inside.any())))


def value_at(mesh: Mesh, field: np.ndarray, point: np.ndarray) -> float:
    """Collective. That of a field over the own cells, at a point that `is_in_tissue`."""
    return float((probe_at(mesh, point) @ field)[0])


def probe_at(mesh: Mesh, point: np.ndarray) -> Interpolation:
    """Collective. It is kept for as long as the mesh is."""
    probes = _probes.setdefault(mesh, {})
    key = tuple(point.tolist())
    if key not in probes:
        interpolator = interpolator_of(mesh)
        for tolerance in _TOLERANCES:
            probes[key] = interpolator.at(point[None], tolerance)
            if probes[key].is_inside.all():
                break
    return probes[key]


def interpolator_of(mesh: Mesh) -> Interpolator:
    """Collective."""
    # It imports SciPy, which a run without probes does without.
    from fem_tumour.discretisation.interpolation import Interpolator
    from fem_tumour.discretisation.point_location import CellShapes

    geometry = mesh.native.geometry
    corners = geometry.dofmaps[0][: mesh.owned]
    is_simplex = corners.shape[1] == mesh.dimension + 1
    next_corners = [axis + 1 if is_simplex else 2**axis for axis in range(mesh.dimension)]
    return Interpolator(
        CellShapes(geometry.x, corners, next_corners),
        np.asarray(geometry.input_global_indices),
        mesh.cell_regions[: mesh.owned],
        mesh.periodic,
        mesh.comm,
    )
