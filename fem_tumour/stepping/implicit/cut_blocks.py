"""The blocks of a parallel matrix that couple this rank's cells to those of other ranks."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.errors import RunError
from fem_tumour.native.library import CData, Library, petsc_address

_HERE = Path(__file__).parent
_PETSC_FUNCTIONS = (
    "MatMPIBAIJGetSeqBAIJ",
    "MatSeqBAIJGetArray",
    "MatSeqBAIJRestoreArray",
    "MatGetRowIJ",
    "MatRestoreRowIJ",
)


class CutBlocks(NamedTuple):
    """Each array has an entry for each block, by rising row.

    Attributes:
        rows: The block's own cell, counted on this rank.
        columns: The other rank's cell, counted over all ranks.
        values: (blocks, components, components).
    """

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class CutReader:
    def __init__(self, comm: MPI.Comm) -> None:
        """Collective."""
        self.library = Library(
            "cut_blocks",
            comm,
            interface=_HERE / "cut_blocks.h",
            sources=[_HERE / "cut_blocks.c"],
            constants={"PETSC_INT_BITS": np.iinfo(PETSc.IntType).bits},
        )
        addresses = {name: petsc_address(name) for name in _PETSC_FUNCTIONS}
        self._cut = self.library.struct("Cut", **addresses)

    def read(self, matrix: PETSc.Mat) -> CutBlocks:
        """Copy them from an assembled BAIJ matrix on several ranks."""
        cut, functions = self._cut, self.library.functions
        side = matrix.getBlockSize()
        cells = matrix.getLocalSize()[0] // side
        if functions.open_cut(cut, matrix.handle):
            raise RunError("PETSc refused access to the Jacobian's blocks.")

        starts = self._copy(cut.starts, cells + 1, PETSc.IntType)
        ghosts = self._copy(cut.columns, starts[-1], PETSc.IntType)
        numbering = self._copy(cut.numbering, ghosts.max(initial=-1) + 1, PETSc.IntType)
        by_columns = self._copy(cut.blocks, len(ghosts) * side**2, np.float64)
        if functions.close_cut(cut):
            raise RunError("PETSc refused to take back the Jacobian's blocks.")

        rows = np.repeat(np.arange(cells), np.diff(starts))
        return CutBlocks(rows, numbering[ghosts], by_columns.reshape(-1, side, side).mT)

    def _copy(self, pointer: CData, count: int, kind: type) -> np.ndarray:
        size = int(count) * np.dtype(kind).itemsize
        return np.frombuffer(self.library.ffi.buffer(pointer, size), kind).copy()
