"""Which species of a model multiply, as cells do, and unlike a drug, a nutrient or a signal."""

from collections.abc import Mapping

import numpy as np

from fem_tumour.model.expression import Expression, symbol
from fem_tumour.model.system import Model

_TRIALS = 4000
_AGGREGATES = ("total", "mean")


def multiplying_species(model: Model, sizes: Mapping[str, float]) -> list[str]:
    """Those whose reaction, in some state, is positive and larger than it is without them.

    If there is none, as where two states of a cell only grow together, those that other species
    can give rise to.

    Args:
        model: Any model.
        sizes: The largest value of each species, of `t`, and of whatever else has a known size.
    """
    multiplying, produced = [], []
    for name, species in model.species.items():
        if species.steady:
            continue
        reaction = model.expand(in_species(model, species.reaction)).rewrite(_as_unknown)
        values = _trial_values(reaction.names | {name}, sizes)
        rate = reaction.evaluate(values)
        # Not quite zero, where a law such as Gompertz's has no value.
        without = reaction.evaluate(values | {name: 1e-30 * values[name]})
        if np.any((rate > 0) & (rate > without)):
            multiplying.append(name)
        elif np.any(without > 0) and reaction.names & (model.species.keys() - {name}):
            produced.append(name)
    return multiplying or produced


def in_species(model: Model, formula: Expression) -> Expression:
    """The formula with the model's derived fields written out."""
    return formula.substitute(model.derived_in_species)


def _as_unknown(node: Expression) -> Expression | None:
    """A draw, or a sum over the tissue, is tried at many values like any name."""
    return symbol(f"any {node}") if node.kind in ("random", *_AGGREGATES) else None


def _trial_values(names: frozenset[str], sizes: Mapping[str, float]) -> dict[str, np.ndarray]:
    """For each name, values up to its size: half spread evenly, and half over many decades."""
    generator = np.random.default_rng(0)
    values = {}
    for name in sorted(names):
        even, choice = generator.random((2, _TRIALS))
        values[name] = sizes.get(name, 10.0) * np.where(choice < 0.5, even, 1e-8**even)
    return values
