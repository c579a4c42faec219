"""Cells with their points, as plain arrays: one rank's share of a mesh, or all of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fem_tumour.mesh.distributed_mesh import Mesh

# For each of DOLFINx's cells: VTK's number for it, and the order of its corners there.
_VTK_CELLS = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}


@dataclass(frozen=True, eq=False)
class MeshPart:
    """Some cells of a mesh, with the points that they use.

    Attributes:
        cell_type: VTK's number for the kind of cell.
        points: (points, 3) coordinates.
        point_index: Each point's index in the original mesh.
        connectivity: (cells, corners) rows of `points`, in VTK's order.
        cell_index: Each cell's index in the original mesh.
        cell_volume: Each cell's length, area or volume.
        region: Each cell's tag.
    """

    cell_type: int
    points: np.ndarray
    point_index: np.ndarray
    connectivity: np.ndarray
    cell_index: np.ndarray
    cell_volume: np.ndarray
    region: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh) -> MeshPart:
        """This rank's own cells, in its order."""
        geometry = mesh.native.geometry
        own = slice(mesh.owned)
        cell_type, corner_order = _VTK_CELLS[mesh.native.topology.cell_name()]
        corners = geometry.dofmaps[0][own][:, corner_order]

        # Leave out the points of ghost cells alone, and number the others from 0.
        is_used = np.zeros(len(geometry.x), bool)
        is_used[corners] = True
        points = geometry.x[is_used]
        new_numbers = np.cumsum(is_used, dtype=np.int32) - 1
        connectivity = new_numbers[corners]

        is_simplex_that_fills_space = len(corner_order) == geometry.dim + 1
        if is_simplex_that_fills_space and geometry.dim > 1:
            _orient_simplices(connectivity, points[:, : geometry.dim])

        return cls(
            cell_type=cell_type,
            points=points,
            point_index=np.asarray(geometry.input_global_indices)[is_used],
            connectivity=connectivity,
            cell_index=mesh.original[own],
            cell_volume=mesh.volumes[own],
            region=mesh.cell_regions[own],
        )

    @classmethod
    def joined(cls, parts: Sequence[MeshPart]) -> MeshPart:
        """The whole mesh, in its original order."""
        # A point on a cut between parts is in each of them.
        with_repeats = np.concatenate([part.point_index for part in parts])
        point_index, first_places = np.unique(with_repeats, return_index=True)
        connectivities = [
            np.searchsorted(point_index, part.point_index)[part.connectivity] for part in parts
        ]

        cell_indices = [part.cell_index for part in parts]
        return cls(
            cell_type=parts[0].cell_type,
            points=np.concatenate([part.points for part in parts])[first_places],
            point_index=point_index,
            connectivity=in_original_order(cell_indices, connectivities),
            cell_index=in_original_order(cell_indices, cell_indices),
            cell_volume=in_original_order(cell_indices, [part.cell_volume for part in parts]),
            region=in_original_order(cell_indices, [part.region for part in parts]),
        )


def in_original_order(indices: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> np.ndarray:
    """One array over all cells, from each part's cell indices and its array."""
    cell_count = sum(map(len, indices))
    whole = np.empty((cell_count, *arrays[0].shape[1:]), arrays[0].dtype)
    for index, array in zip(indices, arrays):
        whole[index] = array
    return whole


def _orient_simplices(connectivity: np.ndarray, points: np.ndarray) -> None:
    """Swap the first two corners of each cell to which VTK would give a negative volume."""
    edges = points[connectivity[:, 1:]] - points[connectivity[:, :1]]
    is_inverted = np.linalg.det(edges) < 0
    connectivity[is_inverted, :2] = connectivity[is_inverted, 1::-1]
