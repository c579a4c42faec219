"""What a run needs of its meshes, whichever kind they are."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_tumour.discretisation.grid_values import Ceilings
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.simulation.preparation import Prepared

type Rungs = np.ndarray
"""Integers that name a mesh: one for a whole grid, or one for each of the case's own simplices."""


class Field(NamedTuple):
    """The species' means on a mesh, as (own cells, species), and the levels that bound them."""

    mesh: Mesh
    means: np.ndarray
    ceilings: Ceilings


class Ladder(ABC):
    """Meshes that refine the case's own. Methods are collective.

    Attributes:
        base: The case on its own mesh.
        tracks: How many run side by side. Each is one rung below the one before.
        lowest: The rungs of the coarsest mesh that the result may be worked out on.
        ratio: About how many times narrower a rung makes the cells.
    """

    tracks: int
    lowest: Rungs
    ratio: float

    def __init__(self, base: Prepared) -> None:
        self.base = base
        self.comm = base.mesh.comm

    @property
    def first(self) -> Rungs:
        """Those on which a run first looks at its start."""
        return self.lowest

    @abstractmethod
    def mesh(self, rungs: Rungs) -> Mesh: ...

    @abstractmethod
    def cells(self, rungs: Rungs) -> int:
        """How many that mesh would have, or a few more."""

    @abstractmethod
    def transferred(self, field: Field, target: Mesh) -> np.ndarray:
        """The means on another mesh of the ladder, or on the case's own. Mass is kept."""

    @abstractmethod
    def roughness(self, field: Field) -> np.ndarray:
        """For each entry of the rungs, about the relative error that the cells are making."""

    @abstractmethod
    def widths(self, rungs: Rungs) -> Sequence[float]:
        """Not collective. Those of each track's cells, in any unit."""

    @abstractmethod
    def highest_orders(self, finest: Field, prepared: Prepared) -> np.ndarray:
        """For each species, the highest order of convergence that may be believed."""

    @property
    def is_uniform(self) -> bool:
        """Whether one rung holds for the whole mesh."""
        return self.base.mesh.grid is not None

    def is_worth_moving(self, present: Rungs, wanted: Rungs) -> bool:
        """Whether to build the wanted meshes now."""
        return any(self.comm.allgather(not np.array_equal(present, wanted)))

    def can_hold_start(self, mesh: Mesh) -> bool:
        """Not collective. Whether the case's start can be worked out on this mesh."""
        return True
