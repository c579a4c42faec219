"""A mesh as plain arrays: what every shape and every reader gives, and what `distribute` takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Tissue:
    """A clean, conforming mesh of intervals, triangles or tetrahedra, held on one rank."""

    points: np.ndarray
    """(points, 1 to 3) floats, all in use. Only a curved or tilted tissue has more columns than its dimension."""
    cells: np.ndarray
    """(cells, dimension + 1) indices of points. A cell's row is its index in the original mesh."""
    cell_regions: np.ndarray
    """(cells,) the tag of each cell's region."""
    regions: Mapping[str, tuple[int, ...]]
    """Each region's name and its tags. Groups that overlap share a tag; every tag belongs to some region."""
    boundaries: Mapping[str, np.ndarray]
    """Each boundary's name and its (facets, dimension) points. All these facets are exterior."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The file's scalar cell arrays, each (cells,)."""

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1
