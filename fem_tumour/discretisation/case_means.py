"""From the cells of a refined mesh of simplices to the case's own cells, and back."""

import numpy as np

from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.routes import Lookup


class CaseMeans:
    """Gives means over the case's own cells. Making it and every call are collective.

    Arrays have a row for each own cell, and any columns or none.

    Args:
        source: A refinement of `base`, or `base` itself.
        base: The case's own mesh.
    """

    def __init__(self, source: Mesh, base: Mesh) -> None:
        # Each rank first sums its own part of a case cell, so one row travels for each part.
        case_cells, self._part_of_cell = np.unique(
            source.case_cells[: source.owned], return_inverse=True
        )
        self._lookup = Lookup(base.comm, base.original[: base.owned], case_cells)
        self._here = _Groups(self._part_of_cell)
        self._arrived = _Groups(self._lookup.rows)

        volumes = source.volumes[: source.owned]
        self._shares = volumes / self.spread(self._reduce(np.add, volumes))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The mean over each of the base's own cells."""
        return self._reduce(np.add, (self._shares * values.T).T)

    def maximum(self, values: np.ndarray) -> np.ndarray:
        """The largest value in each of the base's own cells."""
        return self._reduce(np.maximum, values)

    def spread(self, case_values: np.ndarray) -> np.ndarray:
        """For each of the source's own cells, the value of the case cell that holds it."""
        return self._lookup(case_values)[self._part_of_cell]

    def _reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        parts = self._here.reduce(operation, values)
        return self._arrived.reduce(operation, self._lookup.route.send(parts))


class _Groups:
    """Rows that belong together. The groups are numbered from 0, and none is empty."""

    def __init__(self, group_of_row: np.ndarray) -> None:
        self._order = np.argsort(group_of_row, kind="stable")
        sizes = np.bincount(group_of_row)
        self._starts = np.cumsum(sizes) - sizes

    def reduce(self, operation: np.ufunc, rows: np.ndarray) -> np.ndarray:
        return operation.reduceat(rows.take(self._order, axis=0), self._starts)
