"""Solves M s' = J s + ∂R/∂p for the sensitivities s = ∂y/∂p, behind the run's accepted steps.

The equations are linear, so a step of backward differences is one linear solve for each parameter.
The order is chosen for s itself. Where s needs shorter steps than y does, as when y is at rest, it
takes those, on the polynomial through the last states. Where it needs fewer, it joins some. The
run never notices any of this.
"""

import math

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.parameter_rates import ParameterRates
from fem_tumour.errors import RunError
from fem_tumour.simulation.sensitivity.linear_solver import LinearSolver
from fem_tumour.stepping.ode_system import System

_HIGHEST_ORDER = 5
_STATES_KEPT = 5
# The run's steps are also short for the sake of tiny values, which s is not judged on.
_MOST_JOINED = 3
# The error that a step may make in s, over the run's rtol.
_STEP_TOLERANCE = 20
# Values under this share of their species' highest are not solved for, or not judged in time.
_UNSOLVED = 1e-12
_UNJUDGED = 1e-2
# A sensitivity is small while a parameter's whole value would change y by under this share.
_SMALL = 0.1
# The far tail of a dose is not followed below this share of that.
_NEGLIGIBLE = 1e-6
# No step is shorter than this share of the run's. It passes over what is faster still.
_SHORTEST = 1e-5
# It gives up beyond so many steps of its own, and so many more for each step of the run.
_SPARE_STEPS = 5000
_STEPS_FOR_A_STEP = 20
# One over the length of a step that is too short to change any but the steady rows.
_INSTANT = 1e18


class Follower:
    """Every method is collective. States are flat, and sensitivities have a row for each parameter.

    Attributes:
        count: The number of parameters.

    Args:
        system: The equations, on an operator that the run does not use.
        rates: ∂R/∂p.
        shape: That of a state by cells.
        parameters: Their values.
        tolerance: The run's rtol.
        end: The run's last time.
    """

    def __init__(
        self,
        system: System,
        rates: ParameterRates,
        shape: tuple[int, int],
        parameters: np.ndarray,
        tolerance: float,
        end: float,
    ) -> None:
        self._system = system
        self._layout = layout = system.layout
        self._rates = rates
        self._shape = shape
        self.count = len(parameters)
        self._tolerance = tolerance
        self._end = end
        with np.errstate(divide="ignore"):
            self._small = _SMALL / abs(parameters)

        self._solver = LinearSolver(system)
        self._units = np.array(layout.units)
        self._mass = layout.spread([float(each.is_differential) for each in layout.components])
        self._has_steady = not layout.is_differential
        self._rate = np.empty(layout.size)
        # Newton's divided differences of s, at `_times`. The latest time is first.
        self._differences = np.zeros((_HIGHEST_ORDER + 2, self.count, layout.size))
        self._times: list[float] = []
        self._steps_left = _SPARE_STEPS

    def close(self) -> None:
        self._solver.close()

    def sensitivities(self) -> np.ndarray:
        """At the last time given. They are valid until the next."""
        self._catch_up()
        return self._differences[0]

    def restart(
        self, t: float, state: np.ndarray, sensitivities: np.ndarray, relaxation_rates: np.ndarray
    ) -> None:
        """Begin after a jump. The rows of steady species are solved for."""
        self._relaxation_rates = self._layout.spread(relaxation_rates)
        forcing = self._forcing(t, state, range(self.count))
        sensitivities = self._with_steady_rows(t, state, sensitivities, forcing)
        slopes = self._mass * self._rates_along(sensitivities, forcing)

        # The slope is the divided difference at a time that is listed twice.
        self._differences[:2] = sensitivities, slopes
        self._times = [t, t]
        self._states = [(t, state.copy())]
        self._order = 1
        self._proposal = math.inf
        self._solver.distrust()

        highest = self._highest(state)
        reach = _SMALL**2 * self._end * self._sizes(slopes, highest)
        negligible = _NEGLIGIBLE * np.minimum(self._small, 1)
        self._least_sizes = np.clip(reach, negligible, self._small)

    def slope(self, t: float, state: np.ndarray) -> np.ndarray:
        """y', also of the steady species."""
        if not self._has_steady:
            self._system.rate(t, state, self._rate)
            return self._rate.copy()
        by_time = self._forcing(t, state, range(self.count, self.count + 1))
        return self._with_steady_rows(t, state, self._rate[None], by_time)[0]

    def follow(self, t: float, state: np.ndarray) -> None:
        """Take a step that the run has accepted. It may be joined with the next."""
        dt = t - self._states[0][0]
        if dt <= 1e-13 * t:
            return
        self._states = [(t, state.copy()), *self._states[: _STATES_KEPT - 1]]
        self._steps_left += _STEPS_FOR_A_STEP
        behind = sum(time > self._times[0] for time, _ in self._states)
        has_room = t + dt - self._times[0] < self._proposal < math.inf
        if behind >= _MOST_JOINED or not has_room:
            self._catch_up()

    def _catch_up(self) -> None:
        t = self._states[0][0]
        shortest = max(_SHORTEST * (t - self._times[0]), 1e-13 * t)
        while (remaining := t - self._times[0]) > 0:
            self._steps_left -= 1
            if self._steps_left < 0:
                raise RunError(f"the derivatives change too fast to be followed past t = {t:.6g}.")
            steps = math.ceil(remaining / max(self._proposal, shortest) - 1e-9)
            if steps <= 1:
                self._attempt(t, self._states[0][1], must_stand=self._proposal <= shortest)
            else:
                between = self._times[0] + remaining / steps
                self._attempt(between, self._state_at(between), self._proposal <= shortest)

    def _attempt(self, t: float, state: np.ndarray, must_stand: bool) -> None:
        """Step to t, or else shorten the proposal."""
        order, differences = self._order, self._differences
        distances = [t - time for time in self._times]

        # Newton's basis at t, its slope, and the shift of each order.
        basis, slopes, shifts = [1.0], [0.0], [0.0]
        for distance in distances:
            slopes.append(slopes[-1] * distance + basis[-1])
            basis.append(basis[-1] * distance)
            shifts.append(shifts[-1] + 1 / distance)
        shift = shifts[order]
        terms = order + 1
        combinations = [basis[:terms], [shift * b - s for b, s in zip(basis[:terms], slopes)]]
        guess, known = (np.array(combinations) @ differences[:terms].reshape(terms, -1)).reshape(
            2, self.count, -1
        )
        if self._has_steady:
            known *= self._mass
        known += self._forcing(t, state, range(self.count))

        highest = self._highest(state)
        sizes = self._sizes(guess, highest)
        found = self._solve(shift, guess, known, state, highest, sizes)
        if found is None:
            if must_stand:
                raise RunError(f"the derivatives have no finite value past t = {t:.9g}.")
            self._proposal = distances[0] / 4
            return

        # What each order would have missed, from the divided differences with the new value.
        count = min(len(distances), order + 2, _HIGHEST_ORDER + 1)
        new = np.empty((count + 1, *found.shape))
        new[0] = found
        for j in range(count):
            np.subtract(new[j], differences[j], out=new[j + 1])
            new[j + 1] /= distances[j]
        orders = range(max(order - 1, 1), count)
        norms = self._norms(new[orders.start + 1 :], found, state, highest, sizes)
        errors = {j: norm * basis[j] / shifts[j] for j, norm in zip(orders, norms)}

        is_accepted = errors[order] <= 1 or must_stand
        growth = {j: (error + 1e-30) ** (-1 / (j + 1)) for j, error in errors.items()}
        if is_accepted:
            self._order = min(errors, key=errors.__getitem__)
            self._proposal = distances[0] * min(max(0.9 * growth[self._order], 0.5), 10)
            differences[: count + 1] = new
            self._times = [t, *self._times[:count]]
        else:
            self._order = min((j for j in errors if j <= order), key=errors.__getitem__)
            self._proposal = distances[0] * min(max(0.8 * growth[self._order], 0.1), 0.8)

    def _solve(
        self,
        shift: float,
        guess: np.ndarray,
        known: np.ndarray,
        state: np.ndarray,
        highest: np.ndarray,
        sizes: np.ndarray,
    ) -> np.ndarray | None:
        """(shift M - J) s = known. As in the run, a cell that holds little is solved as well."""
        solver = self._solver
        divisors = np.where(sizes > 0, sizes, np.inf)[:, None]
        scales = (abs(guess) / divisors).max(axis=0) + abs(state) + _UNSOLVED * highest
        np.divide(1, scales, out=solver.weights)
        if self._has_steady:
            solver.weights *= np.where(self._mass, 1, shift / self._relaxation_rates)
        solver.linearise(shift)

        allowed = self._tolerance * shift * math.sqrt(self._layout.global_size)
        for row, given, size in zip(guess, known * solver.weights, sizes.tolist()):
            given -= solver.times(row)
            correction = solver.solve(given, allowed * size)
            if correction is None:
                return None
            row += correction
        return guess

    def _norms(
        self,
        errors: np.ndarray,
        found: np.ndarray,
        state: np.ndarray,
        highest: np.ndarray,
        sizes: np.ndarray,
    ) -> list[float]:
        """For each of some errors in s: the worst parameter's, over the tolerance."""
        sizes = np.maximum(sizes, self._least_sizes)[:, None]
        scales = sizes * (abs(state) + _UNJUDGED * highest) + abs(found) + 1e-300
        relative = errors * (self._mass / scales)
        with np.errstate(over="ignore"):
            squares = np.einsum("epn,epn->ep", relative, relative)
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, squares, MPI.SUM)
        tolerance = _STEP_TOLERANCE * self._tolerance
        return [
            math.sqrt(max(row) / self._layout.global_size) / tolerance for row in squares.tolist()
        ]

    def _highest(self, state: np.ndarray) -> np.ndarray:
        """For each value, the largest of its species, or the species' unit if it is absent."""
        species = self._shape[1]
        own = np.array([abs(state[i::species]).max(initial=0) for i in range(species)])
        highest = self._largest(own)
        highest = np.where(highest > 1e-250, highest, self._units)
        return highest if species == 1 else self._layout.spread(highest)

    def _sizes(self, sensitivities: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """For each parameter, its largest effect on a species, as a share of that species."""
        return self._largest((abs(sensitivities) / highest).max(axis=1, initial=0))

    def _largest(self, own: np.ndarray) -> np.ndarray:
        if self._layout.comm.size > 1:
            self._layout.comm.Allreduce(MPI.IN_PLACE, own, MPI.MAX)
        return own

    def _state_at(self, t: float) -> np.ndarray:
        times = [time for time, _ in self._states]
        state = np.zeros(self._layout.size)
        for time, known in self._states:
            others = (other for other in times if other != time)
            state += math.prod((t - other) / (time - other) for other in others) * known
        return state

    def _forcing(self, t: float, state: np.ndarray, directions: range) -> np.ndarray:
        """∂R/∂p. The system is left in this state."""
        rates = self._rates(t, state.reshape(self._shape), directions)
        self._system.rate(t, state, self._rate)
        return rates.reshape(len(directions), -1)

    def _rates_along(self, changes: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """J s + ∂R/∂p, in the system's last state."""
        self._solver.weights[:] = 1
        self._solver.linearise(0.0)
        return np.array([row - self._solver.times(change) for change, row in zip(changes, forcing)])

    def _with_steady_rows(
        self, t: float, state: np.ndarray, changes: np.ndarray, forcing: np.ndarray
    ) -> np.ndarray:
        """The changes under which the steady equations go on holding, given those of the rest."""
        if not self._has_steady:
            return changes
        changes = changes * self._mass
        imbalances = self._rates_along(changes, forcing) * (1 - self._mass)

        solver = self._solver
        fastest = np.nan_to_num(self._system.rate_bounds(t, state), posinf=0).max()
        shift = _INSTANT * max(float(fastest), 1.0)
        self._system.rate(t, state, self._rate)
        rates = np.where(self._mass, shift, self._relaxation_rates)
        solver.weights[:] = 1 / (rates * self._highest(state))
        solver.linearise(shift)
        solver.distrust()
        for change, imbalance in zip(changes, imbalances):
            found = solver.solve(solver.weights * imbalance, allowed=0)
            if found is None:
                raise RunError(f"the steady species have no derivatives at t = {t:.9g}.")
            change += found * (1 - self._mass)
        return changes
