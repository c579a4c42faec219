"""Block ILU on this rank's cells, which never mixes one species into another. See block_ilu.c."""

from pathlib import Path
from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.errors import RunError
from fem_tumour.native.library import CData, Library, petsc_address

_HERE = Path(__file__).parent
_PETSC_FUNCTIONS = (
    "VecGetArrayRead",
    "VecRestoreArrayRead",
    "VecGetArrayWrite",
    "VecRestoreArrayWrite",
    "MatSeqBAIJGetArray",
    "MatSeqBAIJRestoreArray",
    "PCShellSetContext",
    "PCShellGetContext",
    "PCShellSetApply",
)


class Factorisation(Protocol):
    """Approximate solves with w A, for a block matrix A and row weights w.

    Only A is factorised, so the weights may change in place at any time, and at no cost.
    """

    def attach(self, shell: PETSc.PC) -> None:
        """Make `solve` the action of a PETSc PC."""

    def factorise(self, matrix: PETSc.Mat) -> None:
        """`matrix` is an assembled BAIJ matrix, with the same pattern at every call."""

    def solve(self, given: np.ndarray) -> np.ndarray:
        """For this rank's rows."""


class BlockIlu:
    """A `Factorisation`, which PETSc calls without any Python between."""

    def __init__(self, weights: np.ndarray, components: int, comm: MPI.Comm) -> None:
        """Collective. `components` is the side of a block."""
        self._components = components
        self._rows = weights.size // components
        self.library = Library(
            "block_ilu",
            comm,
            interface=_HERE / "block_ilu.h",
            sources=[_HERE / "block_ilu.c"],
            constants={"SPECIES": components},
        )
        self._inverse_diagonal = np.empty(self._rows * components**2)
        self._diagonal_origins = np.empty(self._rows, np.int32)
        self._factors = self.library.struct(
            "Factors",
            rows=self._rows,
            diagonal_origins=self._diagonal_origins,
            inverse_diagonal=self._inverse_diagonal,
            weights=weights,
            **{name: petsc_address(name) for name in _PETSC_FUNCTIONS},
        )
        self._triangles: list[CData] = []

    def attach(self, shell: PETSc.PC) -> None:
        shell.setType("shell")
        if self.library.functions.attach(self._factors, shell.handle):
            raise RunError("PETSc refused the preconditioner's shell.")

    def factorise(self, matrix: PETSc.Mat) -> None:
        own_part = matrix.getDiagonalBlock()
        if not self._triangles:
            self._lay_out(*own_part.getRowIJ(compressed=True))
        added = self.library.ffi.NULL
        if matrix.comm.size > 1:
            added = self.library.pointer(self._couplings_across_cuts(matrix, own_part))
        if self.library.functions.factorise(self._factors, own_part.handle, added):
            raise RunError("PETSc refused access to the Jacobian's blocks.")

    def solve(self, given: np.ndarray) -> np.ndarray:
        out = np.empty(given.shape)
        doubles = self.library.doubles
        self.library.functions.solve(self._factors, doubles(given), doubles(out))
        return out

    def _lay_out(self, starts: np.ndarray, columns: np.ndarray) -> None:
        """Split the compressed rows at the diagonal, so that each sweep reads its own blocks."""
        rows = np.repeat(np.arange(self._rows, dtype=np.int32), np.diff(starts))
        self._diagonal_origins[:] = np.flatnonzero(columns == rows)
        for chosen in (columns < rows, columns > rows):
            origins = np.flatnonzero(chosen)
            triangle = self.library.struct(
                "Triangle",
                starts=np.searchsorted(origins, starts).astype(np.int32),
                columns=columns[origins].astype(np.int32),
                origins=origins.astype(np.int32),
                blocks=np.empty(len(origins) * self._components**2),
            )
            self._triangles.append(triangle)
        self._factors.lower, self._factors.upper = self._triangles

    def _couplings_across_cuts(self, matrix: PETSc.Mat, own_part: PETSc.Mat) -> np.ndarray:
        """The size of each value's coupling to its own species on other ranks, for the diagonal.

        Merely dropped, it would leave modes at the cut that the preconditioner overshoots. Ahead of
        a front GMRES cannot see them, and would amplify them. This is the l1 smoother of Baker,
        Falgout, Kolev and Yang, "Multigrid smoothers for ultraparallel computing" (2011).
        """
        couplings = np.empty(self._rows * self._components)
        ones, sums = matrix.createVecs()
        own_ones, own_sums = own_part.createVecs()
        for component in range(self._components):
            entries = slice(component, None, self._components)
            own_ones.set(0)
            own_ones.array[entries] = 1
            ones.array[:] = own_ones.array_r
            matrix.mult(ones, sums)
            own_part.mult(own_ones, own_sums)
            couplings[entries] = np.abs(sums.array_r[entries] - own_sums.array_r[entries])
        for vector in (ones, sums, own_ones, own_sums):
            vector.destroy()
        return couplings
