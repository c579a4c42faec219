"""Block ILU on several ranks, with a second solve in a band of cells along the cuts between them.

ILU on a rank's own cells leaves out what crosses a cut. That costs a third more iterations, and it
overshoots the modes that change sign there. Ahead of a front GMRES cannot see those, and would
amplify them. So the ranks then exchange their solutions at the cuts, and each solves for what its
neighbours send in. What one solve gets wrong by a share c is then wrong by c², and falls short.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.stepping.implicit.block_ilu import BlockIlu, SolvedInPython
from fem_tumour.stepping.implicit.cut_blocks import CutBlocks, CutReader

# The band reaches so many cells from a cut. Little of what ILU carries in gets further.
_DEPTH = 6


class AcrossCuts(SolvedInPython):
    """A `Factorisation`. Every method is collective. The arguments are those of `BlockIlu`."""

    def __init__(
        self, weights: np.ndarray, components: int, comm: MPI.Comm, is_rounded: bool
    ) -> None:
        self._components = components
        self._comm = comm
        self._is_rounded = is_rounded
        self._reader = CutReader(comm)
        self._own_ilu = BlockIlu(weights, components, comm, is_rounded)
        self._petsc_objects: list[PETSc.Object] = []

    def factorise(self, matrix: PETSc.Mat) -> None:
        own_part = matrix.getDiagonalBlock()
        self._own_ilu.factorise(own_part)

        cut = self._reader.read(matrix)
        self._couplings = -cut.values
        if not self._petsc_objects:
            self._lay_out(own_part, cut)
        band_part = own_part.createSubMatrix(self._band, self._band)
        self._band_ilu.factorise(band_part)
        band_part.destroy()

    def solve(self, given: np.ndarray, out: np.ndarray) -> None:
        self._own_ilu.solve(given, out)

        # Each facet on a cut sends in its coupling, times the solution in the cell beyond it.
        self._solution.placeArray(out)
        self._scatter.scatter(self._solution, self._beyond)
        self._solution.resetArray()
        beyond = self._beyond.array_r.reshape(-1, self._components)
        sent_in = np.einsum("bij,bj->bi", self._couplings, beyond)

        # The band's cells add up what they receive, and spread it.
        self._inflows[:] = np.bincount(self._receivers, sent_in.ravel(), len(self._inflows))
        self._band_ilu.solve(self._inflows, self._correction)
        out[self._band_entries] += self._correction

    def close(self) -> None:
        for item in self._petsc_objects:
            item.destroy()

    def _lay_out(self, own_part: PETSc.Mat, cut: CutBlocks) -> None:
        """Find the band, and prepare the message that brings the values beyond the cuts."""
        side = self._components
        band = _cells_near(cut.rows, *own_part.getRowIJ(compressed=True))
        self._band = PETSc.IS().createBlock(side, band.astype(PETSc.IntType), PETSc.COMM_SELF)
        self._band_entries = _entries(band, side)
        self._receivers = _entries(np.searchsorted(band, cut.rows), side)
        self._inflows, self._correction = np.zeros((2, side * len(band)))
        self._band_ilu = BlockIlu(np.ones(side * len(band)), side, self._comm, self._is_rounded)

        # The array is never written, so it takes no memory. `solve` puts another in its place.
        self._solution = PETSc.Vec().createWithArray(
            np.empty(own_part.getSize()[0]), bsize=side, comm=self._comm
        )
        self._beyond = PETSc.Vec().createSeq(side * len(cut.columns), side, PETSc.COMM_SELF)
        wanted = PETSc.IS().createBlock(side, cut.columns, PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._solution, wanted, self._beyond, None)
        self._petsc_objects = [self._scatter, wanted, self._beyond, self._solution, self._band]


def _cells_near(first_cells: np.ndarray, starts: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """In rising order. `starts` and `columns` are the compressed rows of the cells' couplings."""
    is_near = np.zeros(len(starts) - 1, bool)
    is_near[first_cells] = True
    couplings = np.diff(starts)
    for _ in range(_DEPTH - 1):
        is_near[columns[np.repeat(is_near, couplings)]] = True
    return np.flatnonzero(is_near)


def _entries(cells: np.ndarray, components: int) -> np.ndarray:
    """The places of these cells' values in a state."""
    return (components * cells[:, None] + np.arange(components)).ravel()
