"""The mass balance over a run, and the lowest value that each species has had.

These are the paper's diagnostics (3.8)-(3.10) and (3.13), with boundaries and events counted too.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy

from fem_tumour.diagnostics.balance import MassBalance
from fem_tumour.simulation.solution import Solution
from fem_tumour.stepping.statistics import Statistics


class BalanceKeeper:
    """The stepper counts the mass supplied since its last restart. This keeps all from before."""

    def __init__(self, solution: Solution, before: MassBalance | None) -> None:
        """`before` is the balance up to the stepper's last restart, if the run began earlier."""
        self._solution = solution
        self._species = list(solution.prepared.case.model.species.values())
        self._signed = [i for i, species in enumerate(self._species) if species.signed]
        self._until_restart = copy(before) or MassBalance.opened(solution.stepper.statistics)

    @property
    def lowest(self) -> list[float]:
        """The lowest value of each species over all accepted steps."""
        return self._until_restart.lowest

    def note(self, statistics: Statistics) -> None:
        """Take in the extremes after a step."""
        self._until_restart.note(statistics)
        # The mass of a signed species may be 0 however large its values are.
        largest = self._until_restart.largest
        for i in self._signed:
            size = max(statistics.highest[i], -statistics.lowest[i])
            largest[i] = max(largest[i], size * self._solution.prepared.measure)

    def current(self) -> MassBalance:
        """The balance at the stepper's time.

        A steady species stores nothing, so its sources must cancel at each instant.
        """
        stepper = self._solution.stepper
        balance = self._until_restart.credited(stepper.supplied)
        for i, species in enumerate(self._species):
            if species.steady:
                balance.expected[i] = stepper.statistics.mass[i] + stepper.statistics.sources[i]
        return balance

    @contextmanager
    def across_restart(self) -> Iterator[None]:
        """Take over the stepper's count before the body restarts it. Credit what events change."""
        masses_before = self._solution.stepper.statistics.mass
        self._until_restart = self.current()
        yield
        statistics = self._solution.stepper.statistics
        changes = [after - before for after, before in zip(statistics.mass, masses_before)]
        self._until_restart = self._until_restart.credited(changes)
        self.note(statistics)

    def by_species(self) -> dict[str, dict[str, float]]:
        """Each one's `min`, `max`, `mass` and `balance` now. It needs no other rank."""
        statistics = self._solution.stepper.statistics
        balances = self.current().balances(statistics)
        return {
            name: {
                "min": statistics.lowest[i],
                "max": statistics.highest[i],
                "mass": statistics.mass[i],
                "balance": balances[i],
            }
            for i, name in enumerate(self._solution.shown_species)
        }
