"""Newton's method for one implicit step: PETSc SNES, with weights and a test of its own."""

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import preconditioner_for, takes_short_solves
from fem_tumour.stepping.implicit.short_krylov import ShortKrylov
from fem_tumour.stepping.method import Method
from fem_tumour.stepping.statistics import Statistics
from fem_tumour.stepping.step_control.admissibility import HUGE, Rejection
from fem_tumour.stepping.step_control.tolerances import ROUNDING, Tolerances

_GO_ON = PETSc.SNES.ConvergedReason.ITERATING
_CONVERGED = PETSc.SNES.ConvergedReason.CONVERGED_FNORM_ABS
_REJECTED = PETSc.SNES.ConvergedReason.DIVERGED_FUNCTION_DOMAIN
# A linear solve reduces its residual at least so far, or the extrapolation amplifies what is left.
_LEAST_REDUCTION = 0.05
_MOST_REDUCTION = 1e-5
# A value this many times its weight's is solved for with new weights, and no regard for scarcity.
_OUTGROWN = 1e3

NOT_CONVERGED = Rejection(
    "Newton's method does not converge", "Check the model for jumps, and any solver.petsc options"
)


class Newton:
    """Solves w (M y' - R(t, y)) = 0, where each weight w is about one over its value.

    So a cell that holds little is solved as accurately as its error in time is judged. With a
    single weight for each species, Newton's error in such cells feeds the extrapolation, and the
    steps collapse. A solution that is not admissible counts as no solution.

    Attributes:
        t: The time of the solve.
        shift: The derivative of y' by y.
        floors: What is added to each value for its weight. If None, each component has one floor.
        on_solved: Is given the statistics and the state of each solve that converges.
        iterations: All so far.
        reweighings: How often the weights have changed.
    """

    def __init__(
        self, stepper: Method, tolerances: Tolerances, options: Options, tolerance: float
    ) -> None:
        """Collective. `tolerance` bounds the root mean square of the relative errors."""
        self._stepper = stepper
        self._system = stepper.system
        self._layout = stepper.system.layout
        self._tolerances = tolerances
        self._tolerance = tolerance
        self._root_size = math.sqrt(self._layout.global_size)
        self._is_inexact = options.given.keys().isdisjoint(["ksp_rtol", "ksp_atol"])
        self._uses_petscs_test = bool(
            options.given.keys() & ["snes_rtol", "snes_atol", "snes_stol"]
        )

        self.t = 0.0
        self.shift = 0.0
        self._weights = self._row_weights = np.ones(self._layout.size)
        self._is_algebraic: np.ndarray | None = None
        if not self._layout.is_differential:
            self._is_algebraic = self._layout.steady_entries()
            self._row_weights = self._weights.copy()
        self.floors: np.ndarray | None = None
        self.on_solved: Callable[[Statistics, np.ndarray], None] = lambda *_: None
        self.iterations = 0
        self.reweighings = 0

        self.preconditioner = preconditioner_for(self._system, options, self._row_weights)
        self.jacobian = self._system.create_jacobian(self.preconditioner.matrix)
        self.solution, self.residual = self.preconditioner.matrix.createVecs()
        self._short: ShortKrylov | None = None
        if takes_short_solves(options):
            self._short = ShortKrylov(self.preconditioner.matrix, self._layout.comm)
        self._scratch = np.empty(self._layout.size)
        self._snes, self._ksp = PETSc.SNES(), PETSc.KSP()
        self._is_guess = False
        self._first_norm = 0.0
        self._reduction = _LEAST_REDUCTION
        self._last_dip = 0.0

    def attach(self, snes: PETSc.SNES) -> None:
        self._snes = snes
        self._ksp = snes.getKSP()
        self.preconditioner.attach(self._ksp)
        if self._short:
            self._short.attach(self._ksp)
        snes.setConvergenceTest(self._test_convergence)
        if not self._uses_petscs_test:
            # After a failed line search, PETSc would take a small update for convergence, unasked.
            snes.setTolerances(stol=0)

    def close(self) -> None:
        if self._short:
            self._short.close()
        self.preconditioner.close()
        # While PETSc's solver lives, its callbacks keep the mesh and its communicators.
        for item in (self._ksp, self._snes, self.jacobian, self.solution, self.residual):
            item.destroy()
        PETSc.garbage_cleanup(self._layout.comm)

    def begin_solve(self, t: float, shift: float) -> None:
        """The next state whose residual is taken is the first guess."""
        self.t = t
        self.shift = shift
        self._is_guess = True
        if self._is_algebraic is not None:
            # The residual of a differential row is about the shift times its error. Match that.
            rates = self._layout.spread(self._system.relaxation_rates)
            self._row_weights[:] = self._weights * np.where(self._is_algebraic, shift / rates, 1)

    def evaluate(self, state: PETSc.Vec, slope: PETSc.Vec, out: PETSc.Vec) -> None:
        """The weighted residual."""
        self._system.residual(self.t, state, slope, self._row_weights, out)
        if self._is_guess and self.floors is not None:
            self._allow_for_arrivals(out)
        self._is_guess = False

    def linearise(self) -> None:
        """In the state whose residual was taken last."""
        self._system.linearise(self.shift, self._row_weights)
        self.preconditioner.update(self.shift, self._is_plentiful)
        if self._short:
            self._short.damping = self.preconditioner.damping(self.shift)

    @property
    def takes_short_solves(self) -> bool:
        return self._short is not None

    def excess_masses(self) -> list[float]:
        """What the last solve's residual has added to each mass. A leak is no part of that."""
        unweighted = np.divide(self.residual.array_r, self._row_weights, out=self._scratch)
        masses = self._system.local_statistics(unweighted)[2] / self.shift
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, masses, MPI.SUM)
        return masses.tolist()

    def _is_plentiful(self) -> np.ndarray:
        return self._tolerances.scarcity.is_plentiful(self._snes.getSolution().array_r)

    # The weights.

    def reweigh(self, state: np.ndarray, statistics: Statistics, factor: float = 4) -> bool:
        """Take new weights if any is off by `factor`. Never call it within a solve that goes on."""
        drift = np.abs(state, out=self._scratch)
        if self.floors is not None and factor < _OUTGROWN:
            drift += self.floors
        else:
            drift += self._layout.spread(self._tolerances.negligible(statistics))
        drift *= self._weights

        is_off = bool(drift.max(initial=1) > factor or drift.min(initial=1) * factor < 1)
        if self._layout.comm.size > 1:
            is_off = self._layout.comm.allreduce(is_off) > 0
        if is_off:
            self._weights /= drift
            self.reweighings += 1
            self.preconditioner.note_new_weights()
        return is_off

    def _allow_for_arrivals(self, residual: PETSc.Vec) -> None:
        """Lower the weights where a solve's first guess is far off, as where a source switches on.

        A cell that held 1e-100 cannot be solved to a share of that once it receives 1e-3.

        Args:
            residual: That of the guess. It is scaled to match.
        """
        # PETSc keeps the 2-norm, which SNES needs next, so this first test is free.
        if residual.norm() <= _OUTGROWN * self.shift:
            return
        if not _OUTGROWN * self.shift < residual.norm(PETSc.NormType.INFINITY) < math.inf:
            return
        negligible = self._layout.spread(self._tolerances.negligible())
        excess = np.maximum(np.abs(residual.array_r) / self.shift, 1)
        excess = np.minimum(excess, np.maximum(self._weights * negligible, 1))
        self._weights /= excess
        if self._row_weights is not self._weights:
            self._row_weights /= excess
        residual.array /= excess
        self.preconditioner.note_new_weights()

    def is_unseen(self, state: np.ndarray) -> np.ndarray:
        """For each value, whether all of it is within the tolerance."""
        sizes = np.abs(state, out=self._scratch)
        sizes *= self._weights
        return sizes < self._tolerance * self._tolerances.departure

    def norm(self, change: np.ndarray) -> float:
        """The root mean square of a change in the state, relative to the values."""
        weighted = np.multiply(change, self._weights, out=self._scratch)
        squares = float(weighted @ weighted)
        if self._layout.comm.size > 1:
            squares = self._layout.comm.allreduce(squares)
        return math.sqrt(squares) / self._root_size

    # The convergence test.

    def _test_convergence(
        self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]
    ) -> int:
        state_norm, update_norm, residual_norm = norms
        stepper = self._stepper
        least = min(ROUNDING / 30, self._tolerance)
        allowed_error = max(self._tolerance * self._tolerances.departure, least)
        allowed_residual = allowed_error * self._root_size * self.shift

        if self._short:
            self._short.note_residual(iteration, residual_norm)
        if iteration == 0:
            self._first_norm = residual_norm
            self._last_dip = -math.inf
            stepper.rejection = stepper.rejection or NOT_CONVERGED
            # Even a good guess gets one iteration: an extrapolation alone is unstable.
            if residual_norm > 0:
                return self._go_on(allowed_residual / residual_norm, is_first=True)
        else:
            self.iterations += 1
            self.preconditioner.note_solve(self.shift, self._reduction)

        if self._uses_petscs_test:
            rtol, atol, stol, _ = snes.getTolerances()
            is_small = residual_norm <= max(atol, rtol * self._first_norm)
            has_converged = is_small or update_norm <= stol * state_norm
        else:
            is_small = residual_norm <= allowed_residual
            has_converged = is_small or (iteration > 1 and self._has_settled(allowed_error))

        if has_converged:
            return self._judge(snes.getSolution().array_r)
        if iteration % 3 == 0 and self._has_outgrown_weights(snes.getSolution().array_r):
            return _REJECTED
        return self._go_on(allowed_residual / residual_norm)

    def _go_on(self, needed: float, is_first: bool = False) -> int:
        """Solve the next linear system a little better than a linear problem would need."""
        margin, least = 0.5, _LEAST_REDUCTION
        if self._short:
            # A short solve that ends too soon costs no more than one that goes on.
            margin, least = 0.9, _LEAST_REDUCTION if is_first else 0.5
        self._reduction = min(max(margin * needed, _MOST_REDUCTION), least)
        if self._is_inexact:
            self._ksp.setTolerances(self._reduction)
        return _GO_ON

    def _has_settled(self, allowed_error: float) -> bool:
        """On slivers, rounding keeps the residual large while the update vanishes."""
        if self._short and self._short.is_unproven:
            # So does an update by a preconditioner that stalls.
            return False
        update = self._snes.getSolutionUpdate().array_r
        return self._ksp.getConvergedReason() > 0 and self.norm(update) <= allowed_error

    def _has_outgrown_weights(self, state: np.ndarray) -> bool:
        """Then a value's rounding alone is over the tolerance, and new weights are taken."""
        statistics = self._stepper.admissibility.statistics(state)
        return max(statistics.highest) < HUGE and self.reweigh(state, statistics, _OUTGROWN)

    def _judge(self, state: np.ndarray) -> int:
        """Accept or reject a state that solves the equations."""
        stepper = self._stepper
        after = stepper.admissibility.statistics(state)

        # A new dip below zero may be Newton's own error, so go on while it shrinks.
        dip = self._new_dip(after) if min(after.lowest) < 0 else 0
        if self._last_dip / 2 < dip < 0 and self._snes.getIterationNumber() < self._snes.max_it:
            self._last_dip = dip
            return self._go_on(1e-3)

        rejection = stepper.admissibility.rejection(
            self.t, stepper.statistics, after, lambda: state
        )
        if rejection:
            stepper.rejection = rejection
            return _REJECTED
        self.on_solved(after, state)
        return _CONVERGED

    def _new_dip(self, after: Statistics) -> float:
        """The lowest value, over its unit, that is below its floor or falling fast towards it."""
        before = self._stepper.statistics
        dip = 0.0
        for i, floor in enumerate(self._stepper.admissibility.floors):
            alarming = max(floor, min(floor / 100, 2 * before.lowest[i]))
            if after.lowest[i] < alarming:
                dip = min(dip, after.lowest[i] / self._layout.units[i])
        return dip
