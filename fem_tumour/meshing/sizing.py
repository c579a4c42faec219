"""The size of cells: lengths and counts checked before any meshing, and the default width."""

import logging

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.limits import check_limit
from fem_tumour.model.plain_entries import positive_number

_log = logging.getLogger("fem_tumour")

CELL_MEASURE = {1: 1.0, 2: 0.433, 3: 0.21}
"""The mean measure of gmsh's cells at a mesh size of 1, by dimension."""

_SHORTEST = 1e-30
_LONGEST = 1e30

# By dimension: enough for a first look at a pattern, and few enough to mesh in seconds.
_DEFAULT_CELLS = {2: 6_000, 3: 12_000}
_MOST_DEFAULT_CELLS = 100_000


def length(source: object, place: str) -> float:
    """A positive number whose cube, and the cube's square, neither overflow nor vanish."""
    value = positive_number(source, place)
    if not _SHORTEST <= value <= _LONGEST:
        raise InputError(
            f"{place} = {value:g} must lie between {_SHORTEST:g} and {_LONGEST:g}. "
            "Use another unit."
        )
    return value


def expected_cells(mesh_size: float, measure: float, dimension: int) -> float:
    """About how many simplices of this size fill a tissue of this measure."""
    return measure / (CELL_MEASURE[dimension] * mesh_size**dimension)


def check_cell_count(count: float, cause: str, remedy: str) -> None:
    """Refuse so many cells that they must be a mistake."""
    check_limit("CELLS", count, f"{cause} would give about {count:.3g} cells", remedy)


def check_mesh_size(mesh_size: float, measure: float, dimension: int) -> None:
    count = expected_cells(mesh_size, measure, dimension)
    check_cell_count(count, f"domain.mesh_size = {mesh_size:g}", "Use a larger size")


def cell_width(mesh_size: float | None, measure: float, dimension: int, thickness: float) -> float:
    """The width of a new mesh's cells.

    Without a `mesh_size`, it is one that gives a moderate count, or less where the tissue is thin.
    """
    if mesh_size is None:
        usual = (measure / CELL_MEASURE[dimension] / _DEFAULT_CELLS[dimension]) ** (1 / dimension)
        wanted = min(usual, float(resolving_width(measure, dimension, thickness)))
    else:
        wanted = mesh_size

    # Cells much wider than the tissue is thick would be slivers.
    width = min(wanted, 2 * thickness)
    check_mesh_size(width, measure, dimension)
    if mesh_size is not None and width < mesh_size:
        _log.warning(
            "The tissue is too thin for the mesh size, so the cells are %.2g times as wide as "
            "asked.",
            width / mesh_size,
        )
    return width


def resolving_width(
    measure: float | np.ndarray, dimension: int, thickness: float | np.ndarray
) -> np.ndarray:
    """The thickness, unless cells that narrow would be very many."""
    narrowest = (measure / CELL_MEASURE[dimension] / _MOST_DEFAULT_CELLS) ** (1 / dimension)
    return np.maximum(thickness, narrowest)
