"""Cells and boundary facets as boxes or simplices that can be halved again and again."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import basix
import numpy as np

from fem_tumour.discretisation.cell_values import uniform_draws
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.model.parts import Condition

# Subcells keep this share of a cell away from its walls, which rounding may put on either side
# of a jump such as `x < 0.5`.
_MARGIN = 1e-10
_ODD = np.uint64(0xD1342543DE82EF95)


@dataclass(frozen=True, eq=False)
class Subcells:
    """Parts of cells or of facets. The last index of each array counts them."""

    corners: np.ndarray
    """(corners, axes, subcells), along the axes that matter. A box has two: its lowest and highest."""
    are_boxes: bool
    measure: np.ndarray
    cell: np.ndarray
    """The cell that each is a part of."""
    label: np.ndarray
    """A number that fixes each one's random draws, and that depends on no partition."""

    def __getitem__(self, chosen: np.ndarray) -> Subcells:
        corners = self.corners.take(chosen, axis=2)
        return Subcells(
            corners, self.are_boxes, self.measure[chosen], self.cell[chosen], self.label[chosen]
        )

    def random_points(self) -> np.ndarray:
        """(axes, subcells): a point drawn evenly from each."""
        count = self.corners.shape[1] if self.are_boxes else len(self.corners)
        draws = np.array([uniform_draws(self.label, f"point {i}") for i in range(count)])
        if self.are_boxes:
            return self.corners[0] + draws * (self.corners[1] - self.corners[0])
        # Exponential draws over their sum are even on a simplex.
        weights = -np.log1p(-draws)
        return np.einsum("cn,can->an", weights / weights.sum(axis=0), self.corners)

    def halved(self) -> Subcells:
        """Twice as many, each cut across its longest edge."""
        halves = _halved_boxes(self.corners) if self.are_boxes else _halved_simplices(self.corners)
        return replace(
            self,
            corners=np.concatenate(halves, axis=2),
            measure=np.concatenate([self.measure / 2] * 2),
            cell=np.concatenate([self.cell] * 2),
            label=np.concatenate([self.label * _ODD + np.uint64(half) for half in (1, 2)]),
        )


def _halved_boxes(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = corners
    is_cut = np.arange(len(low))[:, None] == np.argmax(high - low, axis=0)
    middle = (low + high) / 2
    return np.array([low, np.where(is_cut, middle, high)]), np.array(
        [np.where(is_cut, middle, low), high]
    )


def _halved_simplices(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.array(list(itertools.combinations(range(len(corners)), 2)))
    lengths = [((corners[a] - corners[b]) ** 2).sum(axis=0) for a, b in edges]
    ends = edges[np.argmax(lengths, axis=0)]
    each = np.arange(corners.shape[2])
    middle = (corners[ends[:, 0], :, each] + corners[ends[:, 1], :, each]) / 2
    first, second = corners.copy(), corners.copy()
    first[ends[:, 0], :, each] = middle
    second[ends[:, 1], :, each] = middle
    return first, second


class Support:
    """What a formula acts on: this rank's own cells, or its facets with a boundary condition."""

    def __init__(self, scheme: Scheme, condition: Condition | None = None) -> None:
        self.mesh = mesh = scheme.mesh
        self.is_boundary = condition is not None
        self._facets: np.ndarray | None = None
        if condition is None:
            self.cells = np.arange(mesh.owned)
            self.measures = mesh.volumes[: mesh.owned]
            self.centroids = mesh.centroids[: mesh.owned]
        else:
            boundary = scheme.boundary
            kinds = [
                kind for kind, conditions in enumerate(boundary.kinds) if condition in conditions
            ]
            chosen = np.isin(boundary.kind, kinds)
            self.cells, self._facets = boundary.pairs[chosen].T
            self.measures = boundary.geometry[chosen, 0]
            self.centroids = boundary.geometry[chosen, 5:]

    def labels(self, chosen: np.ndarray) -> np.ndarray:
        """A number for each of the `chosen` cells or facets, which depends on no partition."""
        facets = 0 if self._facets is None else self._facets[chosen]
        # No cell has eight facets.
        return (8 * self.mesh.original[self.cells[chosen]] + facets).astype(np.uint64)

    def subcells(self, chosen: np.ndarray, axes: Sequence[int]) -> Subcells:
        """The `chosen` cells or facets, whole, with their coordinates along the given axes."""
        mesh, cells = self.mesh, self.cells[chosen]
        centroids = np.array([self.centroids[:, axis][chosen] for axis in axes])
        if self._facets is None and mesh.grid:
            half = np.pad(mesh.grid.spacing, (0, 3))[list(axes), None] / 2
            offsets = np.array([-half, half])
        else:
            nodes = mesh.native.geometry.dofmaps[0][cells]
            if self._facets is not None:
                of_facets = np.array(basix.topology(mesh.native.basix_cell())[mesh.dimension - 1])
                nodes = np.take_along_axis(nodes, of_facets[self._facets[chosen]], axis=1)
            points = mesh.native.geometry.x
            offsets = np.stack([points[:, axis][nodes.T] for axis in axes], axis=1) - centroids
            if mesh.grid:
                offsets = np.array([offsets.min(axis=0), offsets.max(axis=0)])
        corners = centroids + (1 - _MARGIN) * offsets
        return Subcells(
            corners, mesh.grid is not None, self.measures[chosen], cells, self.labels(chosen)
        )
