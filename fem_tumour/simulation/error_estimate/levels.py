"""The choice of cells for the error equation: the run's own, or wider ones while they will do."""

import numpy as np

from fem_tumour.discretisation.coupled_operator import CoupledOperator
from fem_tumour.simulation.error_estimate.cell_graph import can_coarsen, coarsened, graph_of
from fem_tumour.simulation.error_estimate.compiled_code import CompiledCode
from fem_tumour.simulation.error_estimate.coupled_level import CoupledLevel
from fem_tumour.simulation.error_estimate.level import Level
from fem_tumour.simulation.error_estimate.run_operator import RunOperator
from fem_tumour.simulation.preparation import Prepared

# Cells are widened only with this share of room, so that the choice does not swing to and fro.
_MARGIN = 0.85
_COARSENESSES = (2, 3, 4, 5, 6, 8, 12, 16, 32)


class Levels:
    """Methods are collective.

    Attributes:
        finest: The level on the run's own cells.
    """

    def __init__(self, prepared: Prepared, operator: RunOperator) -> None:
        self._prepared = prepared
        self._operator = operator
        self._code = CompiledCode(prepared.scheme)
        self._graph = graph_of(prepared.scheme)
        # Only the run's own operator knows the couplings, and a tensor's mixed derivatives.
        # It has no wider cells.
        is_coupled = isinstance(prepared.operator, CoupledOperator)
        wider = () if is_coupled or prepared.scheme.terms.uses_gradients else _COARSENESSES
        self._possible = [each for each in wider if can_coarsen(prepared.mesh, each)]
        kind = CoupledLevel if is_coupled else Level
        self.finest = kind(self._graph, prepared, operator, self._code)
        self._built = {1: self.finest}

    def has_slipped(self) -> bool:
        """Whether the finest level holds a slip, which no other can."""
        return any(self._prepared.mesh.comm.allgather(bool(self.finest.slip.any())))

    def suited_to(self, state: np.ndarray, present: Level, allowed: float) -> Level:
        """The coarsest on which this state's wavenumber, times a cell's width, is `allowed`."""
        if not self._possible:
            return self.finest
        roughness = self.finest.roughness(state)

        def fits(coarseness: int) -> bool:
            margin = _MARGIN if coarseness > present.coarseness else 1
            return coarseness * roughness < margin * allowed

        coarseness = max(filter(fits, self._possible), default=1)
        if coarseness > 1 and present is self.finest and self.has_slipped():
            return present
        if coarseness not in self._built:
            graph = coarsened(self._graph, self._prepared.mesh, coarseness)
            self._built[coarseness] = Level(graph, self._prepared, self._operator, self._code)
        return self._built[coarseness]
