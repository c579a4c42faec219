"""Solves the error equation's linear systems with the run's own Jacobian, which may be nonlocal.

linear_solve.c would not do: it has no means over the tissue, and its ILU stalls on steady species.
"""

from contextlib import closing

import numpy as np
from petsc4py import PETSc

from fem_tumour.discretisation.coupled_operator import CoupledOperator
from fem_tumour.discretisation.semi_discrete import SemiDiscreteSystem
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import default_options, preconditioner_for

# The residual of the first guess falls by this factor, or to this share of the solution's size.
_REDUCTION = 1e-3
_NEGLIGIBLE = 1e-14
# ILU may stall, and multigrid then takes over. That is given so many iterations.
_MOST_ITERATIONS = 300


class UnsolvedError(Exception):
    """A linear system has defeated the solver. All ranks raise it together."""


class CoupledSolver:
    """Methods are collective. Arrays are (own cells, species)."""

    def __init__(self, prepared: Prepared, operator: CoupledOperator) -> None:
        case = prepared.case
        system = SemiDiscreteSystem(operator, case.solver.assembly, None, case.end)
        self._operator = operator
        self._weights = np.ones(operator.scheme.shape)
        self._options = Options(default_options({}, system), {})
        self._preconditioner = preconditioner_for(system, self._options, self._weights.reshape(-1))
        matrix = self._preconditioner.matrix
        self._jacobian = system.create_jacobian(matrix)
        self._solution, self._residual = matrix.createVecs()

        self._ksp = PETSc.KSP().create(system.layout.comm)
        self._ksp.setOptionsPrefix(self._options.prefix)
        self._ksp.setOperators(self._jacobian, matrix)
        self._ksp.setFromOptions()
        self._ksp.setTolerances(_REDUCTION, _NEGLIGIBLE)
        self._preconditioner.attach(self._ksp)
        self._options.close()

    def solve(
        self,
        leading: np.ndarray,
        right_side: np.ndarray,
        guess: np.ndarray,
        weights: np.ndarray,
        is_plentiful: np.ndarray,
    ) -> np.ndarray:
        """The x with (leading M - J) x = right_side, in the operator's last state.

        Args:
            leading: The coefficient of each value in the formula for its time derivative.
            right_side: As a rate.
            guess: A first one for x.
            weights: They turn the residual of each row into a relative error.
            is_plentiful: Whether multigrid may correct a value.

        Raises:
            UnsolvedError: If the iteration does not converge.
        """
        self._weights[:] = weights
        self._operator.linearise(leading, self._weights)
        self._solution.array_w[:] = guess.ravel()
        self._jacobian.mult(self._solution, self._residual)
        self._residual.array[:] = (weights * right_side).ravel() - self._residual.array_r
        if not np.isfinite(self._residual.norm()):
            raise UnsolvedError

        # A run that fails never calls `close`, and PETSc would complain of options left behind.
        with closing(self._options):
            self._options.add(self._options.values)
            self._iterate(is_plentiful)
        return guess + self._solution.array_r.reshape(guess.shape)

    def close(self) -> None:
        self._preconditioner.close()
        for item in (self._ksp, self._jacobian, self._solution, self._residual):
            item.destroy()

    def _iterate(self, is_plentiful: np.ndarray) -> None:
        preconditioner, ksp = self._preconditioner, self._ksp
        for _ in range(2):
            # With one shift for all steps, multigrid stays once it has been needed.
            preconditioner.distrust()
            preconditioner.update(1.0, is_plentiful.ravel)
            ksp.solve(self._residual, self._solution)
            preconditioner.note_solve(1.0, _REDUCTION)
            if ksp.getConvergedReason() > 0 and np.isfinite(self._solution.norm()):
                return
            ksp.setTolerances(max_it=_MOST_ITERATIONS)
        raise UnsolvedError
