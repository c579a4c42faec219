"""Weyl's law: about how many Neumann modes a domain has below a wavenumber k.

With its boundary term, for a domain of measure V in d dimensions whose boundary has the measure S,

    N(k) = c_d V k^d + c_(d-1) S k^(d-1) / 4,

where c_d is the measure of the unit ball over (2 pi)^d. An eigenvalue is k^2.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.meshing.simplices import exterior_facets, measures
from fem_tumour.meshing.tissue import Tissue

_C = (1, 1 / math.pi, 1 / (4 * math.pi), 1 / (6 * math.pi**2))


@dataclass(frozen=True)
class WeylLaw:
    """N(k) = bulk k^dimension + boundary k^(dimension - 1)"""

    dimension: int
    bulk: float
    boundary: float

    @staticmethod
    def of(tissue: Tissue) -> WeylLaw:
        d = tissue.dimension
        volume = measures(tissue.points, tissue.cells).sum()
        surface = measures(tissue.points, exterior_facets(tissue.cells)).sum() if d > 1 else 0.0
        return WeylLaw(d, bulk=_C[d] * volume, boundary=_C[d - 1] * surface / 4)

    def count(self, wavenumber: float) -> float:
        """N(k)"""
        return wavenumber ** (self.dimension - 1) * (self.bulk * wavenumber + self.boundary)

    def wavenumber(self, count: np.ndarray) -> np.ndarray:
        """The inverse of `count`, by Newton's method from above."""
        d = self.dimension
        k = (count / self.bulk) ** (1 / d)
        for _ in range(60):
            # N(k) - count is k^(d-1) times the first, and N'(k) is k^(d-2) times the second.
            excess = self.bulk * k + self.boundary - count / k ** (d - 1)
            slope = d * self.bulk * k + (d - 1) * self.boundary
            k = k - k * excess / slope
        return k

    def through(self, count: int, wavenumber: float) -> WeylLaw:
        """The law fitted to one known N(k): by its boundary term, as long as that is positive."""
        boundary = count / wavenumber ** (self.dimension - 1) - self.bulk * wavenumber
        if boundary > 0:
            return replace(self, boundary=boundary)
        return replace(self, bulk=count / wavenumber**self.dimension, boundary=0)
