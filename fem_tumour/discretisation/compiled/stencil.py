"""The stages of an explicit method on Cartesian cells, by the kernel of stencil.h."""

import math
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fem_tumour.discretisation.compiled.model_library import model_library
from fem_tumour.discretisation.compiled.padded_block import PaddedBlock
from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.mesh.cartesian import Grid
from fem_tumour.model.terms.high_order import REACH
from fem_tumour.native.alignment import aligned_zeros
from fem_tumour.native.library import CData
from fem_tumour.stepping.explicit.stages import Stages

_HERE = Path(__file__).parent
_SOURCES = (
    _HERE.parent.parent / "stepping" / "step_control" / "scarcity.h",
    _HERE / "stencil_rates.c",
    _HERE / "stencil.c",
    _HERE / "stencil_errors.c",
)
# The members of `Block` that point to states. They take turns at the same arrays.
_STATES = ("start", "slope", "last", "older", "before", "earlier")
# The most cells of a row that the kernel takes at a time.
_SEGMENT = 256
# A wave is several stages in one sweep over the block.
_MOST_STAGES_IN_WAVE = 12
# About so many cells of one stage are done before the next stage has its turn.
_CELLS_IN_TURN = 1000


def fits_stencil(scheme: Scheme) -> bool:
    """Whether the cells are Cartesian, each rank has some, and nothing crosses the boundary."""
    grid = scheme.mesh.grid
    if grid is None or scheme.boundary.kinds or grid.symmetry:
        return False
    if scheme.central_gradient:
        # The stencil reads along the axes alone.
        return False
    # A rank's ghosts must all come from the ranks beside it.
    pairs = zip(grid.cells, grid.blocks, grid.wraps)
    return all(
        (blocks == 1 and not wraps) or cells // blocks >= _reach(scheme)
        for cells, blocks, wraps in pairs
    )


def _reach(scheme: Scheme) -> int:
    return REACH if scheme.lines else 1


def _stages_in_wave(grid: Grid, reach: int) -> int:
    """A wave can wait for ghosts only at the ends of the first axis."""
    if grid.periodic:
        return 1
    if max(grid.blocks) == 1:
        return _MOST_STAGES_IN_WAVE
    if len(grid.cells) == 1 or max(grid.blocks[1:]) > 1:
        return 1
    layers = grid.cells[0] // grid.blocks[0]
    return max(1, min(_MOST_STAGES_IN_WAVE, layers // (2 * reach)))


def _exchange(requests: list[MPI.Prequest]) -> None:
    if requests:
        MPI.Prequest.Startall(requests)
        MPI.Request.Waitall(requests)


class StencilStages(Stages):
    """`Stages` for a scheme that `fits_stencil`. The states stay in the kernel's own layout.

    Attributes:
        library: The compiled kernel.
    """

    def __init__(self, operator: Operator) -> None:
        scheme = operator.scheme
        mesh = scheme.mesh
        species = scheme.shape[1]
        assert mesh.grid is not None
        self._coefficients = scheme.coefficients
        self._coefficients_version = -1

        constants = {"DIMENSION": mesh.dimension, "SEGMENT": _SEGMENT}
        self.library = model_library("stencil", scheme, _SOURCES, constants)
        self._functions = self.library.functions
        self._doubles = self.library.doubles

        layout = PaddedBlock(mesh, mesh.grid, _reach(scheme))
        self._own_places = layout.places[: mesh.owned]
        self._stages_in_wave = _stages_in_wave(mesh.grid, _reach(scheme))
        self._layers_in_turn = math.ceil(_CELLS_IN_TURN / math.prod(layout.count[1:]))

        # One row of fluxes from the row before and, in 3D, a plane of them from the plane before.
        rows_behind = 1 + int(layout.count[1]) if mesh.dimension == 3 else 1
        segments_in_row = math.ceil(layout.count[-1] / _SEGMENT)
        behind_size = rows_behind * segments_in_row * species * _SEGMENT

        states = {name: aligned_zeros(species, layout.size) for name in _STATES}
        self._fields = aligned_zeros(len(scheme.terms.fields), layout.size)
        self._block = self.library.struct(
            "Block",
            scalars=scheme.coefficients.scalars,
            fields=self._fields,
            supplied=aligned_zeros(species, _SEGMENT),
            fluxes_behind=aligned_zeros(self._stages_in_wave, behind_size),
            fluxes_behind_size=behind_size,
            **states,
            **layout.members(),
        )
        # Both go by the pointer, which stays with its array as the members take turns.
        self._arrays = {getattr(self._block, name): array for name, array in states.items()}
        self._requests = {
            pointer: layout.ghost_requests(array) for pointer, array in self._arrays.items()
        }

        self._field_requests = layout.ghost_requests(self._fields) if self._fields.size else []
        self._state_in_mesh_order: np.ndarray | None = None
        self._measures = np.zeros((9, species))

    def close(self) -> None:
        for requests in (*self._requests.values(), self._field_requests):
            for request in requests:
                request.Free()

    def load(self, state: np.ndarray, rate: np.ndarray) -> None:
        for pointer, values in ((self._block.start, state), (self._block.slope, rate)):
            by_species = self._arrays[pointer]
            by_species[:, self._own_places] = values.reshape(-1, len(by_species)).T
        self._state_in_mesh_order = None

    @property
    def state(self) -> np.ndarray:
        if self._state_in_mesh_order is None:
            self._state_in_mesh_order = self._in_mesh_order(self._block.start)
        return self._state_in_mesh_order

    def candidate(self) -> np.ndarray:
        return self._in_mesh_order(self._block.last)

    def advance(
        self, t: float, dt: float, first: float, shares: np.ndarray, rows: np.ndarray
    ) -> None:
        self._functions.first_stage(self._block, dt, first)
        # All stages of a wave see the same coefficients.
        length = self._stages_in_wave if self._coefficients.are_steady else 1
        for done in range(0, len(rows), length):
            self._prepare(t + float(shares[done]) * dt)
            self._wave(rows[done : done + length], follows_first=done == 0)

    def finish(
        self, t: float, limits: np.ndarray, relative: float
    ) -> tuple[np.ndarray, np.ndarray]:
        self._prepare(t)
        measures = self._measures
        self._functions.finish(
            self._block, self._doubles(limits), relative, self._doubles(measures)
        )
        return measures[:6], measures[6:]

    def accept(self) -> None:
        block = self._block
        free = block.earlier
        block.earlier = block.before
        block.before = block.start
        block.start = block.last
        block.last = free
        # `finish` has left the new rate in `older`.
        block.slope, block.older = block.older, block.slope
        self._state_in_mesh_order = None

    def _wave(self, rows: np.ndarray, follows_first: bool) -> None:
        """Some stages in one sweep, and then what they left out beside other ranks."""
        block = self._block
        weights = self._doubles(rows)
        self._functions.wave(block, weights, len(rows), follows_first, self._layers_in_turn)

        # Each stage is written over the one before the last, so the two arrays alternate.
        if self._requests[block.last]:
            for turn in range(1, len(rows)):
                self._exchange_ghosts(block.older if turn % 2 else block.last)
                self._functions.wave_edges(block, weights, turn)
        if len(rows) % 2:
            block.last, block.older = block.older, block.last

    def _prepare(self, t: float) -> None:
        """Bring the coefficients and the last stage's ghosts up to date."""
        coefficients = self._coefficients
        coefficients.move_to(t)
        if self._coefficients_version != coefficients.version:
            self._coefficients_version = coefficients.version
            self._fields[:, self._own_places] = coefficients.fields[: len(self._own_places)].T
            self._functions.mirror_fields(self._block, self._doubles(self._fields))
            _exchange(self._field_requests)
        self._exchange_ghosts(self._block.last)

    def _exchange_ghosts(self, pointer: CData) -> None:
        _exchange(self._requests[pointer])

    def _in_mesh_order(self, pointer: CData) -> np.ndarray:
        """A copy of one of the arrays, in the layout of a state."""
        by_species = [values.take(self._own_places) for values in self._arrays[pointer]]
        return np.stack(by_species, axis=1).ravel()
