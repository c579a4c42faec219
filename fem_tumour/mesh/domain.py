"""What a simulation and the stability analysis ask of any domain."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from fem_tumour.meshing.tissue import Tissue


class Domain(ABC):
    """A frozen description of a tissue. Making one meshes nothing and needs no DOLFINx."""

    @abstractmethod
    def tissue(self) -> Tissue:
        """The mesh of simplices, built or read on the calling rank alone."""

    @abstractmethod
    def eigenvalues(self, up_to: float, at_least: int = 20) -> np.ndarray:
        """The distinct Neumann eigenvalues of -Laplace, rising from 0: all up to `up_to`, and one or more beyond."""

    @abstractmethod
    def refined(self) -> Self:
        """The same domain, with cells half as wide."""

    @abstractmethod
    def as_table(self) -> dict[str, Any]:
        """The [domain] table of a case file that gives this domain."""

    @property
    def grid(self) -> tuple[tuple[float, ...], tuple[int, ...]] | None:
        """The size and the cell counts, where the cells are Cartesian."""
        return None
