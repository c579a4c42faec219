"""The meshes of `solver.accuracy` on Cartesian cells: whole grids over the case's box.

Each rung has about √2 times as many cells along an axis. If the case has values that jump, such as
random() or `x < 0.5`, the counts are whole multiples of its own, so that the jumps stay on facets.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from fem_tumour.case import Case
from fem_tumour.discretisation.cell_means import jumps_in_space
from fem_tumour.discretisation.grid_transfer import transferred
from fem_tumour.discretisation.grid_values import norms_of_differences, smoothness
from fem_tumour.mesh.distribute import distribute_grid
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.mesh.grid_blocks import GridBlocks
from fem_tumour.meshing.periodicity import FEWEST_CELLS
from fem_tumour.model.expression import COORDINATES, Expression
from fem_tumour.model.values import Value
from fem_tumour.simulation.accuracy.ladder import Field, Ladder, Rungs
from fem_tumour.simulation.preparation import Prepared

# The fewest cells along an axis at rung 0, where the third track has half as many.
_FEWEST_CELLS = 16
_FEWEST_NESTED_CELLS = 4
# On fewer cells in all, a step costs no less.
_FEWEST_WORTH_SAVING = 3000

# As measured on foci: the error that the cells make, over the eighth differences.
_ERROR_OVER_DIFFERENCES = 2e-3

# The flux has order 8, but errors at the start, and in time, fall more slowly.
_HIGHEST_ORDER = 6
_HIGHEST_ORDER_AFTER_JUMPS = 4


class GridLadder(Ladder):
    """At rung 0 the cells are the case's own."""

    tracks = 3
    ratio = math.sqrt(2)

    def __init__(self, base: Prepared) -> None:
        super().__init__(base)
        assert base.mesh.grid is not None
        self._grid = base.mesh.grid
        self._is_nested = any(map(_may_jump, _values(base.case)))

        cells = np.array(self._grid.cells)
        self._varies = (cells > 1) | _axes_in_use(base.case)[: len(cells)]
        if self._is_nested:
            fewest = np.where(self._grid.wraps, 2 * FEWEST_CELLS, _FEWEST_NESTED_CELLS)
            enough = cells * -(-fewest // cells)
        else:
            enough = np.maximum(cells, _FEWEST_CELLS)
        self._at_rung_0 = np.where(self._varies, enough, 1)
        self.lowest = np.array([1 if self._is_nested else self._lowest_smooth_rung()])

    @property
    def first(self) -> Rungs:
        """A grid that is coarser than the case's might miss a narrow start altogether."""
        rung = max(self.lowest[0], 0)
        base = self.base
        field = Field(base.mesh, base.scheme.means(base.start), {})
        roughness = self.roughness(field)[0]
        while rung > self.lowest[0] and roughness < 1e-4 * (base.case.solver.accuracy or 0):
            rung -= 1
            roughness *= self.ratio**8
        return np.array([rung])

    def mesh(self, rungs: Rungs) -> Mesh:
        counts = self._counts(rungs[0])
        if counts == self._grid.cells:
            return self.base.mesh
        grid = self._grid.with_cells(counts)
        mesh = distribute_grid(grid, self.comm, list(self.base.mesh.boundaries))

        positions = np.unravel_index(mesh.original, counts)
        in_case = [
            (2 * position + 1) * case_count // (2 * count)
            for position, case_count, count in zip(positions, self._grid.cells, counts)
        ]
        return replace(mesh, ancestors=np.ravel_multi_index(in_case, self._grid.cells))

    def cells(self, rungs: Rungs) -> int:
        return math.prod(self._counts(rungs[0]))

    def transferred(self, field: Field, target: Mesh) -> np.ndarray:
        if target is field.mesh:
            return field.means
        source, blocks = GridBlocks(field.mesh), GridBlocks(target)
        is_open = bool(self.base.case.model.conditions)
        block = source.block(field.means)
        block = transferred(block, source, blocks, field.ceilings, has_open_walls=is_open)
        return blocks.on_cells(block)

    def roughness(self, field: Field) -> np.ndarray:
        blocks = GridBlocks(field.mesh)
        eighth, size = norms_of_differences(blocks, blocks.block(field.means), orders=(8, 0))
        relative = eighth / np.where(size > 0, size, 1)
        return np.array([_ERROR_OVER_DIFFERENCES * relative.max()])

    def widths(self, rungs: Rungs) -> list[float]:
        return [1 / self._multiple(rungs[0] - below) for below in range(self.tracks)]

    def highest_orders(self, finest: Field, prepared: Prepared) -> np.ndarray:
        if not prepared.scheme.sampling.at_centroids:
            return np.full(finest.means.shape[1], 2)
        blocks = GridBlocks(finest.mesh)
        is_smooth = smoothness(blocks, blocks.block(finest.means)) == 1
        order = _HIGHEST_ORDER
        if self._is_nested:
            # On the lowest rung, the third track cannot even hold the start.
            is_lowest = blocks.grid.cells == self._counts(self.lowest[0])
            order = _HIGHEST_ORDER_AFTER_JUMPS - is_lowest
        return np.where(is_smooth, order, 2)

    def can_hold_start(self, mesh: Mesh) -> bool:
        assert mesh.grid is not None
        return not (self._is_nested and np.less(mesh.grid.cells, self._grid.cells).any())

    def _multiple(self, rung: int) -> float:
        """Of the cells at rung 0. Nested ones go 1/2, 1, 2, 3, 4, 6, 8, 11, 16."""
        if not self._is_nested:
            return self.ratio**rung
        return 2.0**rung if rung < 1 else round(self.ratio ** (rung + 1))

    def _counts(self, rung: int) -> tuple[int, ...]:
        counts = np.rint(self._at_rung_0 * self._multiple(rung))
        return tuple(map(int, np.where(self._varies, counts, 1)))

    def _lowest_smooth_rung(self) -> int:
        """It lies below 0 only if the equations are the same everywhere."""
        rung = 0
        while self._is_homogeneous:
            counts = np.array(self._counts(rung - 1))
            if counts.prod() < _FEWEST_WORTH_SAVING or counts[self._varies].min() < _FEWEST_CELLS:
                break
            rung -= 1
        return rung

    @cached_property
    def _is_homogeneous(self) -> bool:
        model = self.base.case.model
        names = set().union(*(model.expand(formula).names for _, formula in model.formulas()))
        return not model.conditions and names.isdisjoint(COORDINATES)


def _values(case: Case) -> Iterator[Value]:
    """All of the case's, with the parameters written out."""
    model = case.model
    formulas = [formula for _, formula in model.formulas()]
    for value in (*case.start.values(), *model.expanded.values(), *formulas):
        yield model.expand(value) if isinstance(value, Expression) else value


def _may_jump(value: Value) -> bool:
    return not isinstance(value, Expression) or "random" in value.names or jumps_in_space(value)


def _axes_in_use(case: Case) -> np.ndarray:
    """Whether the solution may vary along x, y and z within a cell."""
    values = list(_values(case))
    if case.model.conditions or not all(isinstance(value, Expression) for value in values):
        return np.ones(3, bool)
    names = set().union(*(value.names for value in values if isinstance(value, Expression)))
    return np.array([axis == "x" or axis in names for axis in COORDINATES])
