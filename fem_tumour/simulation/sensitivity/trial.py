"""One run with its sensitivities, from stop to stop. It has no observers, and saves nothing."""

from collections.abc import Callable, Iterator

import numpy as np

from fem_tumour.discretisation.level_shares import LevelShares
from fem_tumour.discretisation.parameter_rates import ParameterRates
from fem_tumour.discretisation.trial_values import TrialValues
from fem_tumour.errors import RunError
from fem_tumour.model.terms.equation import index_of
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.sensitivity.changing_state import ChangingState
from fem_tumour.simulation.sensitivity.follower import Follower
from fem_tumour.simulation.sensitivity.jumps import (
    Delays,
    changes_after_events,
    changes_of_state,
    start_with_changes,
)
from fem_tumour.simulation.sensitivity.observations import highest_of
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.timeline import Stop


class Trial:
    """The values alone. Every method is collective.

    Args:
        prepared: The case, with the trial's parameters.
        level_shares: Gives those of the mesh.
        most_steps: Beyond so many it is given up.
    """

    def __init__(
        self, prepared: Prepared, level_shares: Callable[[], LevelShares], most_steps: int
    ) -> None:
        self._prepared = prepared
        self._level_shares = level_shares
        self._most_steps = most_steps
        self._directions: list[TrialValues] = []
        self._solution = Solution(prepared)
        self.steps = 0

    def close(self) -> None:
        self._solution.close()

    def frames(self) -> Iterator[ChangingState]:
        """The state at each time that the case saves, after any events there."""
        solution = self._solution
        self._begin()
        for stop in solution.stops:
            while True:
                self._step_to(stop)
                for jump in solution.jumps_at(stop):
                    self._jump(jump)
                if solution.stepper.t >= stop.t or solution.has_stopped:
                    break
            if stop.saves and solution.stepper.t >= stop.t:
                yield self._changing(self._sensitivities())
            if solution.has_stopped:
                return

    def _step_to(self, stop: Stop) -> None:
        solution = self._solution
        while solution.is_short_of(stop):
            self.steps += 1
            if self.steps > self._most_steps:
                raise RunError(
                    f"the trial has reached only t = {solution.stepper.t:.6g} in "
                    f"{self._most_steps:,} steps."
                )
            if solution.step(stop.t):
                self._follow()
            else:
                solution.rewind()

    def _changing(self, changes: np.ndarray, delays: np.ndarray | None = None) -> ChangingState:
        solution, scheme = self._solution, self._prepared.scheme
        return ChangingState(
            scheme,
            self._level_shares,
            self._directions,
            solution.state,
            changes.reshape(len(changes), *scheme.shape),
            solution.stepper.t,
            delays,
        )

    def _sensitivities(self) -> np.ndarray:
        return np.empty((0, self._solution.state.size))

    def _begin(self) -> None:
        self._solution.begin()

    def _follow(self) -> None:
        """A step has been accepted."""

    def _jump(self, stop: Stop) -> None:
        self._solution.restart(stop.t, self._solution.state_after_events(stop))


class TrialWithDerivatives(Trial):
    """The same run, step for step, with a follower behind it.

    At a jump whose time τ moves, s + y' ∂τ/∂p is the derivative of the state at the jump itself.
    Events act on that, and y' ∂τ/∂p is then taken off again, with the y' of the far side.
    """

    def __init__(
        self,
        prepared: Prepared,
        level_shares: Callable[[], LevelShares],
        most_steps: int,
        rates: ParameterRates,
        follower: Follower,
    ) -> None:
        super().__init__(prepared, level_shares, most_steps)
        scheme = prepared.scheme
        count = follower.count
        self._rates = rates
        self._follower = follower
        self._directions = [TrialValues(scheme.values, scheme.model, k) for k in range(count + 1)]
        self._delays = Delays(scheme.model, count)
        self._last_jump = 0.0, np.zeros(count)

    def _sensitivities(self) -> np.ndarray:
        return self._follower.sensitivities()

    def _begin(self) -> None:
        prepared = self._prepared
        self._delays.check_start()
        super()._begin()
        self._rates.begin(self._directions)
        start = start_with_changes(prepared.case, prepared.scheme, self._directions[:-1])
        coefficients = prepared.scheme.coefficients
        as_written = {
            i: coefficients.value_of(index_of(each.ceiling.value))
            for i, each in enumerate(prepared.scheme.terms.species)
            if each.ceiling is not None
        }
        self._note_ceilings(as_written, start[0], start[1:])
        self._restart(changes_of_state(prepared.scheme, start, self._rates.ceiling_changes))

    def _follow(self) -> None:
        stepper = self._solution.stepper
        self._follower.follow(stepper.t, stepper.state)

    def _jump(self, stop: Stop) -> None:
        follower, stepper = self._follower, self._solution.stepper
        delays = self._delays_of(stop)
        self._last_jump = stop.t, delays

        changes = follower.sensitivities().copy()
        if delays.any():
            changes += np.outer(delays, self._slope())
        solver = self._prepared.case.solver
        changes = changes_after_events(self._changing(changes, delays), solver, stop)

        ceilings = self._prepared.scheme.coefficients.ceilings
        super()._jump(stop)
        self._note_ceilings(ceilings, self._solution.state, changes)
        changes = changes.reshape(len(delays), stepper.state.size)
        self._restart(changes - np.outer(delays, self._slope()) if delays.any() else changes)

    def _delays_of(self, stop: Stop) -> np.ndarray:
        if stop.crossed:
            count = len(self._directions)
            along_run = np.vstack([self._follower.sensitivities(), self._slope()])
            return self._delays.of_crossing(stop, self._changing(along_run, np.eye(count)[-1]))
        events = self._prepared.case.model.events
        if not any(events[number].when for number in stop.events):
            return self._delays.of_stop(stop)
        # Another jump has made the condition true, or it holds from the start.
        t, delays = self._last_jump
        return delays if t == stop.t else np.zeros_like(delays)

    def _slope(self) -> np.ndarray:
        stepper = self._solution.stepper
        return self._follower.slope(stepper.t, stepper.state.copy())

    def _restart(self, changes: np.ndarray) -> None:
        stepper = self._solution.stepper
        changes = changes.reshape(len(changes), stepper.state.size)
        state = stepper.state.copy()
        self._follower.restart(stepper.t, state, changes, stepper.system.relaxation_rates)

    def _note_ceilings(
        self, before: dict[int, float], state: np.ndarray, changes: np.ndarray
    ) -> None:
        """A ceiling that has risen to the highest value changes as that does."""
        scheme = self._prepared.scheme
        for i, ceiling in scheme.coefficients.ceilings.items():
            if ceiling > before[i]:
                field = np.vstack([state[:, i], changes[:, :, i]])
                highest, *change = highest_of(scheme.mesh, field)
                # Otherwise it stands at a boundary value, and is left as it is.
                if highest >= ceiling * (1 - 1e-12):
                    self._rates.raise_ceiling(i, np.array(change))
