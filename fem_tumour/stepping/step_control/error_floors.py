"""scarcity.c from Python: the size that each value's error in a step is compared with."""

from typing import Any

import numpy as np

from fem_tumour.discretisation.compiled.library import data, plain_function, solver_library


class ErrorFloors:
    def __init__(self, shape: tuple[int, int], comm: Any, patience: int = 0) -> None:
        """Collective.

        Args:
            shape: That of a state.
            comm: The ranks that share the mesh.
            patience: For so many steps after a value could not be followed, it still is not.
        """
        species = shape[1]
        self._patience = patience
        self._waits, self._next_waits = np.full((2, *shape), patience, np.uint8)
        self._library = solver_library(species, comm)
        self._call = plain_function(
            self._library, "error_floors", "int64_t, void*, void*, void*, int" + ", void*" * 4
        )
        self._extremes = np.zeros((3, species))

    def __call__(
        self, limits: np.ndarray, old: np.ndarray, new: np.ndarray, out: np.ndarray
    ) -> np.ndarray:
        """Write what is added to each value to give the size that its error is compared with.

        Args:
            limits: From `Scarcity.limits`.
            old: The state before the step.
            new: The state after it.
            out: For the floors, in the shape of a state.

        Returns:
            Three rows of extremes over this rank's cells, with a column for each species: minus the least factor by
            which a followed value has changed, the greatest, and 1 if one has fallen through the depth.
        """
        waiting = self._patience, data(self._waits), data(self._next_waits)
        self._call(
            len(old), data(limits), data(old), data(new), *waiting, data(out), data(self._extremes)
        )
        return self._extremes

    def accept(self) -> None:
        """The step of the last call has been taken."""
        self._waits, self._next_waits = self._next_waits, self._waits

    def admit(self, chosen: np.ndarray) -> None:
        """Let the chosen values be followed at once, as after a jump."""
        self._waits[chosen] = 0
