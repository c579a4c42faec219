"""A drift along x, -d(velocity c)/dx. It is the example in docs/contributing.md."""

from fem_tumour.model.terms.advection import Advection
from fem_tumour.model.terms.term import ModeRow


class Drift(Advection):
    """`drift = 0.5`."""

    key = "drift"
    uses_normal = True

    def velocity(self, equation, facet, receiver):
        return equation.evaluate(self.formula, receiver) * facet.normal[0]

    def mode_row(self, species, evaluate):
        return ModeRow(advection={species: evaluate(self.formula)})
