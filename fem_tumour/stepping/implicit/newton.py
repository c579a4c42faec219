"""Newton's method for one implicit step: PETSc SNES, with the Jacobian as a shell and a lagged preconditioner."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import preconditioner_for
from fem_tumour.stepping.step_control.admissibility import HUGE, Flaw, Statistics
from fem_tumour.stepping.step_control.tolerances import ROUNDING, Accuracy
from fem_tumour.stepping.stepper import Method

_GO_ON, _CONVERGED = (
    PETSc.SNES.ConvergedReason.ITERATING,
    PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS,
)
_REJECTED = PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_DOMAIN
# The least that a linear solve must reduce its residual by, or the extrapolation amplifies what is left.
_LEAST_REDUCTION = 0.05
# A value this many times its weight's is solved for with new weights, and with no regard for scarcity.
_OUTGROWN = 1e3
NOT_CONVERGED = Flaw(
    "Newton's method does not converge", "Check the model for jumps, and any solver.petsc options"
)


class Newton:
    """Solves w (slope - R(t, c)) = 0, where w is about one over the value in the cell.

    So a cell that holds little is solved as accurately as the error in time is judged there. With a single weight
    for each species, Newton's error in such cells feeds the extrapolation, and the steps collapse.
    The stepper sets `t` and `shift`, the slope's derivative by c. A solution with a flaw counts as no solution.
    """

    def __init__(
        self, stepper: Method, accuracy: Accuracy, options: Options, tolerance: float
    ) -> None:
        self._stepper, self._accuracy, self._tolerance = stepper, accuracy, tolerance
        self._operator, self._shape = stepper.operator, stepper.operator.scheme.shape
        self.t = self.shift = 0.0
        self.weights = np.ones(self._shape)
        self.floors = np.empty(self._shape)
        """What is added to each value for its weight, if `has_floors`. Otherwise each species has one floor."""
        self.has_floors = False
        self.solved: Callable[[Statistics, np.ndarray], None] = lambda *_: None
        self.iterations = self.reweighed = 0
        self.preconditioner = preconditioner_for(self._operator, options, self.weights)
        matrix = self.preconditioner.matrix
        self.jacobian = self._operator.create_shell(matrix.sizes)
        self.solution, self.residual = matrix.createVecs()
        self._root_size = math.sqrt(self.solution.size)
        self._is_inexact = not {"ksp_rtol", "ksp_atol"} & options.given.keys()
        self._has_own_test = bool({"snes_rtol", "snes_atol", "snes_stol"} & options.given.keys())
        self._comm, self._drift = self._operator.scheme.mesh.comm, np.empty(self._shape)
        self._first_norm = self._dip = 0.0

    def attach(self, snes: Any) -> None:
        self._snes, self._ksp = snes, snes.getKSP()
        self.preconditioner.attach(self._ksp)
        snes.setConvergenceTest(self._test)

    def close(self) -> None:
        self.preconditioner.close()
        for item in (self.jacobian, self.solution, self.residual):
            item.destroy()

    def view(self, vector: Any) -> np.ndarray:
        return vector.array_r.reshape(self._shape)

    def linearise(self) -> None:
        """In the state whose defect was taken last."""
        self._operator.linearise(self.shift, self.weights)
        self.preconditioner.update(self.shift, self._multigrid_cells)

    def _multigrid_cells(self) -> np.ndarray:
        return self._accuracy.scarcity.is_plentiful(self.view(self._snes.getSolution()))

    def reweigh(self, state: np.ndarray, statistics: Statistics, factor: float = 4) -> bool:
        """Take new weights if any is off by `factor`. It must not be called within a solve that goes on."""
        floors = (
            self.floors
            if self.has_floors and factor < _OUTGROWN
            else self._accuracy.negligible(statistics)
        )
        drift = np.add(np.abs(state, out=self._drift), floors, out=self._drift)
        drift *= self.weights
        is_off = bool(drift.max(initial=1) > factor or drift.min(initial=1) * factor < 1)
        if self._comm.size > 1:
            is_off = self._comm.allreduce(is_off) > 0
        if is_off:
            self.weights /= drift
            self.reweighed += 1
            self.preconditioner.note_new_weights()
        return is_off

    def unseen(self, state: np.ndarray) -> np.ndarray:
        """For each value, in one flat array, whether all of it is within the tolerance."""
        sizes = np.multiply(np.abs(state, out=self._drift), self.weights, out=self._drift)
        return sizes.ravel() < self._tolerance * self._accuracy.departure

    def allow_for_arrivals(self, residual: Any) -> None:
        """Lower the weights where the first guess of a solve is far off, as where a source switches on.

        A cell that held 1e-100 cannot be solved to a share of that once it receives 1e-3. `residual` is that of the
        guess, and is scaled to match.
        """
        if (
            self.has_floors
            and _OUTGROWN * self.shift < residual.norm(PETSc.NormType.INFINITY) < math.inf
        ):
            excess = np.maximum(np.abs(self.view(residual)) / self.shift, 1)
            excess = np.minimum(excess, np.maximum(self.weights * self._accuracy.negligible(), 1))
            self.weights /= excess
            residual.array /= excess.ravel()
            self.preconditioner.note_new_weights()

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        state_norm, update_norm, norm = norms
        allowed = (
            max(self._tolerance * self._accuracy.departure, min(ROUNDING / 30, self._tolerance))
            * self._root_size
        )
        if iteration == 0:
            self._first_norm, self._dip = norm, -math.inf
            self._stepper.flaw = self._stepper.flaw or NOT_CONVERGED
            # Even a good guess gets one iteration: an extrapolation alone is unstable.
            if norm > 0:
                return self._go_on(allowed * self.shift / norm)
        else:
            self.iterations += 1
            self.preconditioner.note_solve(self.shift, self._reduction)
        if self._has_own_test:
            rtol, atol, stol, _ = snes.getTolerances()
            converged = (
                norm <= max(atol, rtol * self._first_norm) or update_norm <= stol * state_norm
            )
        else:
            # On slivers, rounding keeps the residual large while the update vanishes.
            converged = norm <= allowed * self.shift or (
                iteration > 1 and self._has_settled(allowed)
            )
        if converged:
            return self._judge(self.view(snes.getSolution()))
        if iteration % 3 == 0:
            # A value may have outgrown its weight, so that its rounding alone is over the tolerance.
            state = self.view(snes.getSolution())
            statistics = self._stepper.watch.statistics(state)
            if max(statistics.highest) < HUGE and self.reweigh(state, statistics, _OUTGROWN):
                return _REJECTED
        return self._go_on(allowed * self.shift / norm)

    def _go_on(self, needed: float) -> int:
        """Solve the next linear system a little better than would be needed if the problem were linear."""
        self._reduction = min(max(0.5 * needed, 1e-5), _LEAST_REDUCTION)
        if self._is_inexact:
            self._ksp.setTolerances(self._reduction)
        return _GO_ON

    def size(self, change: np.ndarray) -> float:
        """The root mean square of a change in the state, relative to the values."""
        weighted = np.multiply(change, self.weights, out=self._drift).ravel()
        squares = float(weighted @ weighted)
        return (
            math.sqrt(self._comm.allreduce(squares) if self._comm.size > 1 else squares)
            / self._root_size
        )

    def _has_settled(self, allowed: float) -> bool:
        update = self.view(self._snes.getSolutionUpdate())
        return self._ksp.getConvergedReason() > 0 and self.size(update) * self._root_size <= allowed

    def _new_dip(self, statistics: Statistics) -> float:
        watch = self._stepper.watch
        lows = zip(statistics.lowest, self._stepper.statistics.lowest, watch.floors, watch.sizes)
        dips = (
            new / size
            for new, old, floor, size in lows
            if new < max(floor, min(floor / 100, 2 * old))
        )
        return min(dips, default=0)

    def _judge(self, state: np.ndarray) -> int:
        stepper = self._stepper
        statistics = stepper.watch.statistics(state)
        # A new dip below zero may be Newton's own error, so go on while it shrinks.
        dip = self._new_dip(statistics) if min(statistics.lowest) < 0 else 0
        if self._dip / 2 < dip < 0 and self._snes.getIterationNumber() < self._snes.max_it:
            self._dip = dip
            return self._go_on(1e-3)
        if flaw := stepper.watch.flaw(self.t, stepper.statistics, statistics, lambda: state):
            stepper.flaw = flaw
            return _REJECTED
        self.solved(statistics, state)
        return _CONVERGED
