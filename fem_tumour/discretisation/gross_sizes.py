"""How large a compartment, a mean or a derived signal would be if none of its terms cancelled.

Such a value may be 0 but for rounding, as the mean of a wave is. An error relative to the value
itself could then never be met, so errors are compared with this size.
"""

import numpy as np

from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.state_formulas import StateFormulas
from fem_tumour.model.expression import Expression, call, number

# A compartment that nothing restores gathers its terms for this share of the run.
_SHARE_OF_RUN = 1e-3


class GrossSizes:
    """Every method is collective."""

    def __init__(self, operator: Operator, end: float) -> None:
        self._operator = operator
        self._slowest_rate = 1 / (_SHARE_OF_RUN * end)
        self._species = list(operator.scheme.model.species.values())
        self._formulas = {
            i: _without_cancelling(each.reaction)
            for i, each in enumerate(self._species)
            if not each.is_shown and each.reaction != number(0)
        }

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def __call__(self, t: float, state: np.ndarray) -> list[float]:
        """For each species of an (own cells, species) state. The user's own get 0."""
        formulas = StateFormulas(self._operator.scheme, state, t)
        sizes = np.zeros(len(self._species))
        for i, formula in self._formulas.items():
            sizes[i] = formulas.number(call("mean", formula), "a compartment or an integral")
        sizes[~np.isfinite(sizes)] = 0

        if compartments := [i for i in self._formulas if not self._species[i].steady]:
            _, _, local_rates = self._operator.rate_bounds(t, state)
            sizes[compartments] /= local_rates[compartments] + self._slowest_rate
        return sizes.tolist()


def _without_cancelling(formula: Expression) -> Expression:
    """`a - b*c` becomes `|a| + |b|*|c|`."""
    if formula.kind == "neg":
        return _without_cancelling(formula.arguments[0])
    if formula.kind in ("+", "*"):
        return call(formula.kind, *map(_without_cancelling, formula.arguments))
    return call("abs", formula)
