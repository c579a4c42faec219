"""Cells and the facets between them, as plain arrays: those of a mesh, or blocks of a grid's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import dolfinx
import numpy as np

from fem_tumour.discretisation.facet_normals import boundary_normals, interior_normals
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.mesh.distributed_mesh import Mesh

_MPI_TAG = 21
# Fewer cells than this on a rank would save next to nothing.
_FEWEST_CELLS = 48


@dataclass(frozen=True, eq=False)
class CellGraph:
    """One rank's part. The arrays are named and ordered as in error_equation.h.

    Attributes:
        index_map: That of the cells.
        axes: Those of a grid. Any other mesh counts as having one.
        coarseness: How many times wider its cells are than the mesh's.
        arrays: The volumes, and all that describes the facets.
        parents: For each of the mesh's own cells, the cell here that holds it.
    """

    index_map: dolfinx.common.IndexMap
    axes: int
    coarseness: int
    arrays: dict[str, np.ndarray]
    parents: np.ndarray


def graph_of(scheme: Scheme) -> CellGraph:
    mesh, facets, boundary = scheme.mesh, scheme.facets, scheme.boundary
    axis = np.zeros(len(facets.left), int)
    boundary_axis = np.zeros(len(boundary.kind), int)
    if mesh.grid:
        strides = np.cumprod([1, *mesh.grid.cells[:0:-1]])[::-1]
        apart = abs(mesh.original[facets.right] - mesh.original[facets.left])
        for number in np.flatnonzero(np.greater(mesh.grid.cells, 1))[::-1]:
            # Across a periodic seam they are further apart, but by less than the next stride.
            axis[apart >= strides[number]] = number
        boundary_axis = abs(boundary.centroid - mesh.centroids[boundary.cell]).argmax(axis=1)

    uses_normals = scheme.terms.uses_normals
    arrays = {
        "volume": mesh.volumes,
        "left": facets.left,
        "right": facets.right,
        "axis": axis,
        "area": facets.area,
        "transmissibility": facets.transmissibility,
        "share": facets.share,
        "normal": interior_normals(scheme) if uses_normals else np.zeros((0, 3)),
        "boundary_cell": boundary.cell,
        "boundary_kind": boundary.kind,
        "boundary_axis": boundary_axis,
        "boundary_area": boundary.area,
        "boundary_transmissibility": boundary.transmissibility,
        "boundary_centroid": boundary.centroid,
        "boundary_normal": boundary_normals(scheme) if uses_normals else np.zeros((0, 3)),
    }
    axes = mesh.dimension if mesh.grid else 1
    return CellGraph(mesh.index_map, axes, 1, _for_c(arrays), np.arange(mesh.owned, dtype=np.int32))


def can_coarsen(mesh: Mesh, coarseness: int) -> bool:
    """Whether every rank's block falls into cubes of so many cells a side. All ranks agree."""
    if not mesh.grid or mesh.symmetry:
        return False
    cells = np.array(mesh.grid.cells)
    cubes = cells // _widths(cells, coarseness)
    fits = np.all(cells % (_widths(cells, coarseness) * mesh.grid.blocks) == 0)
    has_enough = np.prod(cubes) >= _FEWEST_CELLS * mesh.comm.size and np.all(cubes[cells > 1] > 3)
    return bool(fits and has_enough)


def coarsened(graph: CellGraph, mesh: Mesh, coarseness: int) -> CellGraph:
    """Collective. The graph of a grid's cubes of cells, if `can_coarsen`."""
    assert mesh.grid
    cells = np.array(mesh.grid.cells)
    widths = _widths(cells, coarseness)
    block = cells // mesh.grid.blocks // widths
    owned = int(np.prod(block))

    # Cubes are numbered rank by rank, and as in a C array within a rank.
    positions = np.array(np.unravel_index(mesh.original, cells))
    within = np.ravel_multi_index(tuple(positions // widths[:, None] % block[:, None]), block)
    ghosts, ghost_parents = np.unique(
        mesh.grid.owner(positions[:, mesh.owned :]) * np.int64(owned) + within[mesh.owned :],
        return_inverse=True,
    )
    owners = (ghosts // owned).astype(np.int32)
    index_map = dolfinx.common.IndexMap(mesh.comm, owned, ghosts, owners, _MPI_TAG)
    parents = np.concatenate([within[: mesh.owned], owned + ghost_parents])

    # Of the facets between two cubes, that at their first corner stands for all.
    fine = graph.arrays
    left, right = parents[fine["left"]], parents[fine["right"]]
    chosen = np.flatnonzero(left != right)
    off_corner = np.count_nonzero(positions % widths[:, None], axis=0)
    chosen = chosen[
        np.minimum(*(off_corner[fine[side][chosen]] for side in ("left", "right"))) == 0
    ]
    chosen = chosen[np.argsort(np.minimum(left, right)[chosen], kind="stable")]
    left, right = left[chosen], right[chosen]

    count = int(np.prod(widths))
    normal = fine["normal"]
    arrays = fine | {
        "volume": np.full(owned + len(ghosts), count * mesh.volumes[0]),
        "left": np.minimum(left, right),
        "right": np.maximum(left, right),
        "axis": fine["axis"][chosen],
        "area": fine["area"][chosen] * count / coarseness,
        "transmissibility": fine["transmissibility"][chosen] / coarseness,
        "share": fine["share"][chosen],
        "normal": normal[chosen] * np.sign(right - left)[:, None] if len(normal) else normal,
        "boundary_cell": parents[fine["boundary_cell"]],
        "boundary_transmissibility": (
            fine["boundary_transmissibility"] / widths[fine["boundary_axis"]]
        ),
    }
    own_parents = parents[: mesh.owned].astype(np.int32)
    return replace(
        graph,
        index_map=index_map,
        coarseness=coarseness,
        arrays=_for_c(arrays),
        parents=own_parents,
    )


def _widths(cells: np.ndarray, coarseness: int) -> np.ndarray:
    """An axis of one cell stays as it is."""
    return np.where(cells > 1, coarseness, 1)


def _for_c(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int32)
        for name, array in arrays.items()
    }
