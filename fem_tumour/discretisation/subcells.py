"""Cells and boundary facets as boxes or simplices that can be halved again and again.

`integration` samples a formula on them, where the value at a centroid would miss a small source.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import basix
import numpy as np

from fem_tumour.discretisation.cell_values import uniform_draws
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.meshing.symmetry import weight
from fem_tumour.model.parts import Condition

# Subcells keep this share of a cell away from its facets, which rounding may put on either side
# of a jump such as `x < 0.5`.
_MARGIN = 1e-10
# A half's label is its parent's times this, plus 1 or 2. An odd factor loses no bits on overflow.
_LABEL_FACTOR = np.uint64(0xD1342543DE82EF95)


@dataclass(frozen=True, eq=False)
class Subcells:
    """Parts of cells or of facets. The last index of each array counts them."""

    corners: np.ndarray
    """(corners, axes, subcells), along the axes that matter. A box has its lowest and highest."""
    are_boxes: bool
    measure: np.ndarray
    """Without the weight of a symmetry."""
    cell: np.ndarray
    """The cell that each is a part of."""
    label: np.ndarray
    """A number that fixes each one's random draws, and that depends on no partition."""

    def __getitem__(self, chosen: np.ndarray) -> Subcells:
        return Subcells(
            corners=self.corners.take(chosen, axis=2),
            are_boxes=self.are_boxes,
            measure=self.measure[chosen],
            cell=self.cell[chosen],
            label=self.label[chosen],
        )

    def random_points(self) -> np.ndarray:
        """(axes, subcells): a point drawn evenly from each."""
        if self.are_boxes:
            low, high = self.corners
            return low + self._draws(len(low)) * (high - low)

        # Exponential draws over their sum are even on a simplex.
        weights = -np.log1p(-self._draws(len(self.corners)))
        return np.einsum("cn,can->an", weights / weights.sum(axis=0), self.corners)

    def _draws(self, count: int) -> np.ndarray:
        return np.array([uniform_draws(self.label, f"point {i}") for i in range(count)])

    def halved(self) -> Subcells:
        """Twice as many, each cut across its longest edge."""
        halves = _halved_boxes(self.corners) if self.are_boxes else _halved_simplices(self.corners)
        return replace(
            self,
            corners=np.concatenate(halves, axis=2),
            measure=np.concatenate([self.measure / 2] * 2),
            cell=np.concatenate([self.cell] * 2),
            label=np.concatenate([self.label * _LABEL_FACTOR + np.uint64(half) for half in (1, 2)]),
        )


def _halved_boxes(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = corners
    is_longest_axis = np.arange(len(low))[:, None] == np.argmax(high - low, axis=0)
    middle = (low + high) / 2
    lower_half = np.array([low, np.where(is_longest_axis, middle, high)])
    upper_half = np.array([np.where(is_longest_axis, middle, low), high])
    return lower_half, upper_half


def _halved_simplices(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.array(list(itertools.combinations(range(len(corners)), 2)))
    squared_lengths = [((corners[a] - corners[b]) ** 2).sum(axis=0) for a, b in edges]
    tail, head = edges[np.argmax(squared_lengths, axis=0)].T

    # Each half has the middle of the longest edge in the place of one of its ends.
    each = np.arange(corners.shape[2])
    middle = (corners[tail, :, each] + corners[head, :, each]) / 2
    first, second = corners.copy(), corners.copy()
    first[tail, :, each] = middle
    second[head, :, each] = middle
    return first, second


class Support:
    """What a formula acts on: this rank's own cells, or its facets with a boundary condition.

    Attributes:
        cells: Those cells, or the cell behind each facet.
        measures: Their volumes, or the facets' areas.
        flat_measures: The same without the weight of a symmetry.
        centroids: (cells or facets, 3).
    """

    def __init__(self, scheme: Scheme, condition: Condition | None = None) -> None:
        self.mesh = mesh = scheme.mesh
        self.is_boundary = condition is not None
        self._local_facets: np.ndarray | None = None
        if condition is None:
            self.cells = np.arange(mesh.owned)
            self.measures = mesh.volumes[: mesh.owned]
            self.flat_measures = mesh.flat_volumes[: mesh.owned]
            self.centroids = mesh.centroids[: mesh.owned]
        else:
            boundary = scheme.boundary
            kinds = [i for i, conditions in enumerate(boundary.kinds) if condition in conditions]
            chosen = np.isin(boundary.kind, kinds)
            self.cells = boundary.cell[chosen]
            self.measures = boundary.area[chosen]
            self.centroids = boundary.centroid[chosen]
            self.flat_measures = self.measures / weight(mesh.symmetry, self.centroids[:, 0])
            self._local_facets = boundary.local_facet[chosen]

    def labels(self, chosen: np.ndarray) -> np.ndarray:
        """A number for each of the `chosen` cells or facets, which depends on no partition."""
        facets = 0 if self._local_facets is None else self._local_facets[chosen]
        # No cell has eight facets.
        return (8 * self.mesh.original[self.cells[chosen]] + facets).astype(np.uint64)

    def subcells(self, chosen: np.ndarray, axes: Sequence[int]) -> Subcells:
        """The `chosen` cells or facets, whole, with their coordinates along the given axes."""
        grid = self.mesh.grid
        centroids = np.array([self.centroids[:, axis][chosen] for axis in axes])
        if grid and not self.is_boundary:
            half_spacing = np.pad(grid.spacing, (0, 3))[list(axes), None] / 2
            offsets = np.array([-half_spacing, half_spacing])
        else:
            offsets = self._vertices(chosen, axes) - centroids
            if grid:
                offsets = np.array([offsets.min(axis=0), offsets.max(axis=0)])

        return Subcells(
            corners=centroids + (1 - _MARGIN) * offsets,
            are_boxes=grid is not None,
            measure=self.flat_measures[chosen],
            cell=self.cells[chosen],
            label=self.labels(chosen),
        )

    def _vertices(self, chosen: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """(vertices, axes, chosen) coordinates."""
        native = self.mesh.native
        nodes = native.geometry.dofmaps[0][self.cells[chosen]]
        if self._local_facets is not None:
            facet_corners = np.array(basix.topology(native.basix_cell())[self.mesh.dimension - 1])
            nodes = np.take_along_axis(nodes, facet_corners[self._local_facets[chosen]], axis=1)
        return np.stack([native.geometry.x[:, axis][nodes.T] for axis in axes], axis=1)
