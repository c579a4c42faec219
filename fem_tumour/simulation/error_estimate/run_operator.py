"""The run's own operator, borrowed between two of its steps."""

import numpy as np
from petsc4py import PETSc

from fem_tumour.discretisation.operator import Operator


class RunOperator:
    """Methods are collective. A stepper loads its own state before it next uses the operator.

    Attributes:
        t: The time of `rate`.
    """

    def __init__(self, operator: Operator) -> None:
        self.t = 0.0
        self._operator = operator
        self._shell: PETSc.Mat | None = None
        self._is_linearised = False

    def rate(self, state: np.ndarray, out: np.ndarray) -> None:
        # The stepper may yet read the sources of its own last rate.
        sources = self._operator.sources.copy()
        self._operator.rate(self.t, state, out)
        self._operator.sources[:] = sources
        self._is_linearised = False

    def product(self, change: np.ndarray, out: np.ndarray) -> None:
        """out = -J change times the cells' volumes, in the state of the last `rate`."""
        if self._shell is None:
            mesh = self._operator.scheme.mesh
            species = change.shape[1]
            sizes = (change.size, mesh.index_map.size_global * species)
            self._shell = self._operator.create_shell((sizes, sizes))
            self._given, self._result = self._shell.createVecs()
            self._volumes = np.repeat(mesh.volumes[: mesh.owned, None], species, axis=1)
        if not self._is_linearised:
            self._operator.linearise(0.0, self._volumes)
            self._is_linearised = True

        self._given.array_w[:] = change.ravel()
        self._shell.mult(self._given, self._result)
        out[:] = self._result.array_r.reshape(out.shape)

    def close(self) -> None:
        if self._shell is not None:
            for item in (self._given, self._result, self._shell):
                item.destroy()
