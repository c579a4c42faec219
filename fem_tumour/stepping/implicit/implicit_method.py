"""What the implicit steppers share: Newton's method, backward differences, and their account of the mass."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_tumour.errors import InputError, RunError
from fem_tumour.stepping.implicit.newton import NOT_CONVERGED, Newton
from fem_tumour.stepping.implicit.petsc_options import Options
from fem_tumour.stepping.implicit.preconditioner import default_options
from fem_tumour.stepping.step_control.admissibility import Statistics
from fem_tumour.stepping.step_control.error_floors import ErrorFloors
from fem_tumour.stepping.step_control.scarcity import DEPTH
from fem_tumour.stepping.step_control.tolerances import Accuracy
from fem_tumour.stepping.stepper import Method, Problem

# Newton's method leaves noise in values that are not followed. It must leave the history before they are again.
_PATIENCE = 6

type Node = tuple[float, list[float]]
"""A time, and the masses supplied until then."""


def integrated(time: float, sources: Sequence[float], nodes: Sequence[Node]) -> list[float]:
    """The supplied masses at `time`, by the backward difference over these earlier nodes: the stepper's own formula."""
    times, masses = zip(*nodes)
    weights = []
    for node in times:
        weight = 1 / (time - node)
        for other in times:
            if other != node:
                weight *= (time - other) / (node - other)
        weights.append(weight)
    shift = sum(weights)
    return [
        (source + math.sumprod(weights, history)) / shift
        for source, history in zip(sources, zip(*masses))
    ]


class Implicit(Method):
    def __init__(
        self,
        problem: Problem,
        defaults: dict[str, Any],
        newton_share: float,
        accuracy: Accuracy | None = None,
    ) -> None:
        """`newton_share` is the default Newton tolerance over rtol. `accuracy` is one shared with another method."""
        super().__init__(problem)
        solver, self._comm = problem.solver, problem.operator.scheme.mesh.comm
        given = dict(solver.petsc or {})
        has_multipoint = problem.operator.scheme.multipoint is not None
        self._options = Options(
            default_options(given, self._comm.size, has_multipoint) | defaults, given
        )
        self._accuracy = accuracy or Accuracy(problem, self.watch.sizes)
        self._tolerance = solver.newton_tolerance or solver.relative_tolerance * newton_share
        self._newton = Newton(self, self._accuracy, self._options, self._tolerance)
        self._stages: list[tuple[float, Statistics]] = []
        """The solves of this attempt that converged, each with its time since the restart."""
        self._is_configured = False
        self._error_floors = ErrorFloors(self.operator.scheme.shape, self._comm, _PATIENCE)
        self._start = np.zeros(self.operator.scheme.shape)
        """The state from which the step under way began."""

    @property
    def state(self) -> np.ndarray:
        return self._newton.view(self._newton.solution)

    @property
    def work(self) -> dict[str, int]:
        newton = self._newton
        counts = {
            "newton_iterations": newton.iterations,
            "krylov_iterations": newton.preconditioner.iterations,
        }
        return super().work | counts | {"preconditioners": newton.preconditioner.refreshes}

    def close(self) -> None:
        self._newton.close()
        self._options.close()

    def restart(self, t: float, state: np.ndarray) -> None:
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

    def _try_options(self, t: float, state: np.ndarray) -> None:
        """PETSc reads some options only as it solves, so a step that is thrown away shows which are wrong or idle."""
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

    def _note_stage(self, time: float, statistics: Statistics, state: np.ndarray) -> None:
        """A solve has converged, for this time since the restart."""
        self._stages.append((time, statistics))
        self._note_floors(state, time)

    def _load(self, state: np.ndarray, rate: np.ndarray) -> float:
        self._newton.solution.array_w[:] = state.ravel()
        first = self._accuracy.begin(self.t, self.statistics, rate)
        self._start[:] = state
        self._error_floors.admit(state > DEPTH * np.array(self.watch.sizes))
        self._note_floors(state + first * rate, first)
        self._newton.reweigh(state, self.statistics, factor=0)
        self._newton.preconditioner.distrust()
        return first

    def _note_floors(self, state: np.ndarray, time: float) -> None:
        """Find the error floor of each value, for a step to this state at this time since the restart."""
        scarcity, newton = self._accuracy.scarcity, self._newton
        newton.has_floors = bool(scarcity.followed)
        if newton.has_floors:
            limits = scarcity.limits(self._accuracy.negligible(), time, time - self._clock)
            self._extremes = self._error_floors(limits, self._start, state, newton.floors)

    def _accept(self, supplied: list[float]) -> None:
        """The solution vector holds the last stage."""
        time, statistics = self._stages[-1]
        if self._newton.has_floors:
            self._accuracy.scarcity.note_step(
                self._origin + time, time - self._clock, self._extremes
            )
            self._error_floors.accept()
        if 0.0 in statistics.sources:
            statistics = self._conserved(statistics, supplied)
        if self.flaw is NOT_CONVERGED:
            self.flaw = None
        self._accuracy.follow(self.statistics, statistics)
        self.statistics, self.supplied = statistics, supplied

    def _conserved(self, statistics: Statistics, supplied: list[float]) -> Statistics:
        """Inexact solves lose a little mass. Where a species has no source, solve for its constant mode exactly.

        Only an error within Newton's tolerance is removed, so a flux that leaks still shows in the balance.
        """
        factors = np.ones(len(supplied))
        for i, (mass, sources) in enumerate(zip(statistics.mass, statistics.sources)):
            error = self.statistics.mass[i] + supplied[i] - self.supplied[i] - mass
            if sources == 0 and abs(error) < min(
                10 * self._tolerance * self._accuracy.mass_scale(i), 1e-3 * mass
            ):
                factors[i] += error / mass
        self._newton.solution.array.reshape(-1, len(factors))[:] *= factors
        return Statistics._make(
            [*(np.multiply(row, factors).tolist() for row in statistics[:3]), statistics.sources]
        )

    def _require_stage(self) -> None:
        if not self._stages:
            raise InputError(
                "solver.petsc: this nonlinear solver skips the convergence test. Use a Newton method."
            )
