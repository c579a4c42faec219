"""One whole solution on one mesh of the ladder, which steps through the case's jumps by itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.simulation.accuracy.ladder import Field
from fem_tumour.simulation.conditions import ConditionHistory
from fem_tumour.simulation.observers.balance_keeper import BalanceKeeper
from fem_tumour.simulation.preparation import Prepared
from fem_tumour.simulation.solution import Solution
from fem_tumour.simulation.timeline import Stop
from fem_tumour.stepping.statistics import Statistics


@dataclass(frozen=True, eq=False)
class TrackState:
    """All from which a track can go on.

    Attributes:
        prepared: The case on the track's mesh.
        state: (own cells, species).
        ceilings: That of each species that has one.
        balance: None at the very start, where the events at t = 0 are still to come.
        conditions: Each track meets the events' conditions at its own times.
    """

    prepared: Prepared
    state: np.ndarray
    ceilings: dict[int, float]
    balance: MassBalance | None
    conditions: ConditionHistory = ConditionHistory()

    def field(self) -> Field:
        """Collective."""
        means = self.prepared.scheme.sampling.to_means(self.state, self.ceilings)
        return Field(self.prepared.mesh, means, self.ceilings)


class Track:
    """Every method is collective.

    Attributes:
        solution: Its stepper and its state.
        residuals: Those of the last step before the last frame.
    """

    def __init__(self, t: float, start: TrackState, rtol: float) -> None:
        case = start.prepared.case
        case = replace(case, solver=replace(case.solver, rtol=rtol))
        prepared = replace(start.prepared, case=case, start=start.state)
        prepared.scheme.coefficients.set_ceilings(start.ceilings)

        self.solution = Solution(prepared)
        self.solution.restart(t, start.state)
        self.residuals: list[float] | None = None
        self._balance = BalanceKeeper(self.solution, start.balance)
        self.solution.conditions.history = start.conditions
        # The move to another mesh may have turned a condition true.
        self._arrive_at(prepared.timeline.stops[0] if start.balance is None else Stop(t))

    def statistics(self, *, finds_peaks: bool) -> Statistics:
        """The stepper's. With `finds_peaks`, the highest values may lie between the centroids."""
        statistics = self.solution.stepper.statistics
        scheme = self.solution.prepared.scheme
        peaks = scheme.sampling.peaks(self.solution.state) if finds_peaks else None
        if peaks is None:
            return statistics
        for species, ceiling in scheme.coefficients.ceilings.items():
            peaks[species] = min(peaks[species], max(ceiling, statistics.highest[species]))
        return statistics._replace(highest=peaks)

    def now(self) -> TrackState:
        prepared = self.solution.prepared
        ceilings = prepared.scheme.coefficients.ceilings
        state, history = self.solution.state.copy(), self.solution.condition_history
        return TrackState(prepared, state, ceilings, self._balance.current(), history)

    def steps_to(
        self, t: float, *, takes_residuals: bool = False, may_stop_from: float = math.inf
    ) -> Iterator[None]:
        """Yields after each step. The events at t have acted when it ends.

        It ends sooner if a condition has stopped the run, though not before `may_stop_from`.
        """
        solution = self.solution
        stepper = solution.stepper
        timeline = solution.prepared.timeline
        jumps = [stop for stop in timeline.after(stepper.t) if stop.jumps and stop.t <= t]
        if not jumps or jumps[-1].t < t:
            jumps.append(Stop(t))

        for stop in jumps:
            before_last_step = None
            while stepper.t < stop.t:
                if takes_residuals and stop.t == t and stepper.may_reach(t):
                    before_last_step = solution.state.copy()
                self._step(stop)
                yield
                if solution.has_stopped and may_stop_from <= stepper.t < stop.t:
                    self.residuals = None
                    return
            self.residuals = solution.residuals(before_last_step)
            self._arrive_at(stop)
            if solution.has_stopped and stepper.t >= may_stop_from:
                return

    def stop_as(self, finest: "Track") -> None:
        """Let the event that has stopped that track act here too, if it has not yet."""
        if not self.solution.has_stopped:
            self.solution.conditions.crossed = finest.solution.stopping_events
            self._arrive_at(Stop(self.solution.stepper.t))

    def close(self) -> None:
        self.solution.close()

    def _step(self, stop: Stop) -> None:
        solution = self.solution
        if solution.step(stop.t):
            self._balance.note(solution.stepper.statistics)
        else:
            with self._balance.across_restart():
                solution.rewind()
        if solution.conditions.crossed and solution.stepper.t < stop.t:
            self._arrive_at(stop)

    def _arrive_at(self, stop: Stop) -> None:
        for jump in self.solution.jumps_at(stop):
            state = self.solution.state_after_events(jump)
            with self._balance.across_restart():
                self.solution.restart(jump.t, state)
