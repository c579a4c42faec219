"""Looks at states across all ranks: their extremes and masses, and whether one can be accepted."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.operator import Operator

# The share by which an error in time may lift a species over its ceiling.
_OVERSHOOT = 1e-7
# Beyond this, squares overflow.
HUGE = 1e150
# A ratio whose divisor is absent is worked out with a trace of it, and then gives a rate beyond this.
_OVER_NOTHING = 1e80


class Statistics(NamedTuple):
    """One number for each species. These are lists because NumPy is slower on so few."""

    lowest: list[float]
    highest: list[float]
    mass: list[float]
    sources: list[float]
    """What reactions and boundaries add to the mass."""


@dataclass(frozen=True)
class Flaw:
    """Why a step was rejected."""

    cause: str
    remedy: str


@dataclass(frozen=True)
class Dip(Flaw):
    """A species fell below zero in a step to the time t."""

    t: float
    species: int
    cell: int | None
    """The lowest cell, on the rank that holds it."""


class Watch:
    """Every method is collective."""

    def __init__(self, operator: Operator, positivity_tolerance: float) -> None:
        self._operator, scheme = operator, operator.scheme
        self._mesh, self._names = scheme.mesh, list(scheme.model.species)
        self._comm = scheme.mesh.comm if scheme.mesh.comm.size > 1 else None
        self.sizes = [scheme.model.size_of(name) for name in self._names]
        self.floors = [-positivity_tolerance * size for size in self.sizes]
        self._lids: list[tuple[int, float]] = []

    def statistics(self, state: np.ndarray) -> Statistics:
        """The sources are those of the state that the operator saw last."""
        return self.combined(self._operator.statistics(state), self._operator.sources)

    def combined(self, local: np.ndarray, sources: np.ndarray) -> Statistics:
        """A statistics from each rank's own, in the layout of `Operator.statistics`."""
        if self._comm is not None:
            local = np.vstack([local, sources])
            self._comm.Allreduce(MPI.IN_PLACE, local[:2], MPI.MAX)
            self._comm.Allreduce(MPI.IN_PLACE, local[2:], MPI.SUM)
            local, sources = local[:3], local[3]
        negated, highest, mass = local.tolist()
        return Statistics([-value for value in negated], highest, mass, sources.tolist())

    def note_ceilings(self) -> None:
        ceilings = self._operator.scheme.coefficients.ceilings
        self._lids = [(i, level + _OVERSHOOT * abs(level)) for i, level in ceilings.items()]

    def flaw(
        self, t: float, before: Statistics, after: Statistics, state: Callable[[], np.ndarray]
    ) -> Flaw | None:
        """What is wrong with the state after a step, if anything."""
        for i, (lowest, highest, mass, _) in enumerate(zip(*after)):
            if not (highest < HUGE and math.isfinite(mass)):
                return self.blow_up(state(), i)
            if lowest < self.floors[i]:
                return self.negative(t, state(), i)
        for i, lid in self._lids:
            if before.highest[i] <= lid < after.highest[i] and not self._is_driven_up(
                t, state(), i
            ):
                place = self.place_of_largest(state()[:, i])
                return Flaw(
                    f"{self._names[i]} overshoots its ceiling at {place}", "Tighten solver.rtol"
                )
        return None

    def negative(self, t: float, state: np.ndarray, species: int) -> Dip:
        own_rank = self._mesh.comm.rank
        rank, cell, place = self._at_largest(
            -state[:, species], lambda i: (own_rank, i, self._mesh.describe(i))
        )
        name = self._names[species]
        remedy = (
            f"The model's own rate at {name} = 0 is not negative there, so this is an error of the solver. "
            "Tighten solver.rtol, or raise solver.positivity_tolerance"
        )
        return Dip(
            f"{name} goes negative at {place}",
            remedy,
            t,
            species,
            cell if rank == own_rank else None,
        )

    def explained(self, flaw: Flaw, accepted: np.ndarray) -> Flaw:
        """The flaw, with the model blamed for a dip if it does take from the emptied cell in the last good state."""
        if not isinstance(flaw, Dip):
            return flaw
        state, rate = np.maximum(accepted, 0), np.empty_like(accepted)
        if flaw.cell is not None:
            state[flaw.cell, flaw.species] = 0
        self._operator.rate(flaw.t, state, rate)
        at_zero = self._mesh.comm.allreduce(
            0.0 if flaw.cell is None else float(rate[flaw.cell, flaw.species])
        )
        if not at_zero < 0:
            return flaw
        name = self._names[flaw.species]
        remedy = (
            f"The model's own rate at {name} = 0 is {at_zero:.3g} there. Look for a reaction or boundary that takes "
            f"{name} from where there is none, or a negative diffusivity"
        )
        return Flaw(flaw.cause, remedy)

    def blow_up(self, state: np.ndarray, species: int) -> Flaw:
        name, place = self._names[species], self.place_of_largest(state[:, species])
        return Flaw(
            f"{name} blows up at {place}",
            f"Check the reaction of {name}, and that its taxis has a limit",
        )

    def undefined(self, rate: np.ndarray) -> Flaw | None:
        is_undefined = ~(np.abs(rate) < _OVER_NOTHING)
        bad = self._mesh.comm.allreduce(is_undefined.sum(axis=0))
        if not bad.any():
            return None
        species = int(np.argmax(bad > 0))
        place = self.place_of_largest(1.0 * is_undefined[:, species])
        return Flaw(
            f"the rate of change of {self._names[species]} is not a finite number at {place}",
            "Look for a division by zero or a logarithm of zero in its terms",
        )

    def place_of_largest(self, values: np.ndarray) -> str:
        return self._at_largest(values, self._mesh.describe)

    def _at_largest[T](self, values: np.ndarray, read: Callable[[int], T]) -> T:
        cell = int(np.argmax(values)) if len(values) else None
        found = [] if cell is None else [(np.nan_to_num(values[cell], nan=np.inf), read(cell))]
        return max(self._mesh.comm.allreduce(found), key=lambda entry: entry[0])[1]

    def _is_driven_up(self, t: float, state: np.ndarray, species: int) -> bool:
        """Whether the highest cell still rises. Then its reaction lifts it, which a ceiling allows."""
        rate = np.empty_like(state)
        self._operator.rate(t, state, rate)
        return self._at_largest(state[:, species], lambda cell: rate[cell, species] > 0)
