"""The meshes of `solver.accuracy` on simplices: each of the case's cells has its own rung.

A rung is a level of DOLFINx's refinement, and halves the width.
"""

import numpy as np

from fem_tumour.discretisation.interpolation_error import interpolation_errors
from fem_tumour.discretisation.simplex_transfer import transferred
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.refinement import expected_cells, refined
from fem_tumour.simulation.accuracy.ladder import Field, Ladder, Rungs
from fem_tumour.simulation.preparation import Prepared

# Of the relative error in a cell, this share counts. Few cells have the largest.
_SHARE_OF_LOCAL_ERROR = 0.5

# Two tracks cannot show the order, so this one is assumed. It divides their difference by 2, where
# order 2 would by 3 and order 1 by 1.
_ASSUMED_ORDER = np.log2(3)


class SimplexLadder(Ladder):
    """No mesh is coarser than the case's own, so the finer track begins at rung 1."""

    tracks = 2
    ratio = 2
    roughness_order = 2

    def __init__(self, base: Prepared) -> None:
        super().__init__(base)
        self.lowest = np.ones(base.mesh.owned, int)

    def mesh(self, rungs: Rungs) -> Mesh:
        return refined(self.base.mesh, rungs)

    def cells(self, rungs: Rungs) -> int:
        return expected_cells(self.base.mesh, rungs)

    def transferred(self, field: Field, target: Mesh) -> np.ndarray:
        return transferred(field.means, field.mesh, target, field.ceilings)

    def roughness(self, field: Field) -> np.ndarray:
        mesh = field.mesh
        squares = self.comm.allreduce(mesh.volumes[: mesh.owned] @ field.means**2)
        sizes = np.sqrt(squares / self.base.measure)
        errors = interpolation_errors(field.means, mesh, self.base.mesh)
        return _SHARE_OF_LOCAL_ERROR * (errors / np.where(sizes > 0, sizes, 1)).max(axis=1)

    def widths(self, rungs: Rungs) -> list[float]:
        return [1, 2]

    def highest_orders(self, finest: Field, prepared: Prepared) -> np.ndarray:
        is_upwind = prepared.case.solver.taxis_flux == "upwind"
        return np.full(finest.means.shape[1], 1 if is_upwind else _ASSUMED_ORDER)
