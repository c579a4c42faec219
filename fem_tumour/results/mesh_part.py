"""Cells with their points: one rank's share of a mesh, or all of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fem_tumour.mesh.distribute import Mesh

# From DOLFINx's cell: VTK's number for it, and the order of its corners there.
_VTK = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}


@dataclass(frozen=True, eq=False)
class MeshPart:
    cell_type: int
    """VTK's number for the kind of cell."""
    points: np.ndarray
    point_index: np.ndarray
    connectivity: np.ndarray
    cell_index: np.ndarray
    """Each cell's index in the original mesh, as `point_index` is each point's."""
    cell_volume: np.ndarray
    region: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh) -> MeshPart:
        """This rank's own cells, in its order."""
        geometry, own = mesh.native.geometry, slice(mesh.owned)
        cell_type, order = _VTK[mesh.native.topology.cell_name()]
        corners = geometry.dofmaps[0][own][:, order]
        used = np.zeros(len(geometry.x), bool)
        used[corners] = True
        points, corners = geometry.x[used], (np.cumsum(used, dtype=np.int32) - 1)[corners]
        if len(order) == geometry.dim + 1 > 2:
            # VTK gives a cell of the other orientation a negative volume.
            inverted = np.linalg.det((points[corners[:, 1:]] - points[corners[:, :1]])[:, :, : geometry.dim]) < 0
            corners[inverted, :2] = corners[inverted, 1::-1]
        numbers = np.asarray(geometry.input_global_indices)[used]
        return cls(cell_type, points, numbers, corners, mesh.original[own], mesh.volumes[own], mesh.cell_regions[own])

    @classmethod
    def joined(cls, pieces: Sequence[MeshPart]) -> MeshPart:
        """The whole mesh, in its original order."""

        def cells(arrays: list[np.ndarray]) -> np.ndarray:
            return in_original_order([piece.cell_index for piece in pieces], arrays)

        numbers, first = np.unique(np.concatenate([piece.point_index for piece in pieces]), return_index=True)
        return cls(
            pieces[0].cell_type,
            np.concatenate([piece.points for piece in pieces])[first],
            numbers,
            cells([np.searchsorted(numbers, piece.point_index)[piece.connectivity] for piece in pieces]),
            *(cells([getattr(piece, name) for piece in pieces]) for name in ("cell_index", "cell_volume", "region")),
        )


def in_original_order(indices: Sequence[np.ndarray], arrays: Sequence[np.ndarray]) -> np.ndarray:
    """One array over all cells, from each piece's cell indices and its part."""
    whole = np.empty((sum(map(len, indices)), *arrays[0].shape[1:]), arrays[0].dtype)
    for index, array in zip(indices, arrays):
        whole[index] = array
    return whole
