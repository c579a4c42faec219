"""The preconditioner of a 1D mesh on several ranks: each factorises the whole line, exactly.

ILU on each rank's own cells would leave a few stray modes at each cut. To remove those of a fast
species, GMRES amplifies those of a scarce one that it cannot see, up to the seed of a tumour.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.stepping.implicit.block_ilu import BlockIlu, SolvedInPython


class WholeLine(SolvedInPython):
    """A `Factorisation`. Every method is collective."""

    def __init__(self, weights: np.ndarray, components: int, comm: MPI.Comm) -> None:
        self._weights = weights
        self._components = components
        self._comm = comm
        self._counts = comm.allgather(weights.size)
        self._whole = np.empty(sum(self._counts))
        self._ilu = BlockIlu(np.ones_like(self._whole), components, comm)
        self._along_line: PETSc.IS | None = None

    def factorise(self, matrix: PETSc.Mat) -> None:
        whole = matrix.getRedundantMatrix(self._comm.size, PETSc.COMM_SELF)
        if self._along_line is None:
            self._find_order(whole)
        ordered = whole.createSubMatrix(self._along_line, self._along_line)
        self._ilu.factorise(ordered)
        ordered.destroy()
        whole.destroy()

    def solve(self, given: np.ndarray, out: np.ndarray) -> None:
        self._comm.Allgatherv(given / self._weights, (self._whole, self._counts))
        self._ilu.solve(self._whole[self._order], self._whole)
        out[:] = self._whole[self._own_places]

    def close(self) -> None:
        if self._along_line is not None:
            self._along_line.destroy()

    def _find_order(self, whole: PETSc.Mat) -> None:
        """Reverse Cuthill-McKee runs along the line, so elimination makes no new entries."""
        cells = whole.getOrdering("rcm")[0].getIndices()
        self._along_line = PETSc.IS().createBlock(self._components, cells, PETSc.COMM_SELF)
        self._order = self._along_line.getIndices()
        first = sum(self._counts[: self._comm.rank])
        self._own_places = np.argsort(self._order)[first : first + self._weights.size]
