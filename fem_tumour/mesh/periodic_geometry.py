"""A DOLFINx mesh whose cells are neighbours across a seam, and yet each lie in their own place.

DOLFINx takes the neighbours from the *topology*, in which the points of the two ends are one. It
takes the coordinates from the *geometry*, in which they stay apart. So a facet on the seam is an
interior one, with ghosts and `dS` as any other, and each of its sides has its own position.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import dolfinx
import numpy as np
import ufl

from fem_tumour.mesh.routes import Route

if TYPE_CHECKING:
    from mpi4py import MPI

_MPI_TAG = 14


def with_ends_apart(
    joined: dolfinx.mesh.Mesh, corners: np.ndarray, places: np.ndarray
) -> dolfinx.mesh.Mesh:
    """Collective. The topology of `joined`, with the true geometry.

    Args:
        joined: A mesh that was made with the twins of the points at the high ends in their place.
        corners: (cells with ghosts, corners): the numbers that the points had before that.
        places: (cells with ghosts, corners, axes): their coordinates.
    """
    comm = joined.comm
    numbers, first_use, nodes = np.unique(corners, return_index=True, return_inverse=True)
    order, index_map = _shared_out(numbers, comm)

    element = joined.ufl_domain().ufl_coordinate_element()
    geometry = dolfinx.mesh.create_geometry(
        index_map,
        np.argsort(order)[nodes].reshape(corners.shape).astype(np.int32),
        dolfinx.fem.coordinate_element(joined.topology.cell_type, 1),
        places.reshape(-1, places.shape[-1])[first_use[order]],
        numbers[order].astype(np.int64),
    )
    native = dolfinx.cpp.mesh.Mesh_float64(comm, joined.topology._cpp_object, geometry._cpp_object)
    return dolfinx.mesh.Mesh(native, ufl.Mesh(element))


def _shared_out(numbers: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, dolfinx.common.IndexMap]:
    """Collective. The order of this rank's points with its own first, and their index map.

    A point belongs to the lowest rank that has it.
    """
    route = Route(comm, numbers % comm.size)
    _, first, which = np.unique(route.send(numbers), return_index=True, return_inverse=True)

    def from_owners(values: np.ndarray) -> np.ndarray:
        return route.answer(route.send(values)[first][which])

    owners = from_owners(np.full(len(numbers), comm.rank, np.int32))
    is_own = owners == comm.rank
    owned = int(is_own.sum())
    indices = from_owners(sum(comm.allgather(owned)[: comm.rank]) + np.cumsum(is_own) - 1)
    index_map = dolfinx.common.IndexMap(comm, owned, indices[~is_own], owners[~is_own], _MPI_TAG)
    return np.argsort(~is_own, kind="stable"), index_map
