"""A new mesh of a surface or an image while it is being built, and its last step to a tissue."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_tumour.meshing.simplices import (
    determinants,
    positively_oriented,
    quality,
    without_unused_points,
    without_zero_axes,
)
from fem_tumour.meshing.soundness import checked_exterior
from fem_tumour.meshing.tissue import Tissue

_log = logging.getLogger("fem_tumour")

_POOR_QUALITY = 0.03


@dataclass(frozen=True, eq=False)
class MaterialMesh:
    """Triangles in the plane, or tetrahedra, each of one material."""

    points: np.ndarray
    cells: np.ndarray
    materials: np.ndarray
    """(cells,) numbered from 1. So entry m - 1 of an array over materials is for material m."""

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def signed_measures(self) -> np.ndarray:
        """The measure of each cell, negative where it is inverted."""
        return determinants(self.points, self.cells) / math.factorial(self.dimension)

    def material_measures(self, count: int) -> np.ndarray:
        """The measure of each of `count` materials."""
        return np.bincount(self.materials - 1, np.abs(self.signed_measures()), count)

    def worst_quality(self) -> float:
        return float(quality(self.points, self.cells).min())

    def tidy(self) -> "MaterialMesh":
        """Without unused points, and with every cell positively oriented."""
        cells = positively_oriented(self.points, self.cells)
        points, cells = without_unused_points(self.points, cells)
        return MaterialMesh(points, cells, self.materials)


def as_tissue(
    mesh: MaterialMesh, points: np.ndarray, tags: np.ndarray, names: Mapping[int, str]
) -> Tissue:
    """The mesh at its final `points`. Each material has an entry in `tags`; tags may have names."""
    worst = mesh.worst_quality()
    if worst < _POOR_QUALITY:
        _log.warning(
            "The worst cell of the new mesh has quality %.2g, where 1 is regular. "
            "A smaller mesh size may help.",
            worst,
        )

    cell_regions = tags[mesh.materials - 1].astype(np.int32)
    regions: dict[str, tuple[int, ...]] = {}
    for tag in np.unique(cell_regions).tolist():
        name = names.get(tag) or str(tag)
        regions[name] = (*regions.get(name, ()), tag)

    points = without_zero_axes(points, mesh.dimension)
    boundaries = {"boundary": checked_exterior(points, mesh.cells)}
    return Tissue(points, mesh.cells, cell_regions, regions, boundaries)
