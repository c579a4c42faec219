"""Formulas on the cells for other values of the parameters, and their derivatives by those."""

from collections.abc import Mapping

import numpy as np

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.system import Model
from fem_tumour.model.values import ByRegion
from fem_tumour.model.varied import DIRECTION


class TrialValues(CellValues):
    """Shares the images and tables that `first` has sampled.

    Args:
        first: Those of the same case, on the same cells.
        model: With the trial's parameters.
        direction: That of `model/varied.py`. With one, values are complex, and carry derivatives.
    """

    def __init__(self, first: CellValues, model: Model, direction: int | None = None) -> None:
        vars(self).update(vars(first))
        self._model = model
        self._steady = dict(zip(COORDINATES, self.mesh.centroids.T))
        self._direction = {} if direction is None else {DIRECTION: direction}

    def evaluate(self, formula: Expression, place: str, given: Mapping[str, Operand]) -> Operand:
        return super().evaluate(formula, place, {**given, **self._direction})

    def _by_region(self, table: ByRegion, place: str, t: float, hold: float) -> np.ndarray:
        if not self._direction:
            return super()._by_region(table, place, t, hold)

        tags = self.mesh.cell_regions[self._cells]
        result = np.empty(len(tags), complex)
        for region, formula in table.formulas.items():
            if region == "default":
                is_inside = ~np.isin(tags, self._named_tags(table, place))
            else:
                is_inside = np.isin(tags, self.mesh.regions[region])
            np.copyto(result, self(formula, f"{place}.{region}", t, hold), where=is_inside)
        return result
