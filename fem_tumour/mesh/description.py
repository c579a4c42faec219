"""The size, regions, boundaries and quality of a domain's mesh."""

import math
import os
from typing import Any

import numpy as np

from fem_tumour.mesh.cartesian import SIDES
from fem_tumour.mesh.domain import Domain
from fem_tumour.mesh.mesh_file import as_domain
from fem_tumour.meshing.simplices import edge_lengths, facets_of, measures, quality, row_numbers


def mesh_info(source: Domain | str | os.PathLike[str]) -> dict[str, Any]:
    """What `fem-tumour mesh info --json` prints. `quality` is 1 for a regular simplex and 0 for a flat one."""
    from fem_tumour.meshing.welding import pieces

    domain = as_domain(source)
    if domain.grid is not None:
        return _grid_info(*domain.grid)
    tissue = domain.tissue()
    points, cells = tissue.points, tissue.cells
    sizes = measures(points, cells)
    return {
        "dimension": tissue.dimension,
        "cells": len(cells),
        "measure": float(sizes.sum()),
        "regions": {
            name: float(sizes[np.isin(tissue.cell_regions, tags)].sum())
            for name, tags in tissue.regions.items()
        },
        "boundaries": {
            name: float(measures(points, facets).sum())
            for name, facets in tissue.boundaries.items()
        },
        "points": len(points),
        "pieces": int(pieces(row_numbers(facets_of(cells)), cells.shape[1]).max()) + 1,
        "bounds": np.column_stack([points.min(axis=0), points.max(axis=0)]).tolist(),
        "edge_length": _spread(edge_lengths(points, cells)),
        "quality": _spread(quality(points, cells)),
        "arrays": list(tissue.arrays),
    }


def _grid_info(size: tuple[float, ...], cells: tuple[int, ...]) -> dict[str, Any]:
    measure = math.prod(size)
    sides = {name: measure / side for side, names in zip(size, SIDES) for name in names}
    widths = np.divide(size, cells)
    return {
        "dimension": len(size),
        "cells": math.prod(cells),
        "measure": measure,
        "regions": {"domain": measure},
        "boundaries": sides | {"boundary": sum(sides.values())},
        "points": math.prod(count + 1 for count in cells),
        "pieces": 1,
        "bounds": [[0.0, side] for side in size],
        "edge_length": _spread(widths),
        "quality": _spread(widths.prod() / np.mean(widths**2) ** (len(size) / 2)),
        "arrays": [],
    }


def _spread(values: np.ndarray) -> dict[str, float]:
    return {
        "min": float(np.min(values)),
        "median": float(np.median(values)),
        "max": float(np.max(values)),
    }
