"""Which Cartesian cells may use the high-order flux.

Its lines must not pass through a jump in a coefficient, nor be mirrored at a wall that something
crosses. It would be of order 1 there. The paper's flux on those few facets leaves order 2.
"""

import numpy as np

from fem_tumour.discretisation.facets import BoundaryFacets
from fem_tumour.discretisation.reduced_model import ReducedModel
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.grid_blocks import GridBlocks
from fem_tumour.model.terms.high_order import REACH

# A coefficient jumps where its second difference is over this share of its value.
_JUMP = 0.1


def smooth_cells(
    mesh: Mesh, terms: ReducedModel, fields: np.ndarray, boundary: BoundaryFacets
) -> np.ndarray:
    """Collective. 1 or 0 for each own cell. `fields` are the values of the model's slots."""
    blocks = GridBlocks(mesh)
    is_at_open_wall = np.zeros(mesh.owned, bool)
    is_at_open_wall[boundary.cell] = True
    is_rough = blocks.block(is_at_open_wall)

    coefficients = blocks.block(fields[: mesh.owned, terms.transport_fields])
    for axis, count in enumerate(blocks.grid.cells):
        along = blocks.widened_along(coefficients, axis, 1, 1)
        jumps = abs(np.diff(along, 2, axis=0)) > _JUMP * abs(along[1:-1])
        is_rough |= np.moveaxis(jumps.any(axis=-1), 0, axis)

        if terms.uses_normals and count > 1 and not blocks.grid.wraps[axis]:
            # What drifts into a wall piles up there, unlike in a mirror image.
            positions = np.arange(blocks.low[axis], blocks.high[axis])
            np.moveaxis(is_rough, axis, 0)[np.isin(positions, (0, count - 1))] = True

    # A facet needs both its cells to be smooth, so this keeps every line clear.
    margin = REACH - 2
    is_near_rough = is_rough.copy()
    for axis in range(mesh.dimension):
        along = blocks.widened_along(is_rough, axis, margin, margin)
        for first in range(2 * margin + 1):
            shifted = along[first : first + is_rough.shape[axis]]
            is_near_rough |= np.moveaxis(shifted, 0, axis)
    return blocks.on_cells(~is_near_rough).astype(float)
