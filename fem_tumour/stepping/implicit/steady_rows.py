"""Solves the equations without a time derivative, while all other components are held.

A step must start from a state in which those equations hold. So this is done at the start, and
after every jump. It is a backward Euler step that is far too short to change anything else.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from fem_tumour.errors import InputError, RunError
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import default_options, preconditioner_for
from fem_tumour.stepping.ode_system import System

# One over the length of that step, as a multiple of the fastest rate in the system.
_SHIFT = 1e18
_MOST_ITERATIONS = 100
_MOST_HALVINGS = 30
# Newton's method ends with an update of this share of the values. It leaves about the square.
_LAST_UPDATE = 1e-7
_REDUCTION = 1e-7
# ILU may stall, and multigrid then takes over. That is given so many iterations.
_MOST_KRYLOV_ITERATIONS = 300
# An equation is singular if its slowest rate is under this share of its fastest: that is rounding.
_SINGULAR = 1e-13


def with_steady_rows_solved(system: System, t: float, state: np.ndarray) -> np.ndarray:
    """Collective. A new state. The system's `relaxation_rates` are set to those in it.

    Raises:
        InputError: If the equations have no one solution at t = 0.
        RunError: If Newton's method finds none, or there is none at a later time.
    """
    with _solver(system, t, state) as solver, np.errstate(all="ignore"):
        has_converged = solver.solve() or solver.solve_from_units()
        # A singular equation is the likeliest cause of a failure, and gets the better message.
        solver.measure_relaxation()
        if has_converged:
            return solver.state
    raise RunError(
        f"at t = {t:.9g}, Newton's method finds no steady state of {', '.join(solver.names)}. "
        "Check that there is one, or give a first guess that is near it in [initial]."
    )


@contextmanager
def _solver(system: System, t: float, state: np.ndarray) -> Iterator["_SteadySolver"]:
    solver = _SteadySolver(system, t, state)
    try:
        yield solver
    except (InputError, RunError):
        # All ranks raise these together. After any other failure, closing would wait for ever.
        solver.close()
        raise
    solver.close()


class _SteadySolver:
    """Newton's method with a line search. SNES would judge all components by one norm.

    Attributes:
        state: The best so far.
        names: Those of the steady components.
    """

    def __init__(self, system: System, t: float, state: np.ndarray) -> None:
        self._system = system
        self._layout = layout = system.layout
        self._t = t
        self.state = state.copy()
        self._steady = [i for i, each in enumerate(layout.components) if not each.is_differential]
        self.names = [layout.names[i] for i in self._steady]
        self._is_steady = layout.steady_entries()

        fastest = np.nan_to_num(system.rate_bounds(t, self.state), posinf=0).max()
        self._shift = _SHIFT * max(float(fastest), 1.0)
        self._weights = np.where(self._is_steady, 1, 1 / self._shift) / layout.spread(layout.units)

        self._options = Options(default_options({}, system), {})
        self._preconditioner = preconditioner_for(system, self._options, self._weights)
        matrix = self._preconditioner.matrix
        self._jacobian = system.create_jacobian(matrix)
        self._trial, self._residual = matrix.createVecs()
        self._update, self._no_slope = matrix.createVecs()
        self._no_slope.set(0)

        self._ksp = PETSc.KSP().create(layout.comm)
        self._ksp.setOptionsPrefix(self._options.prefix)
        self._ksp.setOperators(self._jacobian, matrix)
        self._ksp.setFromOptions()
        self._preconditioner.attach(self._ksp)

    def close(self) -> None:
        self._preconditioner.close()
        vectors = (self._trial, self._residual, self._update, self._no_slope)
        for item in (self._ksp, self._jacobian, *vectors):
            item.destroy()
        self._options.close()

    def solve(self) -> bool:
        """Whether it converges."""
        norm = self._evaluate(self.state)
        for _ in range(_MOST_ITERATIONS):
            if norm == 0:
                return True
            update = self._solve_linear(_REDUCTION)
            if update is None:
                return False

            sizes = self._layout.maxima(np.abs(self.state - update))
            if np.all(self._layout.maxima(np.abs(update)) <= _LAST_UPDATE * sizes):
                self.state -= update
                return True

            for halvings in range(_MOST_HALVINGS):
                trial = self.state - update / 2**halvings
                if (trial_norm := self._evaluate(trial)) < norm:
                    break
            else:
                # A value that is 0 but for rounding has no relative error, and is done too.
                return self._is_rounding(update)
            self.state, norm = trial, trial_norm
        return False

    def solve_from_units(self) -> bool:
        """A second try. At 0 a limiter has its kink, and a diffusivity may vanish."""
        self.state = np.where(self._is_steady, self._layout.spread(self._layout.units), self.state)
        return self.solve()

    def measure_relaxation(self) -> None:
        """Find how far a uniform source moves each component. A singular one has no answer."""
        layout = self._layout
        fastest_rates = self._system.rate_bounds(self._t, self.state).sum(axis=0)
        if not np.isfinite(self._evaluate(self.state)):
            return
        for i in self._steady:
            source = layout.spread(np.arange(len(layout.components)) == i)
            self._residual.array_w[:] = self._weights * source
            response = self._solve_linear(1e-3)
            largest = np.inf if response is None else layout.maxima(np.abs(response))[i]
            if not largest * _SINGULAR * fastest_rates[i] < 1:
                self._refuse_singular(layout.names[i])
            self._system.relaxation_rates[i] = 1 / largest if largest else fastest_rates[i]

    def _is_rounding(self, update: np.ndarray) -> bool:
        changes = self._layout.maxima(np.abs(update))
        sizes = np.maximum(self._layout.maxima(np.abs(self.state)), self._layout.units)
        return bool(np.all(changes <= _LAST_UPDATE * sizes))

    def _evaluate(self, state: np.ndarray) -> float:
        """Take the residual of the steady rows, and return its norm."""
        self._trial.array_w[:] = state
        self._system.residual(self._t, self._trial, self._no_slope, self._weights, self._residual)
        self._residual.array[~self._is_steady] = 0
        return float(self._residual.norm())

    def _solve_linear(self, reduction: float) -> np.ndarray | None:
        """For the residual, in the state that was evaluated last. None if that fails."""
        preconditioner, ksp = self._preconditioner, self._ksp
        self._system.linearise(self._shift, self._weights)
        for _ in range(2):
            preconditioner.distrust()
            preconditioner.update(self._shift, lambda: self._is_steady)
            ksp.setTolerances(reduction)
            ksp.solve(self._residual, self._update)
            preconditioner.note_solve(self._shift, reduction)
            if ksp.getConvergedReason() > 0 and np.isfinite(self._update.norm()):
                return np.where(self._is_steady, self._update.array_r, 0)
            ksp.setTolerances(max_it=_MOST_KRYLOV_ITERATIONS)
        return None

    def _refuse_singular(self, name: str) -> None:
        kind = InputError if self._t == 0 else RunError
        raise kind(
            f"species.{name} is steady, but at t = {self._t:.9g} its equation is singular: nothing "
            f"fixes the level of {name}. Give it a boundary `value`, or a reaction that depends on "
            f"{name}, such as a decay."
        )
