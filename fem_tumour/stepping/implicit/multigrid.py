"""Algebraic multigrid for long steps on fine meshes, kept away from absent and scarce species."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.stepping.implicit.block_ilu import Factorisation
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.settings import PetscValue

GAMG_OPTIONS: dict[str, PetscValue] = {
    "pc_gamg_agg_nsmooths": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}
_PREFIX = "multigrid_"


class Multigrid:
    """A cycle of PETSc's GAMG, then ILU on the residual that it leaves.

    A coarse level spreads its correction over whole groups of cells, across any barrier, and would
    seed a tumour there. So the cycle corrects only some values. The others get ILU alone, which
    follows real couplings.

    Attributes:
        served: For each value, whether the cycle corrects it.
    """

    def __init__(
        self, ilu: Factorisation, weights: np.ndarray, options: Options, comm: MPI.Comm
    ) -> None:
        self._ilu = ilu
        self._weights = weights
        self.served = np.ones(weights.shape, bool)
        self._matrix: PETSc.Mat | None = None

        options.add({_PREFIX + name: value for name, value in GAMG_OPTIONS.items()})
        self._cycle = PETSc.PC().create(comm)
        self._cycle.setOptionsPrefix(options.prefix + _PREFIX)
        self._cycle.setType("gamg")
        self._cycle.setFromOptions()

    def attach(self, shell: PETSc.PC) -> None:
        """Make `apply` the action of a PETSc PC."""
        shell.setType("python")
        shell.setPythonContext(self)

    def set_up(self, blocks: PETSc.Mat) -> None:
        """Collective. `blocks` is the Jacobian without weights. GAMG needs it stored by entries."""
        if self._matrix is None:
            self._matrix = blocks.convert("aij", PETSc.Mat())
            self._residual, self._product = self._matrix.createVecs()
        else:
            blocks.convert("aij", self._matrix)
        self._cycle.setOperators(self._matrix)
        self._cycle.setUp()

    def apply(self, _: PETSc.PC, given: PETSc.Vec, out: PETSc.Vec) -> None:
        assert self._matrix is not None
        self._residual.array[:] = self.served * given.array_r / self._weights
        self._cycle.apply(self._residual, out)
        out.array[~self.served] = 0

        self._matrix.mult(out, self._product)
        left_over = given.array_r - self._weights * self._product.array_r
        self._ilu.solve(left_over, self._product.array_w)
        out.axpy(1, self._product)

    def close(self) -> None:
        self._cycle.destroy()
        if self._matrix is not None:
            for item in (self._matrix, self._residual, self._product):
                item.destroy()
