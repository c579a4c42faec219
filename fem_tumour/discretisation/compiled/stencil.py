"""The stages of an explicit method on Cartesian cells, as sweeps of stencil.c over this rank's block."""

import ctypes
import math
from typing import Any

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.compiled.library import data, function, load_library
from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.mesh.cartesian import Grid
from fem_tumour.stepping.explicit.stages import Stages

_SEGMENT = 256
_STATES = ("start", "slope", "last", "older", "before", "earlier")
# Doubles in a cache line. Every row begins on one.
_LINE = 8
# The most stages in one sweep, and the cells that each takes at a time.
_WAVE, _BITE = 12, 1000
_POINTER, _DOUBLE, _INTEGER = ctypes.c_void_p, ctypes.c_double, ctypes.c_int64


def _block_type(species: int) -> Any:
    class _Block(ctypes.Structure):
        _fields_ = [
            *(
                ("count", _INTEGER * 3),
                ("stride", _INTEGER * 3),
                ("first", _INTEGER),
                ("size", _INTEGER),
            ),
            *(
                ("closed", _INTEGER * 6),
                ("inverse_spacing", _DOUBLE * 3),
                ("volume", _DOUBLE),
                ("dt", _DOUBLE),
            ),
            *((name, _POINTER) for name in ("scalars", "fields", *_STATES, "behind")),
            *((name, _INTEGER) for name in ("behind_size", "opening", "from", "to")),
            ("supplied", _DOUBLE * (species * _SEGMENT)),
        ]

    return _Block


def _aligned(rows: int, size: int) -> np.ndarray:
    raw = np.zeros(rows * size + _LINE)
    return raw[-raw.ctypes.data // 8 % _LINE :][: rows * size].reshape(rows, size)


def fits_stencil(scheme: Scheme) -> bool:
    """Whether the cells are Cartesian, every rank has a block of them, and nothing crosses the boundary."""
    grid = scheme.mesh.grid
    return (
        grid is not None
        and not scheme.boundary.kinds
        and all(np.less_equal(grid.blocks, grid.cells))
    )


def _wave_length(grid: Grid) -> int:
    """How many stages can share a sweep. A sweep can wait for ghosts at the ends of the first axis alone."""
    if max(grid.blocks) == 1:
        return _WAVE
    if len(grid.cells) == 1 or max(grid.blocks[1:]) > 1:
        return 1
    return max(1, min(_WAVE, grid.cells[0] // grid.blocks[0] // 2))


class StencilStages(Stages):
    def __init__(self, operator: Operator) -> None:
        scheme, grid = operator.scheme, operator.scheme.mesh.grid
        assert grid is not None
        self._scheme, mesh, species = scheme, scheme.mesh, scheme.shape[1]
        self._library = load_library(
            ["../../stepping/step_control/scarcity.h", "stencil.c"],
            scheme.terms,
            0,
            mesh.comm,
            f"#define DIMENSION {mesh.dimension}",
        )

        low, high = grid.extent(mesh.comm.rank)
        self._count, unused = high - low, 3 - mesh.dimension
        self._corner = np.array([1] * (mesh.dimension - 1) + [_LINE])
        self._shape = (*(self._count[:-1] + 2), _LINE * (self._count[-1] // _LINE + 2))
        position = np.transpose(np.unravel_index(mesh.original, grid.cells)) - low + self._corner
        self._places = np.ravel_multi_index(tuple(position.T), self._shape)
        """Where each cell of the mesh, ghosts included, lies in a species' array."""
        size, segments = math.prod(self._shape), -(-self._count[-1] // _SEGMENT)
        self._fields, self._version = _aligned(len(scheme.terms.fields), size), -1
        self._arrays = {
            array.ctypes.data: array for array in (_aligned(species, size) for _ in _STATES)
        }
        self._wave, self._depth = _wave_length(grid), -(-_BITE // int(math.prod(self._count[1:])))
        # For each stage of a sweep, the fluxes from the row before, and in 3D from the plane before.
        self._behind = _aligned(
            self._wave, segments * (1 if unused else 1 + self._count[1]) * species * _SEGMENT
        )
        self._halos = {address: self._requests(array) for address, array in self._arrays.items()}
        strides = [math.prod(self._shape[axis + 1 :]) for axis in range(mesh.dimension)]
        closed = [int(side) for pair in zip(low == 0, high == grid.cells) for side in pair]
        self._block = _block_type(species)(
            (*[1] * unused, *self._count),
            (*[0] * unused, *strides),
            int(self._corner @ strides),
            size,
            (*[1, 1] * unused, *closed),
            (*[0] * unused, *1 / grid.spacing),
            *(
                math.prod(grid.spacing),
                0.0,
                scheme.coefficients.scalars.ctypes.data,
                self._fields.ctypes.data,
            ),
            *(*self._arrays, self._behind.ctypes.data, self._behind.shape[1]),
        )
        self._begin = function(self._library, "begin", self._block, "double, double")
        self._sweep = function(self._library, "wave", self._block, "void*, int, int, int64_t")
        self._edges = function(self._library, "edges", self._block, "void*, int")
        self._finish = function(self._library, "finish", self._block, "void*, double, void*")
        self._state = np.zeros(0)
        self._sums = np.zeros((9, species))

    def _requests(self, array: np.ndarray) -> list[Any]:
        """Persistent messages that fill an array's ghosts from the blocks beside this one."""
        mesh, requests = self._scheme.mesh, []
        assert mesh.grid is not None
        place = np.array(np.unravel_index(mesh.comm.rank, mesh.grid.blocks))
        for axis, unit in enumerate(np.eye(mesh.dimension, dtype=int)):
            for side in (-1, 1):
                if not 0 <= place[axis] + side < mesh.grid.blocks[axis]:
                    continue
                other = int(np.ravel_multi_index(tuple(place + side * unit), mesh.grid.blocks))
                layer, edge = (
                    np.where(unit, 1, self._count),
                    self._corner + (side > 0) * unit * (self._count - 1),
                )
                for post, start in (
                    (mesh.comm.Recv_init, edge + side * unit),
                    (mesh.comm.Send_init, edge),
                ):
                    kind = MPI.DOUBLE.Create_subarray(
                        (len(array), *self._shape), (len(array), *layer), (0, *start)
                    )
                    requests.append(post([array, 1, kind.Commit()], other, 11))
                    kind.Free()
        return requests

    def close(self) -> None:
        for request in (request for requests in self._halos.values() for request in requests):
            request.Free()

    def _cells_of(self, address: int) -> np.ndarray:
        places = self._places[: self._scheme.mesh.owned]
        return np.stack([values.take(places) for values in self._arrays[address]], axis=1).ravel()

    def load(self, state: np.ndarray, rate: np.ndarray) -> None:
        for address, values in ((self._block.start, state), (self._block.slope, rate)):
            self._arrays[address][:, self._places[: self._scheme.mesh.owned]] = values.reshape(self._scheme.shape).T
        self._state = np.zeros(0)

    @property
    def state(self) -> np.ndarray:
        if not self._state.size:
            self._state = self._cells_of(self._block.start)
        return self._state

    def candidate(self) -> np.ndarray:
        return self._cells_of(self._block.last)

    def _ready(self, t: float) -> None:
        """Bring the coefficients and the last stage's ghosts up to date."""
        coefficients = self._scheme.coefficients
        coefficients.move_to(t)
        if self._version != coefficients.version:
            self._version, self._fields[:, self._places] = (
                coefficients.version,
                coefficients.fields.T,
            )
        self._exchange(self._block.last)

    def _exchange(self, address: int) -> None:
        if requests := self._halos[address]:
            MPI.Prequest.Startall(requests)
            MPI.Request.Waitall(requests)

    def advance(
        self, t: float, dt: float, first: float, shares: np.ndarray, rows: np.ndarray
    ) -> None:
        block, length = self._block, self._wave if self._scheme.coefficients.are_steady else 1
        self._begin(dt, first)
        for done in range(0, len(rows), length):
            self._ready(t + float(shares[done]) * dt)
            count, weights = min(length, len(rows) - done), data(rows[done:])
            self._sweep(weights, count, done == 0, self._depth)
            for turn in range(1, count if self._halos[block.last] else 0):
                self._exchange(block.older if turn % 2 else block.last)
                self._edges(weights, turn)
            if count % 2:
                block.last, block.older = block.older, block.last

    def finish(
        self, t: float, limits: np.ndarray, relative: float
    ) -> tuple[np.ndarray, np.ndarray]:
        self._ready(t)
        self._finish(data(limits), relative, data(self._sums))
        return self._sums[:6], self._sums[6:]

    def accept(self) -> None:
        block, self._state = self._block, np.zeros(0)
        block.earlier, block.before, block.start, block.last = (
            block.before,
            block.start,
            block.last,
            block.earlier,
        )
        block.slope, block.older = block.older, block.slope
