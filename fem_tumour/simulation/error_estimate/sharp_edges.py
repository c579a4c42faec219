"""Which species have fronts that end in a sharp edge, and not in a tail.

The error of a tail is a share of its value, and error_step.c relies on that. At an edge it is not.
"""

from fem_tumour.model.expression import number, symbol
from fem_tumour.model.factors import factors_of
from fem_tumour.model.system import Model

# The tail of a pulled front gains twice what its reaction gives, and must not count as an edge.
_GAIN_WITHOUT_TAILS, _GAIN_BESIDE_TAILS = 1.5, 3.0


def edge_gain(model: Model, name: str) -> float:
    """An edge is entering a cell that gains so many times what its reaction gives. 0 for never."""
    species = model.species[name]
    if not any(term.formulas for term in species.transport):
        return 0.0

    factors = factors_of(species.diffusion)
    bases = [each.arguments[0] if each.kind == "**" else each for each in factors]
    if species.diffusion == number(0) or symbol(name) in bases:
        return _GAIN_WITHOUT_TAILS

    # A derived signal is often a pressure, beside which diffusion may be slight.
    has_derived_signal = not all(model.species[signal].is_shown for signal in species.taxis)
    return _GAIN_BESIDE_TAILS if has_derived_signal else 0.0
