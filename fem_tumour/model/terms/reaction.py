"""A reaction: growth, death, secretion or decay, from the values in one cell."""

from fem_tumour.model.algebra import Operand
from fem_tumour.model.terms.operands import Evaluate
from fem_tumour.model.terms.term import Term


class Reaction(Term):
    """`reaction = "r*n*(1 - n)"`."""

    key = "reaction"
    default = 0
    is_transport = False

    def source(self, evaluate: Evaluate) -> Operand:
        """The formula at the cell's own values, as in (3.1) to (3.3)."""
        return evaluate(self.formula)
