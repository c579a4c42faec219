"""The value of a field at one point, from the cells around it on any ranks."""

import numpy as np

from fem_tumour.discretisation.cell_means import corners_of
from fem_tumour.mesh.distributed_mesh import Mesh

# The cells that a fit takes, for each dimension.
_NEIGHBOURS = {1: 2, 2: 8, 3: 20}
# A curved wall is meshed by flat facets, so a point on it lies this share of a cell outside.
_MARGIN = 0.25


def is_in_tissue(mesh: Mesh, point: np.ndarray) -> bool:
    """Collective. Whether the point lies in or beside the box around some cell."""
    corners = corners_of(mesh)[: mesh.owned]
    low, high = corners.min(axis=1), corners.max(axis=1)
    margin = (1e-9 if mesh.grid else _MARGIN) * (high - low).max(axis=1, keepdims=True)
    is_inside = ((low - margin <= point) & (point <= high + margin)).all(axis=1)
    return any(mesh.comm.allgather(bool(is_inside.any())))


def value_at(mesh: Mesh, field: np.ndarray, point: np.ndarray) -> float:
    """Collective. By a linear fit to the nearest cells, which is of second order.

    Args:
        mesh: The cells.
        field: Its values in the own cells.
        point: Three coordinates.
    """
    count = _NEIGHBOURS[mesh.dimension]
    offsets = mesh.centroids[: mesh.owned] - point
    # Long cells would otherwise give neighbours along one axis alone.
    if mesh.grid:
        offsets[:, : mesh.dimension] /= mesh.grid.spacing
    distances = np.linalg.norm(offsets, axis=1)

    # Cells that tie with the last one come too, so the fit is the same on any number of ranks.
    nearest = np.concatenate(mesh.comm.allgather(np.sort(distances)[:count]))
    reach = np.sort(nearest)[:count][-1] * (1 + 1e-9) or 1.0
    is_near = distances <= reach
    own_rows = np.column_stack([offsets[is_near] / reach, field[is_near]])
    rows = np.concatenate(mesh.comm.allgather(own_rows))
    places, values = rows[:, :3], rows[:, 3]

    weights = 1 / (np.sum(places**2, axis=1) + 1e-6)
    centre = np.average(places, axis=0, weights=weights)
    level = np.average(values, weights=weights)
    roots = np.sqrt(weights)
    slope, *_ = np.linalg.lstsq(roots[:, None] * (places - centre), roots * (values - level), 1e-8)
    return float(level - slope @ centre)
