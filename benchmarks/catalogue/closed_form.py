"""A reference that is a formula."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from catalogue.cells import Cells
from catalogue.equations import Equations, stacked


@dataclass(frozen=True)
class ClosedForm:
    formulas: Mapping[str, str]
    """Each species, in place, time and the case's parameters."""

    def solve(self, equations: Equations, draws: np.ndarray | None, fineness: float) -> np.ndarray:
        """There is nothing to solve for: the times are all that the formulas need."""
        return np.array(equations.saved_times)

    def means(
        self, equations: Equations, times: np.ndarray, cells: Cells, fineness: float
    ) -> np.ndarray:
        formulas = [equations.formula(self.formulas[name]) for name in equations.species]

        def field(points: np.ndarray) -> np.ndarray:
            place = dict(zip("xyz", points))
            return np.array([stacked([f(t=t, **place) for f in formulas], place) for t in times])

        return cells.means(field, fineness)
