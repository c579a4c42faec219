"""A mesh as plain arrays: what every shape and every file gives, and what `distribute` takes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Tissue:
    """A clean, conforming mesh of intervals, triangles or tetrahedra, held on one rank.

    A domain's `tissue()` gives one. Nothing about it is collective.

    Attributes:
        points: (points, 1 to 3) coordinates, all in use. Only a curved or tilted tissue has more
            columns than its dimension.
        cells: (cells, dimension + 1) indices of points. A cell's row is its index in the original
            mesh.
        cell_regions: (cells,) the tag of each cell's region.
        regions: Each region's name and its tags. Regions that overlap share a tag, and every tag
            belongs to some region.
        boundaries: Each boundary's name and its (facets, dimension) indices of points. All these
            facets are exterior.
        arrays: The file's scalar cell arrays by name, each (cells,).
        symmetry: That of the body which the mesh is a section of, or None.
        periodic: The axes whose two ends are joined. Their points stay apart in `points`.

    Example:
        >>> import fem_tumour as ft
        >>> tissue = ft.Interval(1, mesh_size=0.5).tissue()
        >>> tissue.cells.tolist(), list(tissue.boundaries)
        ([[0, 1], [1, 2]], ['left', 'right', 'boundary'])
    """

    points: np.ndarray
    cells: np.ndarray
    cell_regions: np.ndarray
    regions: Mapping[str, tuple[int, ...]]
    boundaries: Mapping[str, np.ndarray]
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    symmetry: str | None = None
    periodic: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        """1 for intervals, 2 for triangles and 3 for tetrahedra."""
        return self.cells.shape[1] - 1
