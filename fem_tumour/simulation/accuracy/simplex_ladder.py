"""The meshes of `solver.accuracy` on simplices: each of the case's cells has its own rung.

A rung is a level of DOLFINx's refinement, and halves the width.
"""

from typing import NamedTuple

import numpy as np

from fem_tumour.discretisation.case_means import CaseMeans
from fem_tumour.discretisation.interpolation_error import InterpolationErrors
from fem_tumour.discretisation.simplex_transfer import transferred
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.refinement import expected_cells, refined
from fem_tumour.simulation.accuracy.ladder import Field, Ladder, Rungs
from fem_tumour.simulation.preparation import Prepared

# Two tracks cannot show the order, so this one is assumed. It divides their difference by 2.2,
# where order 2 would by 3 and order 1 by 1.
_ASSUMED_ORDER = np.log2(3.2)


class _Meters(NamedTuple):
    case_means: CaseMeans
    interpolation_errors: InterpolationErrors


class SimplexLadder(Ladder):
    """No mesh is coarser than the case's own, so the finer track begins at rung 1."""

    tracks = 2
    ratio = 2

    def __init__(self, base: Prepared) -> None:
        super().__init__(base)
        self.lowest = np.ones(base.mesh.owned, int)
        # Those of the meshes that were used last, with the latest at the end.
        self._meters: dict[Mesh, _Meters] = {}

    def mesh(self, rungs: Rungs) -> Mesh:
        return refined(self.base.mesh, rungs)

    def cells(self, rungs: Rungs) -> int:
        return expected_cells(self.base.mesh, rungs)

    def transferred(self, field: Field, target: Mesh) -> np.ndarray:
        if target is self.base.mesh:
            return self._meters_on(field.mesh).case_means(field.means)
        return transferred(field.means, field.mesh, target, field.ceilings)

    def roughness(self, field: Field) -> np.ndarray:
        mesh = field.mesh
        # The squares of a deep nadir would underflow.
        peaks = np.max(self.comm.allgather(abs(field.means).max(axis=0, initial=0)), axis=0)
        scaled = field.means / np.where(peaks > 0, peaks, 1)
        squares = self.comm.allreduce(mesh.volumes[: mesh.owned] @ scaled**2)
        sizes = np.sqrt(squares / self.base.measure)
        meters = self._meters_on(mesh)
        errors = meters.interpolation_errors(scaled)

        # Fronts and foci grow from where there is little. So an error is set against the species'
        # size there, as much as against its size in all.
        scales = np.sqrt(sizes * (meters.case_means(abs(scaled)) + errors))
        return (errors / np.where(scales > 0, scales, 1)).max(axis=1)

    def widths(self, rungs: Rungs) -> list[float]:
        return [1, 2]

    def highest_orders(self, finest: Field, prepared: Prepared) -> np.ndarray:
        is_upwind = prepared.case.solver.taxis_flux == "upwind"
        return np.full(finest.means.shape[1], 1 if is_upwind else _ASSUMED_ORDER)

    def _meters_on(self, mesh: Mesh) -> _Meters:
        meters = self._meters.pop(mesh, None)
        if meters is None:
            means = CaseMeans(mesh, self.base.mesh)
            meters = _Meters(means, InterpolationErrors(mesh, means, self.base.start.shape[1]))
        self._meters = dict([*self._meters.items(), (mesh, meters)][-self.tracks :])
        return meters
