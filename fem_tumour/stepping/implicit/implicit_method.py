"""What the implicit methods share: Newton's method, the error floors, and the exact total mass."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError, RunError
from fem_tumour.stepping.implicit.newton import NOT_CONVERGED, Newton
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import default_options
from fem_tumour.stepping.implicit.steady_rows import with_steady_rows_solved
from fem_tumour.stepping.method import Method
from fem_tumour.stepping.problem import Problem
from fem_tumour.stepping.settings import PetscValue
from fem_tumour.stepping.statistics import Statistics
from fem_tumour.stepping.step_control.error_floors import ErrorFloors
from fem_tumour.stepping.step_control.scarcity import DEPTH, TINY_STEP
from fem_tumour.stepping.step_control.tolerances import Tolerances

# Newton's method leaves noise in values that are not followed. It takes so many steps to leave the
# history, and only then are they followed again.
_PATIENCE = 6
# A component that has reached this share of its ceiling could be scaled over it.
_NEAR_CEILING = 0.99


class Solve(NamedTuple):
    """One that converged, for this time since the restart."""

    time: float
    statistics: Statistics


class ImplicitMethod(Method):
    def __init__(
        self,
        problem: Problem,
        defaults: Mapping[str, PetscValue],
        newton_share: float,
        tolerances: Tolerances | None = None,
    ) -> None:
        """Collective.

        Args:
            problem: What to solve.
            defaults: The method's own PETSc options, which the user's replace.
            newton_share: The default tolerance of Newton's method, over rtol.
            tolerances: Those shared with another method, if there is one.
        """
        super().__init__(problem)
        solver, layout = problem.solver, self.system.layout
        given = dict(solver.petsc or {})
        self._comm = layout.comm
        self._options = Options({**default_options(given, self.system), **defaults}, given)
        self._is_configured = False

        self._tolerances = tolerances or Tolerances(problem)
        self._error_floors = ErrorFloors(layout, _PATIENCE)
        self._newton_tolerance = solver.newton_tolerance or solver.relative_tolerance * newton_share
        self._newton = Newton(self, self._tolerances, self._options, self._newton_tolerance)

        # The state from which the step under way began, and the solves of this attempt.
        self._start = np.zeros(layout.size)
        self._solves: list[Solve] = []

    @property
    def state(self) -> np.ndarray:
        return self._newton.solution.array_r

    @property
    def work(self) -> dict[str, int]:
        return super().work | {
            "newton_iterations": self._newton.iterations,
            "krylov_iterations": self._newton.preconditioner.iterations,
            "preconditioners": self._newton.preconditioner.refreshes,
        }

    def close(self) -> None:
        self._newton.close()
        self._options.close()

    def restart(self, t: float, state: np.ndarray) -> None:
        if not self.system.layout.is_differential:
            state = with_steady_rows_solved(self.system, t, state)
            self._check_steady_state(t, state)
        if not self._is_configured:
            self._is_configured = True
            with self._options.blamed():
                self._configure()
                if self._options.given:
                    self._try_options(t, state)
        super().restart(t, state)

    @abstractmethod
    def _configure(self) -> None:
        """Let PETSc read its options."""

    def _check_steady_state(self, t: float, state: np.ndarray) -> None:
        """No shorter step can mend a steady component that is negative."""
        found = self.admissibility.statistics(state)
        if rejection := self.admissibility.rejection(t, found, found, lambda: state):
            self.t = t
            self._give_up(self.admissibility.with_blame(rejection, state))

    def _try_options(self, t: float, state: np.ndarray) -> None:
        """Throw a step away to find wrong or idle options. PETSc reads some only as it solves."""
        steps = self.steps
        super().restart(t, state)
        try:
            self.step(t + min(self.proposal, self.problem.end))
        except RunError:
            # The real first step fails in the same way, and leaves a folder that says so.
            return
        self.steps = steps
        if self._newton.iterations:
            self._options.refuse_unused(self._comm)

    def _load(self, state: np.ndarray, rate: np.ndarray) -> float:
        """Take the state of a restart, and return a first step to try."""
        layout = self.system.layout
        self._newton.solution.array_w[:] = state
        self._start[:] = state
        self._tolerances.note_state(self.t, lambda: state)
        first_step = self._tolerances.begin(self.t, self.statistics, rate)

        self._error_floors.admit(state > DEPTH * layout.spread(layout.units))
        self._find_floors(state + first_step * rate, first_step)
        self._newton.reweigh(state, self.statistics, factor=0)
        self._newton.preconditioner.distrust()
        return first_step

    def _note_solve(self, time: float, statistics: Statistics, state: np.ndarray) -> None:
        """A solve has converged, for this time since the restart."""
        self._solves.append(Solve(time, statistics))
        self._find_floors(state, time)

    def _last_solve(self) -> Solve:
        if not self._solves:
            raise InputError(
                "solver.petsc: this nonlinear solver skips the convergence test. "
                "Use a Newton method."
            )
        return self._solves[-1]

    def _find_floors(self, state: np.ndarray, time: float) -> None:
        """Those of a step to this state, at this time since the restart."""
        scarcity = self._tolerances.scarcity
        if not scarcity.followed:
            self._newton.floors = None
            return
        dt = time - self._elapsed
        limits = scarcity.limits(self._tolerances.negligible(), dt, follows=dt > TINY_STEP * time)
        self._error_floors.find(limits, self._start, state)
        self._newton.floors = self._error_floors.floors

    def _accept(self, supplied: list[float]) -> None:
        """Take the last solve, which the solution vector holds, as the end of the step."""
        time, after = self._last_solve()
        scarcity = self._tolerances.scarcity
        if self._newton.floors is not None:
            dt = time - self._elapsed
            scarcity.note_step(self._restarted_at + time, dt, self._error_floors.extremes)
            self._error_floors.accept()
        if self._newton.takes_short_solves:
            after = self._without_excess_masses(after)
        if 0.0 in after.sources:
            after = self._conserve_mass(after, supplied)
        if self.rejection is NOT_CONVERGED:
            self.rejection = None

        scarcity.choose_followed(after)
        self._tolerances.note_state(self._restarted_at + time, lambda: self.state)
        self._tolerances.follow(self.statistics, after)
        self.statistics = after
        self.supplied = supplied

    def _without_excess_masses(self, after: Statistics) -> Statistics:
        """Take out the mass that a short solve has made. That can have one sign for many steps."""
        components, ceilings = self.system.layout.components, self.system.ceilings
        allowed = 10 * self._newton_tolerance * self._tolerances.departure
        factors = np.ones(len(components))
        for i, excess in enumerate(self._newton.excess_masses()):
            has_room = after.highest[i] < _NEAR_CEILING * ceilings.get(i, math.inf)
            if has_room and not components[i].is_signed and abs(excess) < allowed * after.mass[i]:
                factors[i] -= excess / after.mass[i]
        return self._scaled(after, factors)

    def _conserve_mass(self, after: Statistics, supplied: list[float]) -> Statistics:
        """Where a component has no source, solve for its total exactly.

        Inexact solves lose a little mass. Only an error within Newton's tolerance is removed, so a
        flux that leaks still shows in the balance.
        """
        layout = self.system.layout
        factors = np.ones(len(supplied))
        for i, component in enumerate(layout.components):
            if after.sources[i] != 0 or not component.is_differential:
                continue
            mass = after.mass[i]
            error = self.statistics.mass[i] + supplied[i] - self.supplied[i] - mass
            allowed = 10 * self._newton_tolerance * self._tolerances.mass_scale(i)
            # Where signs cancel in a mass, a share of it is far less than that share of the values.
            has_both_signs = component.is_signed and after.lowest[i] < 0
            share = self._newton_tolerance if has_both_signs else 1e-3
            if abs(error) < min(allowed, share * mass):
                factors[i] += error / mass
        return self._scaled(after, factors)

    def _scaled(self, after: Statistics, factors: np.ndarray) -> Statistics:
        """Multiply each component of the solution by its factor."""
        for column, factor in zip(self.system.layout.columns(self._newton.solution.array), factors):
            if factor != 1:
                column *= factor
        lowest, highest, masses = (factors * after[:3]).tolist()
        return Statistics(lowest, highest, masses, after.sources)
