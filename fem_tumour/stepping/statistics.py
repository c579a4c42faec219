"""The extremes and the mass of each component of a state, over all ranks."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI


class Statistics(NamedTuple):
    """One number for each component. These are lists because NumPy is slower on so few.

    Attributes:
        sources: What reactions and boundaries add to the mass, per unit of time.
    """

    lowest: list[float]
    highest: list[float]
    mass: list[float]
    sources: list[float]


def over_all_ranks(local: np.ndarray, sources: np.ndarray, comm: MPI.Comm) -> Statistics:
    """Collective. From each rank's `System.local_statistics` and `System.sources`."""
    if comm.size > 1:
        rows = np.vstack([local, sources])
        comm.Allreduce(MPI.IN_PLACE, rows[:2], MPI.MAX)
        comm.Allreduce(MPI.IN_PLACE, rows[2:], MPI.SUM)
        local, sources = rows[:3], rows[3]
    negated_lowest, highest, mass = local.tolist()
    return Statistics([-value for value in negated_lowest], highest, mass, sources.tolist())
