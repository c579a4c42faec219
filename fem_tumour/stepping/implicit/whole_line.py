"""The preconditioner of a 1D mesh on several ranks: each rank factorises the whole line, which is exact and cheap.

ILU on each rank's own cells would leave a few stray modes at each cut. To remove those of a fast species, GMRES
amplifies those of a scarce one that it cannot see, up to the seed of a tumour.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.block_ilu import BlockIlu


class WholeLine:
    """It stands in for `BlockIlu`, and is the context of a Python PC. Every method is collective."""

    def __init__(self, weights: np.ndarray, comm: Any) -> None:
        self._weights, self._comm = weights, comm
        self._counts = comm.allgather(weights.size)
        first = sum(self._counts[: comm.rank])
        self._own = slice(first, first + weights.size)
        self._whole = np.empty(sum(self._counts))
        self._ilu = BlockIlu(np.ones_like(self._whole).reshape(-1, weights.shape[1]), comm)
        self._along_line: Any = None
        """An order of the unknowns in which elimination makes no new entries."""

    def attach(self, preconditioner: Any) -> None:
        preconditioner.setType("python")
        preconditioner.setPythonContext(self)

    def factorise(self, matrix: Any) -> None:
        whole = matrix.getRedundantMatrix(self._comm.size, PETSc.COMM_SELF)
        if self._along_line is None:
            cells, species = whole.getOrdering("rcm")[0].getIndices(), self._weights.shape[1]
            self._along_line = PETSc.IS().createBlock(species, cells, PETSc.COMM_SELF)
            self._order = self._along_line.getIndices()
            self._own_places = np.argsort(self._order)[self._own]
        ordered = whole.createSubMatrix(self._along_line, self._along_line)
        self._ilu.factorise(ordered)
        ordered.destroy()
        whole.destroy()

    def solve(self, given: np.ndarray) -> np.ndarray:
        self._comm.Allgatherv(given / self._weights.ravel(), (self._whole, self._counts))
        return self._ilu.solve(self._whole[self._order])[self._own_places]

    def apply(self, _: Any, given: Any, out: Any) -> None:
        out.array_w[:] = self.solve(given.array_r)
