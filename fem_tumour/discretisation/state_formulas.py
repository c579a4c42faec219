"""Formulas of a state that may hold `total` and `mean`: those of events, measures and frames."""

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.expression import INTEGRALS, TISSUE, Expression, number
from fem_tumour.model.rounding import guarded
from fem_tumour.parallel import together


class StateFormulas:
    """Works out formulas in one state, at one time. Every method is collective.

    Args:
        scheme: The model on its mesh.
        state: (own cells, species).
        t: The time.
        hold: The time that pulses and comparisons in t see, if that is another.
    """

    def __init__(
        self, scheme: Scheme, state: np.ndarray, t: float, hold: float | None = None
    ) -> None:
        self._scheme = scheme
        self._comm = scheme.mesh.comm
        self._volumes = scheme.mesh.volumes[: len(state)]
        self._columns = dict(zip(scheme.model.species, state.T))
        self._times = t, hold

    def number(self, formula: Expression, place: str) -> float:
        """That of a formula which is the same everywhere. `place` is its key."""
        return float(
            self._scheme.values(self.without_integrals(formula, place), place, *self._times)
        )

    def field(self, formula: Expression, place: str) -> np.ndarray:
        """Over the own cells."""
        scheme = self._scheme
        formula = self.without_integrals(formula, place)

        # Formulas are worked out on ghost cells too.
        cells = len(scheme.mesh.original)
        used = formula.names & self._columns.keys()
        more = {name: np.resize(self._columns[name], cells) for name in used}
        with together(self._comm):
            values = scheme.values(formula, place, *self._times, more=more)
            # Limits at 0 cost far more to find than a formula does to work out.
            if not np.isfinite(values).all():
                formula = guarded(formula, scheme.model)
                values = scheme.values(formula, place, *self._times, more=more)
        return np.broadcast_to(values, cells)[: len(self._volumes)]

    def without_integrals(self, formula: Expression, place: str) -> Expression:
        """The formula with a number in place of each integral, and of each compartment."""
        species = self._scheme.model.species
        compartments = {name for name in formula.names & species.keys() if species[name].well_mixed}

        def rule(node: Expression) -> Expression | None:
            if TISSUE not in node.names and node.names.isdisjoint(compartments):
                return node
            if node.kind == "name":
                return number(self._mean(self._columns[node.value]))
            if node.kind not in INTEGRALS:
                return None
            values = self.field(node.arguments[0], place)
            return number(self._mean(values) if node.kind == "mean" else self._total(values))

        return formula.rewrite(rule)

    def _total(self, values: np.ndarray) -> float:
        return self._comm.allreduce(float(self._volumes @ values))

    def _mean(self, values: np.ndarray) -> float:
        """As a departure from the highest, so that a uniform field's is exact to the last bit."""
        highest = self._comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX)
        return highest + self._total(values - highest) / self._total(np.ones_like(values))
