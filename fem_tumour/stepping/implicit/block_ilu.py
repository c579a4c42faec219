"""The default preconditioner: block ILU on this rank's cells, which never mixes one species into another."""

import ctypes
from typing import Any

import numpy as np

from fem_tumour.discretisation.compiled.compiled_operator import ACCESSORS, PETSC_LIBRARY
from fem_tumour.discretisation.compiled.library import data, function, solver_library
from fem_tumour.errors import RunError

_POINTER = ctypes.c_void_p


class _Factors(ctypes.Structure):
    _fields_ = [
        ("rows", ctypes.c_int64),
        *((name, _POINTER * 4) for name in ("lower", "upper")),
        *(
            (name, _POINTER)
            for name in ("diagonal_origins", "inverse_diagonal", "weights", *ACCESSORS)
        ),
    ]


class BlockIlu:
    """Approximate solves with w A, for a block matrix A and row weights w.

    Only A is factorised, so the weights may change in place at any time, and at no cost.
    """

    def __init__(self, weights: np.ndarray, comm: Any) -> None:
        """Collective. `weights` is an (own cells, species) array."""
        self._weights = weights
        self._library = solver_library(weights.shape[1], comm)
        accessors = {
            name: ctypes.cast(getattr(PETSC_LIBRARY, name), _POINTER) for name in ACCESSORS
        }
        self._factors = _Factors(rows=len(weights), weights=weights.ctypes.data, **accessors)
        self._solve = function(self._library, "solve", self._factors, "void*, void*")
        # The C code holds bare pointers, so these stay alive with it.
        self._arrays: list[np.ndarray] = []

    def attach(self, preconditioner: Any) -> None:
        """Make this the action of a PETSc PC. PETSc then calls the C code itself."""
        preconditioner.setType("shell")
        calls = (
            getattr(PETSC_LIBRARY, f"PCShell{name}")
            for name in ("SetContext", "GetContext", "SetApply")
        )
        if self._library.attach(
            ctypes.byref(self._factors), _POINTER(preconditioner.handle), *calls
        ):
            raise RunError("PETSc refused the preconditioner's shell.")

    def factorise(self, matrix: Any) -> None:
        """`matrix` is an assembled BAIJ matrix, with the same pattern at every call."""
        own_part = matrix.getDiagonalBlock()
        if not self._arrays:
            self._lay_out(*own_part.getRowIJ(compressed=True))
        added = self._couplings_across_cuts(matrix, own_part) if matrix.comm.size > 1 else None
        handle = _POINTER(own_part.handle)
        blocks = _POINTER()
        if PETSC_LIBRARY.MatSeqBAIJGetArray(handle, ctypes.byref(blocks)):
            raise RunError("PETSc refused access to the Jacobian's blocks.")
        self._library.factorise(
            ctypes.byref(self._factors), blocks, None if added is None else _POINTER(added.ctypes.data)
        )
        PETSC_LIBRARY.MatSeqBAIJRestoreArray(handle, ctypes.byref(blocks))

    def solve(self, given: np.ndarray) -> np.ndarray:
        out = np.empty(given.shape)
        self._solve(data(given), data(out))
        return out

    def _couplings_across_cuts(self, matrix: Any, own_part: Any) -> np.ndarray:
        """The size of each value's coupling to its own species on other ranks. It is added to the diagonal.

        Merely dropped, it would leave modes at the cut that the preconditioner overshoots. Ahead of a front GMRES
        cannot see them, and would amplify them. This is the l1 smoother of Baker, Falgout, Kolev and Yang (2011).
        """
        species = self._weights.shape[1]
        couplings = np.empty(self._weights.shape)
        ones, whole = matrix.createVecs()
        own_ones, own = own_part.createVecs()
        for i in range(species):
            own_ones.set(0)
            own_ones.array[i::species] = 1
            ones.array[:] = own_ones.array_r
            matrix.mult(ones, whole)
            own_part.mult(own_ones, own)
            couplings[:, i] = np.abs(whole.array_r[i::species] - own.array_r[i::species])
        for vector in (ones, whole, own_ones, own):
            vector.destroy()
        return couplings

    def _lay_out(self, starts: np.ndarray, columns: np.ndarray) -> None:
        """Split the matrix's compressed rows at the diagonal, so that each sweep reads its own blocks alone."""
        cells, species = self._weights.shape
        rows = np.repeat(np.arange(cells, dtype=np.int32), np.diff(starts))

        def kept(array: np.ndarray) -> int:
            self._arrays.append(array)
            return array.ctypes.data

        def triangle(chosen: np.ndarray) -> tuple[int, ...]:
            origins = np.flatnonzero(chosen)
            indices = np.searchsorted(origins, starts), columns[origins], origins
            blocks = np.empty((len(origins), species, species))
            return *(kept(array.astype(np.int32)) for array in indices), kept(blocks)

        self._factors.lower = triangle(columns < rows)
        self._factors.upper = triangle(columns > rows)
        self._factors.diagonal_origins = kept(np.flatnonzero(columns == rows).astype(np.int32))
        self._factors.inverse_diagonal = kept(np.empty((cells, species, species)))
