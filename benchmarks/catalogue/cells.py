"""The cells of a case, and means over them by Gauss quadrature."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

# Gauss points along each axis of a cell, by dimension. Fronts have kinks, so they are many.
_POINTS = {1: 200, 2: 12, 3: 5}


@dataclass(frozen=True)
class Cells:
    corners: np.ndarray
    """[cell, corner, axis], with as many axes as the mesh has."""
    grid: tuple[int, ...] | None
    """The number of Cartesian cells along each axis, or None for simplices."""

    def means(self, field: Callable[[np.ndarray], np.ndarray], fineness: float) -> np.ndarray:
        """[..., cell] for a field that takes [axis, point] to [..., point]."""
        return sum(weight * field(points.T) for points, weight in self._quadrature(fineness))

    def _quadrature(self, fineness: float) -> Iterator[tuple[np.ndarray, float]]:
        """One point in each cell, with its weight."""
        dimension = self.corners.shape[2]
        nodes, weights = np.polynomial.legendre.leggauss(round(fineness * _POINTS[dimension]))
        lowest, highest = self.corners.min(axis=1), self.corners.max(axis=1)

        for choice in map(list, np.ndindex(*[len(nodes)] * dimension)):
            in_cube = (nodes[choice] + 1) / 2
            weight = np.prod(weights[choice] / 2)
            if self.grid:
                yield lowest + in_cube * (highest - lowest), weight
                continue
            # The cube collapses onto the simplex: each corner takes a share of what is left.
            left = np.cumprod([1, *(1 - in_cube)])
            barycentric = left * [*in_cube, 1]
            jacobian = math.factorial(dimension) * np.prod(left[:-1])
            yield barycentric @ self.corners, weight * jacobian
