"""Block ILU on this rank's cells, which never mixes one species into another. See block_ilu.c."""

from abc import ABC, abstractmethod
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

    def solve(self, given: np.ndarray, out: np.ndarray) -> None:
        """Both arrays have this rank's rows."""

    def close(self) -> None:
        """Free what the garbage collector cannot free on all ranks at once."""


class SolvedInPython(ABC):
    """The part of a `Factorisation` whose `solve` has messages to send, and so runs Python."""

    @abstractmethod
    def solve(self, given: np.ndarray, out: np.ndarray) -> None: ...

    def attach(self, shell: PETSc.PC) -> None:
        shell.setType("python")
        shell.setPythonContext(self)

    def apply(self, _: PETSc.PC, given: PETSc.Vec, out: PETSc.Vec) -> None:
        """What PETSc calls."""
        self.solve(given.array_r, out.array_w)


class BlockIlu:
    """A `Factorisation` of a matrix on one rank, which PETSc calls without any Python between."""

    def __init__(
        self, weights: np.ndarray, components: int, comm: MPI.Comm, is_rounded: bool = False
    ) -> None:
        """Collective.

        Args:
            weights: Those of the rows.
            components: The side of a block.
            comm: The ranks that need the compiled code.
            is_rounded: Whether six digits of the factors are enough. They take half the room.
        """
        self._components = components
        self._rows = weights.size // components
        self._lanes = 1 << (components - 1).bit_length()
        self._entry = np.int32 if is_rounded else np.float64
        self.library = Library(
            "block_ilu",
            comm,
            interface=_HERE / "block_ilu.h",
            sources=[_HERE / "block_ilu.c"],
            constants={
                "SPECIES": components,
                "LANES": self._lanes,
                "IS_ROUNDED": int(is_rounded),
            },
        )
        self._factors = self.library.struct(
            "Factors",
            rows=self._rows,
            inverse_diagonal=self._room_for(self._rows),
            weights=weights,
            **{name: petsc_address(name) for name in _PETSC_FUNCTIONS},
        )
        self._triangles: list[CData] = []

    def attach(self, shell: PETSc.PC) -> None:
        shell.setType("shell")
        if self.library.functions.attach(self._factors, shell.handle):
            raise RunError("PETSc refused the preconditioner's shell.")

    def factorise(self, matrix: PETSc.Mat) -> None:
        if not self._triangles:
            self._lay_out(*matrix.getRowIJ(compressed=True))
        if self.library.functions.factorise(self._factors, matrix.handle):
            raise RunError("PETSc refused access to the Jacobian's blocks.")

    def solve(self, given: np.ndarray, out: np.ndarray) -> None:
        doubles = self.library.doubles
        self.library.functions.solve(self._factors, doubles(given), doubles(out))

    def close(self) -> None:
        """It holds nothing of PETSc's."""

    def _lay_out(self, starts: np.ndarray, columns: np.ndarray) -> None:
        """Split the compressed rows at the diagonal, so that each sweep reads its own blocks."""
        lengths = np.diff(starts)
        rows = np.repeat(np.arange(self._rows, dtype=np.int32), lengths)
        for chosen in (columns < rows, columns > rows):
            places = np.flatnonzero(chosen)
            triangle = self.library.struct(
                "Triangle",
                starts=np.searchsorted(places, starts).astype(np.int32),
                columns=columns[places].astype(np.int32),
                blocks=self._room_for(len(places)),
            )
            self._triangles.append(triangle)
        self._factors.lower, self._factors.upper = self._triangles

        longest = int(lengths.max(initial=1))
        # The struct holds bare pointers, and these keep their arrays alive.
        self._row = self.library.pointer(np.empty(longest * self._components**2))
        self._columns = self.library.pointer(np.empty(longest, np.int32))
        self._factors.row, self._factors.row_columns = self._row, self._columns

    def _room_for(self, blocks: int) -> np.ndarray:
        return np.zeros(blocks * self._components**2 + self._lanes, self._entry)
