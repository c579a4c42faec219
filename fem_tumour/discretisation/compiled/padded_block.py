"""How one rank's block of Cartesian cells lies in the stencil's arrays, and gets its ghosts."""

import math

import numpy as np
from mpi4py import MPI

from fem_tumour.mesh.cartesian import Grid
from fem_tumour.mesh.distributed_mesh import Mesh

# Doubles in a cache line. Every row of cells begins on one.
_LINE = 8
_GHOSTS_TAG = 11


class PaddedBlock:
    """An array is [species][x][y][z], with `reach` layers of ghosts and padding along the rows.

    Attributes:
        count: The own cells along each axis of the grid.
        size: That of one species' array.
        places: Where each own cell of the mesh lies in a species' array.
    """

    def __init__(self, mesh: Mesh, grid: Grid, reach: int) -> None:
        self._reach = reach
        self._comm = mesh.comm
        self._grid = grid
        self._low, self._high = grid.extent(mesh.comm.rank)
        self.count = self._high - self._low

        self._first_own = np.array([reach] * (mesh.dimension - 1) + [_LINE])
        padded_row = _LINE * ((self.count[-1] + reach - 1) // _LINE + 2)
        self._shape = (*(self.count[:-1] + 2 * reach), padded_row)
        self.size = int(math.prod(self._shape))

        in_grid = np.transpose(np.unravel_index(mesh.original[: mesh.owned], grid.cells))
        in_array = in_grid - self._low + self._first_own
        self.places = np.ravel_multi_index(tuple(in_array.T), self._shape)

    def members(self) -> dict[str, object]:
        """The geometry in the struct `Block`. That has three axes, of which the grid's are last."""
        dimension = len(self._shape)
        strides = [math.prod(self._shape[axis + 1 :]) for axis in range(dimension)]

        has_walls = ~np.array(self._grid.wraps)

        def on_three_axes(values: np.ndarray, otherwise: int) -> list[float]:
            return [otherwise] * (3 - dimension) + values.tolist()

        return {
            "count": on_three_axes(self.count, 1),
            "stride": on_three_axes(np.array(strides), 0),
            "first_cell": int(self._first_own @ strides),
            "size": self.size,
            "closed_low": on_three_axes(has_walls & (self._low == 0), True),
            "closed_high": on_three_axes(has_walls & (self._high == self._grid.cells), True),
            "inverse_spacing": on_three_axes(1 / self._grid.spacing, 0),
            "cell_volume": math.prod(self._grid.spacing),
        }

    def ghost_requests(self, array: np.ndarray) -> list[MPI.Prequest]:
        """Persistent messages that fill an array's ghosts from the blocks beside this one."""
        blocks = self._grid.blocks
        own_block = np.array(np.unravel_index(self._comm.rank, blocks))
        requests = []
        for axis, unit in enumerate(np.eye(len(blocks), dtype=int)):
            layer = np.where(unit, self._reach, self.count)
            low_edge = self._first_own
            high_edge = self._first_own + unit * (self.count - self._reach)
            for edge, outward in ((low_edge, -unit), (high_edge, unit)):
                beside = own_block + outward
                if 0 <= beside[axis] < blocks[axis] or self._grid.wraps[axis]:
                    rank = int(np.ravel_multi_index(tuple(beside), blocks, mode="wrap"))
                    ghosts = edge + self._reach * outward
                    requests += self._swap(array, layer, edge, ghosts, rank)
        return requests

    def _swap(
        self, array: np.ndarray, layer: np.ndarray, edge: np.ndarray, ghosts: np.ndarray, rank: int
    ) -> list[MPI.Prequest]:
        """Receive the layer that starts at `ghosts`, and send the one that starts at `edge`."""
        species = len(array)
        requests = []
        # Around a periodic axis one rank may lie on both sides, so the tag tells the direction.
        up = int((ghosts > edge).any())
        receive, send = self._comm.Recv_init, self._comm.Send_init
        for post, start, direction in ((receive, ghosts, 1 - up), (send, edge, up)):
            datatype = MPI.DOUBLE.Create_subarray(
                sizes=(species, *self._shape), subsizes=(species, *layer), starts=(0, *start)
            )
            requests.append(post([array, 1, datatype.Commit()], rank, _GHOSTS_TAG + direction))
            datatype.Free()
        return requests
