"""Lengths and cell counts, checked before any meshing."""

from fem_tumour.errors import InputError
from fem_tumour.limits import check_limit
from fem_tumour.model.values import positive_number

# The mean measure of gmsh's cells at a mesh size of 1, by dimension.
CELL_MEASURE = {1: 1.0, 2: 0.433, 3: 0.21}
_SHORTEST, _LONGEST = 1e-30, 1e30


def length(source: object, place: str) -> float:
    """A positive number whose cube, and the cube's square, neither overflow nor vanish."""
    value = positive_number(source, place)
    if not _SHORTEST <= value <= _LONGEST:
        raise InputError(
            f"{place} = {value:g} must lie between {_SHORTEST:g} and {_LONGEST:g}. Use another unit."
        )
    return value


def check_cell_count(count: float, cause: str, remedy: str) -> None:
    check_limit("CELLS", count, f"{cause} would give about {count:.3g} cells", remedy)


def check_mesh_size(mesh_size: float, measure: float, dimension: int) -> None:
    count = measure / (CELL_MEASURE[dimension] * mesh_size**dimension)
    check_cell_count(count, f"domain.mesh_size = {mesh_size:g}", "Use a larger size")
