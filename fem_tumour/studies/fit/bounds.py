"""The bounds of the parameters, as a unit cube. The search sees only points of that cube."""

from collections.abc import Mapping

import numpy as np


class Bounds:
    """A parameter whose bounds are positive goes along its edge on a log scale."""

    def __init__(self, bounds: Mapping[str, tuple[float, float]]) -> None:
        self.names = list(bounds)
        self.low, self.high = np.array(list(bounds.values()), float).T
        self.is_logarithmic = self.low > 0
        self._origin = self._scaled(self.low)
        self._width = self._scaled(self.high) - self._origin

    def point(self, values: np.ndarray) -> np.ndarray:
        return (self._scaled(values) - self._origin) / self._width

    def values(self, point: np.ndarray) -> np.ndarray:
        values = self._origin + point * self._width
        values[self.is_logarithmic] = np.exp(values[self.is_logarithmic])
        return np.clip(values, self.low, self.high)

    def value(self, index: int, position: float) -> float:
        """Of one parameter, at a position along its edge."""
        return float(self.values(np.full(len(self.names), position))[index])

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each value by its position."""
        return self._width * np.where(self.is_logarithmic, self.values(point), 1.0)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        scaled = np.array(values, float)
        scaled[self.is_logarithmic] = np.log(scaled[self.is_logarithmic])
        return scaled
