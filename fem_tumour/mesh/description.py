"""`mesh_info`: the size, regions, boundaries and quality of a domain's mesh."""

import math
import os
from typing import TypedDict

import numpy as np

from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import as_domain, tissue_space
from fem_tumour.meshing.periodicity import AXES, is_on_seam
from fem_tumour.meshing.side_names import SIDES
from fem_tumour.meshing.simplices import edge_lengths, facets_of, measures, quality, row_numbers
from fem_tumour.meshing.symmetry import mean_weight, weight
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.model.space import Space


class Spread(TypedDict):
    """The least, the median and the greatest of some values."""

    min: float
    median: float
    max: float


class MeshInfo(TypedDict):
    """The dictionary that `mesh_info` returns. A measure is a length, an area or a volume.

    Under a symmetry, measures are those of the whole body. Periodic sides count as no boundary.

    Attributes:
        dimension: That of the cells: 1, 2 or 3.
        cells: How many cells there are.
        measure: That of the whole tissue.
        regions: The measure of each region, by its name, or by its tag where it has none.
        boundaries: The measure of each boundary, likewise.
        points: How many points there are.
        pieces: How many separate pieces the tissue has.
        bounds: The lowest and the highest coordinate along each axis.
        edge_length: Over the edges of all cells.
        quality: Over all cells: 1 for a regular one, and 0 for a flat one.
        arrays: The names of the file's cell arrays.
        axes: Where x, y and z point in the patient, such as "LPS". None where that is not stated.
        unit: That of all these lengths, such as "mm". None where it is not stated.
    """

    dimension: int
    cells: int
    measure: float
    regions: dict[str, float]
    boundaries: dict[str, float]
    points: int
    pieces: int
    bounds: list[list[float]]
    edge_length: Spread
    quality: Spread
    arrays: list[str]
    axes: str | None
    unit: str | None


def mesh_info(source: Domain | str | os.PathLike[str]) -> MeshInfo:
    """Describe the mesh that a run would use, as `fem-tumour mesh info --json` does.

    It is not collective: the calling rank reads or builds the whole mesh.

    Args:
        source: A domain, or the path of a file as `MeshFile` reads it by default.

    Returns:
        A dictionary with `dimension`, `cells`, `measure`, `regions`, `boundaries`, `points`,
        `pieces`, `bounds`, `edge_length`, `quality`, `arrays`, `axes` and `unit`. `MeshInfo`
        explains each.

    Raises:
        InputError: A file cannot be read or meshed, or a shape has no resolution.

    Example:
        >>> import fem_tumour as ft
        >>> info = ft.mesh_info(ft.Rectangle((2, 1), cells=(8, 4)))
        >>> info["cells"], info["measure"], info["boundaries"]["top"]
        (32, 2.0, 2.0)
    """
    domain = as_domain(source)
    if domain.grid is not None:
        return _grid_info(*domain.grid, domain.symmetry, domain.periodic)
    return _tissue_info(domain.tissue(), tissue_space(domain))


def _tissue_info(tissue: Tissue, space: Space) -> MeshInfo:
    from fem_tumour.meshing.connectivity import count_pieces

    points = tissue.points
    cells = tissue.cells
    cell_measures = measures(points, cells)
    cell_measures *= mean_weight(tissue.symmetry, points[cells, 0].mean(axis=1), cell_measures)
    regions = {
        name: float(cell_measures[np.isin(tissue.cell_regions, tags)].sum())
        for name, tags in tissue.regions.items()
    }
    boundaries = {name: _wall_measure(tissue, facets) for name, facets in tissue.boundaries.items()}
    return {
        "dimension": tissue.dimension,
        "cells": len(cells),
        "measure": float(cell_measures.sum()),
        "regions": regions,
        "boundaries": boundaries,
        "points": len(points),
        "pieces": count_pieces(row_numbers(facets_of(cells)), corners=cells.shape[1]),
        "bounds": np.column_stack([points.min(axis=0), points.max(axis=0)]).tolist(),
        "edge_length": _spread(edge_lengths(points, cells)),
        "quality": _spread(quality(points, cells)),
        "arrays": list(tissue.arrays),
        "axes": space.axes,
        "unit": space.unit,
    }


def _wall_measure(tissue: Tissue, facets: np.ndarray) -> float:
    points = tissue.points
    facets = facets[~is_on_seam(points, facets, tissue.periodic)]
    weights = weight(tissue.symmetry, points[facets, 0].mean(axis=1))
    return float(np.sum(measures(points, facets) * weights))


def _grid_info(
    size: tuple[float, ...], cells: tuple[int, ...], symmetry: str | None, periodic: tuple[str, ...]
) -> MeshInfo:
    dimension = len(size)
    radius = size[0]
    measure = math.prod(size) * float(mean_weight(symmetry, np.array(radius / 2), radius))
    sides: dict[str, float] = {}
    for extent, names in zip(size, SIDES):
        sides |= dict.fromkeys(names, measure / extent)
    if symmetry:
        sides |= {"left": 0.0, "right": weight(symmetry, radius) * math.prod(size[1:])}
    for name in periodic:
        sides |= dict.fromkeys(SIDES[AXES.index(name)], 0.0)

    # As for a simplex: the measure over that of the cube with the same root-mean-square edge.
    widths = np.divide(size, cells)
    cell_quality = widths.prod() / np.mean(widths**2) ** (dimension / 2)
    return {
        "dimension": dimension,
        "cells": math.prod(cells),
        "measure": measure,
        "regions": {"domain": measure},
        "boundaries": sides | {"boundary": sum(sides.values())},
        "points": math.prod(count + 1 for count in cells),
        "pieces": 1,
        "bounds": [[0.0, extent] for extent in size],
        "edge_length": _spread(widths),
        "quality": _spread(cell_quality),
        "arrays": [],
        "axes": None,
        "unit": None,
    }


def _spread(values: np.ndarray) -> Spread:
    return {
        "min": float(np.min(values)),
        "median": float(np.median(values)),
        "max": float(np.max(values)),
    }
