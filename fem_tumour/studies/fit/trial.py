"""What one run says of the likelihood: its value, and the Gauss-Newton model around it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

# The deviance that the model charges for crossing the whole cube. It holds still any parameter on
# which nothing depends.
_RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Trial:
    """After a step s, the deviance is about `deviance - |residual|² + |residual + jacobian s|²`.

    The deviance is -2 ln(likelihood), up to a constant that keeps it above `|residual|²`.
    """

    point: np.ndarray
    """In the unit cube of the bounds."""
    deviance: float
    residual: np.ndarray
    """(parameters,) Qᵀr, where r is in units of the noise and its Jacobian is QR."""
    jacobian: np.ndarray
    """(parameters, parameters) R. So a trial is small, however many the measurements are."""

    @classmethod
    def of(
        cls, point: np.ndarray, deviance: float, residual: np.ndarray, jacobian: np.ndarray
    ) -> Trial:
        """From the residual of each measurement, and its derivatives."""
        count = len(point)
        padding = np.zeros((count, count + 1))
        factor = np.linalg.qr(np.vstack([np.column_stack([jacobian, residual]), padding]), mode="r")
        return cls(point, deviance, factor[:count, count].copy(), factor[:count, :count].copy())

    def distance(self, point: np.ndarray) -> float:
        """How far a point is from this one, in standard errors."""
        return float(np.linalg.norm(self.jacobian @ (point - self.point)))

    def lowest(
        self, held: Mapping[int, float] = {}, margin: float = 0.0
    ) -> tuple[np.ndarray, float]:
        """The model's best point and its deviance, with some parameters held at given positions.

        The others may leave the cube by `margin`.
        """
        point = self.point.copy()
        point[list(held)] = list(held.values())
        free = [index for index in range(len(point)) if index not in held]
        residual = self.residual + self.jacobian @ (point - self.point)

        if free:
            matrix = np.vstack([self.jacobian[:, free], np.sqrt(_RIDGE) * np.eye(len(free))])
            target = np.concatenate([-residual, np.zeros(len(free))])
            room = (-margin - point[free], 1 + margin - point[free])
            step = lsq_linear(matrix, target, room, method="bvls").x
            point[free] = np.clip(point[free] + step, -margin, 1 + margin)
            residual = residual + self.jacobian[:, free] @ step
        return point, float(self.deviance - self.residual @ self.residual + residual @ residual)


type Objective = Callable[[np.ndarray], Trial | None]
"""The trial at a point of the cube, or None where the model cannot be solved."""
