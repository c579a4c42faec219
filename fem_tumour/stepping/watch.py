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


class Survey(NamedTuple):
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


class Watch:
    """Every method is collective."""

    def __init__(self, operator: Operator, positivity_tolerance: float) -> None:
        self._operator, scheme = operator, operator.scheme
        self._mesh, self._names = scheme.mesh, list(scheme.model.species)
        self._comm = scheme.mesh.comm if scheme.mesh.comm.size > 1 else None
        self.sizes = [scheme.model.size_of(name) for name in self._names]
        self.floors = [-positivity_tolerance * size for size in self.sizes]
        self._lids: list[tuple[int, float]] = []

    def survey(self, state: np.ndarray) -> Survey:
        """The sources are those of the state that the operator saw last."""
        return self.combined(self._operator.survey(state), self._operator.sources)

    def combined(self, local: np.ndarray, sources: np.ndarray) -> Survey:
        """A survey from each rank's own, in the layout of `Operator.survey`."""
        if self._comm is not None:
            local = np.vstack([local, sources])
            self._comm.Allreduce(MPI.IN_PLACE, local[:2], MPI.MAX)
            self._comm.Allreduce(MPI.IN_PLACE, local[2:], MPI.SUM)
            local, sources = local[:3], local[3]
        negated, highest, mass = local.tolist()
        return Survey([-value for value in negated], highest, mass, sources.tolist())

    def note_ceilings(self) -> None:
        ceilings = self._operator.scheme.coefficients.ceilings
        self._lids = [(i, level + _OVERSHOOT * abs(level)) for i, level in ceilings.items()]

    def flaw(self, t: float, before: Survey, after: Survey, state: Callable[[], np.ndarray]) -> Flaw | None:
        """What is wrong with the state after a step, if anything."""
        for i, (lowest, highest, mass, _) in enumerate(zip(*after)):
            if not (highest < HUGE and math.isfinite(mass)):
                return self.blow_up(state(), i)
            if lowest < self.floors[i]:
                return self.negative(state(), i)
        for i, lid in self._lids:
            if before.highest[i] <= lid < after.highest[i] and not self._is_driven_up(t, state(), i):
                place = self.place_of_largest(state()[:, i])
                return Flaw(f"{self._names[i]} overshoots its ceiling at {place}", "Tighten solver.rtol")
        return None

    def negative(self, state: np.ndarray, species: int) -> Flaw:
        name, place = self._names[species], self.place_of_largest(-state[:, species])
        remedy = (
            f"Look for a reaction or boundary that takes {name} from where there is none, or a negative diffusivity"
        )
        return Flaw(f"{name} goes negative at {place}", remedy)

    def blow_up(self, state: np.ndarray, species: int) -> Flaw:
        name, place = self._names[species], self.place_of_largest(state[:, species])
        return Flaw(f"{name} blows up at {place}", f"Check the reaction of {name}, and that its taxis has a limit")

    def undefined(self, rate: np.ndarray) -> Flaw | None:
        bad = self._mesh.comm.allreduce((~np.isfinite(rate)).sum(axis=0))
        if not bad.any():
            return None
        species = int(np.argmax(bad > 0))
        place = self.place_of_largest(1.0 * ~np.isfinite(rate[:, species]))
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
