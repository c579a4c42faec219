"""A linear solver for the usual step, in which the preconditioner is nearly the inverse.

A product with the Jacobian costs several times as much as the preconditioner. GMRES spends its last
product on finding that it has converged, and Newton's next residual then finds that again. So this
solver ends on a correction by the preconditioner alone, once that is expected to be enough, and
leaves the check to Newton's method. Until then it takes directions of least residual, as in the GCR
method of Eisenstat, Elman and Schultz (1983). PETSc's GMRES finishes any solve that takes long.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.native.library import CData, Library

_HERE = Path(__file__).parent
# Each direction takes the room of two states.
_MOST_DIRECTIONS = 5
# The share of a residual that a correction by the preconditioner is first expected to leave.
_FIRST_CONTRACTION = 0.3
# After so many Newton iterations, nothing is left to expectation.
_HOPEFUL_SOLVES = 3
# GMRES takes the next solve from its start, if the last took so many iterations.
_LONG = 12


class _Rows(NamedTuple):
    """The rows of one array, for PETSc and for C."""

    vectors: list[PETSc.Vec]
    pointer: CData


class ShortKrylov:
    """The context of a PETSc KSP of type "python". Every method is collective.

    Attributes:
        damping: What a correction by the preconditioner alone is multiplied with.
        is_unproven: Whether the last solve was only expected to reach its tolerance.
    """

    def __init__(self, matrix: PETSc.Mat, comm: MPI.Comm) -> None:
        """`matrix` has the sizes of the Jacobian."""
        self._comm = comm
        self.library = Library(
            "short_krylov",
            comm,
            interface=_HERE / "short_krylov.h",
            sources=[_HERE / "short_krylov.c"],
        )
        self._sizes = matrix.getSizes()[0]
        # A row takes no memory until it is used. The directions have one more, for the correction.
        self._directions = self._rows(_MOST_DIRECTIONS + 1)
        self._products = self._rows(_MOST_DIRECTIONS)
        self._gmres: PETSc.KSP | None = None
        self._was_long = False
        self.damping = 1.0
        self.is_unproven = False

        # By the number of times that the preconditioner has been applied in this step.
        self._contractions = [_FIRST_CONTRACTION] * (_MOST_DIRECTIONS + 1)
        self._depth = 0
        self._solves = 0
        # The norm of the residual before a correction that has yet to be checked, or 0.
        self._unchecked = 0.0

    def attach(self, ksp: PETSc.KSP) -> None:
        ksp.setType("python")
        ksp.setPythonContext(self)

    def close(self) -> None:
        for vector in (*self._directions.vectors, *self._products.vectors):
            vector.destroy()
        if self._gmres:
            self._gmres.destroy()

    def note_residual(self, newton_iteration: int, norm: float) -> None:
        """Learn from Newton's residual what the last correction has achieved."""
        self._solves = newton_iteration
        if newton_iteration == 0:
            self._depth = 0
        elif self._unchecked:
            self._learn(self._depth - 1, norm / self._unchecked)
        self._unchecked = 0.0

    def solve(self, ksp: PETSc.KSP, given: PETSc.Vec, out: PETSc.Vec) -> None:
        """What PETSc calls. Until the end, `out` holds the residual."""
        least = _LeastResidual(given.norm())
        reduction = ksp.getTolerances()[0]
        wanted = reduction * least.norm
        self.is_unproven = False
        is_hard = self._was_long or self._solves >= _HOPEFUL_SOLVES
        if is_hard or not wanted > 0:
            self._solve_by_gmres(ksp, given, out, reduction, done=0)
            return

        jacobian, preconditioner = ksp.getOperators()[0], ksp.getPC()
        directions, products = self._directions, self._products
        residual = given
        for k in range(_MOST_DIRECTIONS + 1):
            preconditioner.apply(residual, directions.vectors[k])
            expected = self._contractions[min(self._depth, _MOST_DIRECTIONS)] * least.norm
            self._depth += 1
            if expected <= wanted:
                self._unchecked = least.norm
                self.is_unproven = least.norm > wanted
                self._combine([*least.shares, self.damping], directions, out)
                ksp.setIterationNumber(k + 1)
                ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)
                return
            if k == _MOST_DIRECTIONS:
                break

            jacobian.mult(directions.vectors[k], products.vectors[k])
            *earlier, square, along = self._overlaps(k + 1, residual)
            before = least.norm
            would_leave = before * before + self.damping * (self.damping * square - 2 * along)
            self._learn(self._depth - 1, math.sqrt(max(would_leave, 0)) / before)
            if not least.add(earlier, square, along):
                break
            self._combine([-share for share in least.shares], products, out, start=given)
            residual = out

        rest = products.vectors[0]
        self._solve_by_gmres(ksp, residual, rest, wanted / least.norm, done=len(least.shares))
        if least.shares:
            self._combine(least.shares, directions, out, start=rest)
        else:
            rest.copy(out)

    def _rows(self, count: int) -> _Rows:
        array = np.empty((count, self._sizes[0]))
        vectors = [PETSc.Vec().createWithArray(row, self._sizes, comm=self._comm) for row in array]
        return _Rows(vectors, self.library.doubles(array))

    def _combine(
        self, shares: list[float], rows: _Rows, out: PETSc.Vec, start: PETSc.Vec | None = None
    ) -> None:
        library = self.library
        first = library.ffi.NULL if start is None else library.doubles(start.array_r)
        library.functions.combine(
            self._sizes[0], len(shares), shares, rows.pointer, first, library.doubles(out.array_w)
        )

    def _overlaps(self, count: int, residual: PETSc.Vec) -> list[float]:
        """The dot products of the last of so many products with them all, and with the residual."""
        doubles = self.library.doubles
        sums = np.empty(count + 1)
        self.library.functions.overlaps(
            self._sizes[0], count, self._products.pointer, doubles(residual.array_r), doubles(sums)
        )
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        return sums.tolist()

    def _learn(self, depth: int, contraction: float) -> None:
        depth = min(depth, _MOST_DIRECTIONS)
        seen = max(contraction, 1e-4) if contraction < 1 else 1.0
        self._contractions[depth] = math.sqrt(self._contractions[depth] * seen)

    def _solve_by_gmres(
        self, ksp: PETSc.KSP, residual: PETSc.Vec, out: PETSc.Vec, reduction: float, done: int
    ) -> None:
        if self._gmres is None:
            self._gmres = PETSc.KSP().create(self._comm)
            self._gmres.setType("fgmres")
            self._gmres.setPC(ksp.getPC())
        self._gmres.setTolerances(reduction, max_it=ksp.getTolerances()[3])
        self._gmres.solve(residual, out)
        iterations = done + self._gmres.getIterationNumber()
        self._was_long = iterations >= _LONG
        ksp.setIterationNumber(iterations)
        ksp.setConvergedReason(self._gmres.getConvergedReason())


class _LeastResidual:
    """The combination of some products that comes nearest to a vector, from dot products alone.

    Attributes:
        shares: Those of the products in it.
        norm: That of the residual which it leaves.
    """

    def __init__(self, norm: float) -> None:
        self.shares: list[float] = []
        self.norm = norm
        # The rows of the Cholesky factor of the products' dot products.
        self._factor: list[list[float]] = []

    def add(self, earlier: list[float], square: float, along: float) -> bool:
        """Take one more product, or return False if it adds nothing.

        Args:
            earlier: Its dot products with those before it.
            square: That with itself.
            along: That with the residual.
        """
        row: list[float] = []
        for overlap, (*others, pivot) in zip(earlier, self._factor):
            row.append((overlap - math.sumprod(others, row)) / pivot)
        new_part = square - math.sumprod(row, row)
        if not 1e-8 * square < new_part < math.inf:
            return False
        self._factor.append([*row, math.sqrt(new_part)])

        # The residual is orthogonal to the earlier products, so only the new part reduces it.
        gain = along / math.sqrt(new_part)
        self.norm *= math.sqrt(max(1 - (gain / self.norm) ** 2, 1e-14))
        changes = [0.0] * len(row) + [gain]
        for i in reversed(range(len(changes))):
            changes[i] /= self._factor[i][i]
            for j in range(i):
                changes[j] -= self._factor[i][j] * changes[i]
        self.shares = [a + b for a, b in zip([*self.shares, 0.0], changes)]
        return True
