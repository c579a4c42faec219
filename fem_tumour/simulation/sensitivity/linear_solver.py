"""Solves with shift M - ∂R/∂y, by the run's exact Jacobian and its kind of preconditioner."""

import math

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import default_options, preconditioner_for
from fem_tumour.stepping.ode_system import System

# Even a good guess is corrected: an extrapolation alone is unstable.
_LEAST_REDUCTION = 0.05
_MOST_REDUCTION = 1e-8
# ILU may stall, and multigrid then takes over.
_ATTEMPTS = 4


class LinearSolver:
    """Every method is collective. Vectors are flat states, and rows are multiplied by `weights`.

    Attributes:
        weights: Set them in place, before `linearise`.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self.weights = np.ones(system.layout.size)
        self._shift = 0.0
        self._is_stale = True
        self._options = Options(default_options({}, system), {})
        self._preconditioner = preconditioner_for(system, self._options, self.weights)
        matrix = self._preconditioner.matrix
        self._jacobian = system.create_jacobian(matrix)
        self._given, self._found = matrix.createVecs()
        self._found_array = self._found.array_r

        self._ksp = PETSc.KSP().create(system.layout.comm)
        self._ksp.setOptionsPrefix(self._options.prefix)
        self._ksp.setOperators(self._jacobian, matrix)
        self._ksp.setFromOptions()
        self._preconditioner.attach(self._ksp)

    def close(self) -> None:
        self._preconditioner.close()
        for item in (self._ksp, self._jacobian, self._given, self._found):
            item.destroy()
        self._options.close()

    def distrust(self) -> None:
        """The state has jumped."""
        self._preconditioner.distrust()

    def linearise(self, shift: float) -> None:
        """In the state whose rate the system gave last."""
        self._shift = shift
        self._is_stale = True
        self._system.linearise(shift, self.weights)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """The weighted product. It is valid until the next call."""
        self._given.array_w[:] = vector
        self._jacobian.mult(self._given, self._found)
        return self._found_array

    def solve(self, given: np.ndarray, allowed: float) -> np.ndarray | None:
        """For a weighted right side, up to a residual of this norm. None if that fails."""
        self._given.array_w[:] = given
        size = self._given.norm()
        if not math.isfinite(size):
            return None
        if size == 0:
            return given

        preconditioner, ksp = self._preconditioner, self._ksp
        reduction = min(max(allowed / size, _MOST_REDUCTION), _LEAST_REDUCTION)
        ksp.setTolerances(reduction, 0)
        for _ in range(_ATTEMPTS):
            if self._is_stale:
                self._is_stale = False
                preconditioner.update(self._shift, lambda: np.ones(len(given), bool))
            ksp.solve(self._given, self._found)
            preconditioner.note_solve(self._shift, reduction)
            if ksp.getConvergedReason() > 0:
                return self._found_array
            self._is_stale = True
            preconditioner.distrust()
        return None
