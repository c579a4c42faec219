"""Algebraic multigrid for long steps on fine meshes, kept away from absent and scarce species."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.block_ilu import BlockIlu
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.whole_line import WholeLine

GAMG_OPTIONS = {
    "pc_gamg_agg_nsmooths": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}
_PREFIX = "multigrid_"


class Multigrid:
    """A cycle of PETSc's GAMG, then ILU on the residual that it leaves. It is the context of a Python PC.

    A coarse level spreads its correction over whole groups of cells, across any wall, and would seed a tumour there.
    So the cycle corrects only the values that are `served`. The others get ILU alone, which follows real couplings.
    """

    def __init__(
        self, ilu: BlockIlu | WholeLine, weights: np.ndarray, options: Options, comm: Any
    ) -> None:
        self._ilu, self._weights = ilu, weights
        self.served = np.ones(weights.shape, bool)
        options.add({_PREFIX + name: value for name, value in GAMG_OPTIONS.items()})
        self._cycle = PETSc.PC().create(comm)
        self._cycle.setOptionsPrefix(options.prefix + _PREFIX)
        self._cycle.setType("gamg")
        self._cycle.setFromOptions()
        self._matrix: Any = None

    def set_up(self, blocks: Any) -> None:
        """Collective. `blocks` is the Jacobian without weights. GAMG needs it stored by entries."""
        if self._matrix is None:
            self._matrix = blocks.convert("aij", PETSc.Mat())
            self._residual, self._product = self._matrix.createVecs()
        else:
            blocks.convert("aij", self._matrix)
        self._cycle.setOperators(self._matrix)
        self._cycle.setUp()

    def apply(self, _: Any, given: Any, out: Any) -> None:
        weights = self._weights.ravel()
        served = self.served.ravel()
        self._residual.array[:] = served * given.array_r / weights
        self._cycle.apply(self._residual, out)
        out.array[~served] = 0
        self._matrix.mult(out, self._product)
        out.array += self._ilu.solve(given.array_r - weights * self._product.array_r)

    def close(self) -> None:
        self._cycle.destroy()
        if self._matrix is not None:
            for item in (self._matrix, self._residual, self._product):
                item.destroy()
