"""A smooth density of the measured cells of a table, whose integral is their number.

Each is spread as a(x) G(x - x_i) / Z_i. G is the Gaussian, and Z_i makes its integral over the
tissue 1. The weight a solves a (G * a) = 1 on the tissue, so evenly strewn cells give an even
density right up to the edge. Far from the edge a is 1.

G acts on a lattice, which cubic B-splines join to the measured cells and to the mesh's quadrature
points. Both ways use the same weights, so the count is exact on any mesh.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import basix
import numpy as np
from mpi4py import MPI
from scipy import ndimage

from fem_tumour.errors import InputError, located
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.meshing.cell_positions import amount_of_one_cell, cell_positions, smoothing_of
from fem_tumour.meshing.containment import ROUNDING, in_triangles
from fem_tumour.meshing.placement import Placement
from fem_tumour.model.table_values import FromCells
from fem_tumour.parallel import on_root

_log = logging.getLogger("fem_tumour")

# In steps of the lattice. Each of the two splines adds 1/3 to the variance.
_SMOOTHING = 2
_OF_GAUSSIAN = (_SMOOTHING**2 - 2 / 3) ** 0.5
_REACH = 12
_PADDING = 3
# One quadrature rule serves a piece of a cell that is no wider than this.
_WIDEST_PIECE = 4
_BALANCING_ROUNDS = 8
_MOST_NODES = 10_000_000
_POINTS_AT_ONCE = 200_000


type Balances = dict[float, tuple[np.ndarray, np.ndarray]]
"""For each smoothing that one mesh has seen: the weight a, and Z, on the lattice."""


def cell_density(
    value: FromCells, place: str, placement: Placement, mesh: Mesh, known: Balances | None = None
) -> np.ndarray:
    """Collective. Its means over this rank's cells, ghosts included."""
    comm = mesh.comm
    with located(place):
        _check_is_flat(mesh)
        positions = on_root(comm, lambda: cell_positions(value, placement))
        smoothing = on_root(comm, lambda: smoothing_of(value, placement))
        box = _box_of(mesh)
        is_inside = in_tissue(positions, mesh)
        _account_for_outsiders(positions, is_inside, box, place, mesh)
        lattice = _Lattice.over(box, smoothing)

    known = {} if known is None else known
    if smoothing not in known:
        known[smoothing] = _balance(lattice, mesh)
    means = _smoothed(positions[is_inside], lattice, *known[smoothing], mesh)
    return amount_of_one_cell(value) * means


def in_tissue(positions: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Collective. A mask of the (n, 2) positions, which all ranks give alike."""
    if mesh.grid:
        half = np.array(mesh.grid.size) / 2
        return (abs(positions - half) <= half * (1 + ROUNDING)).all(axis=1)
    geometry = mesh.native.geometry
    is_inside = in_triangles(positions, geometry.x[:, :2], geometry.dofmaps[0][: mesh.owned])
    mesh.comm.Allreduce(MPI.IN_PLACE, is_inside, MPI.LOR)
    return is_inside


@dataclass(frozen=True, eq=False)
class _Lattice:
    origin: np.ndarray
    step: float
    shape: tuple[int, ...]

    @classmethod
    def over(cls, box: np.ndarray, smoothing: float) -> "_Lattice":
        step = smoothing / _SMOOTHING
        extent = box[1] - box[0]
        counts = np.ceil(extent / step) + 2 * _PADDING + 1
        if counts.prod() > _MOST_NODES:
            raise InputError(
                f"smoothing = {smoothing:.3g} is too fine for a tissue that is {extent.max():.3g} "
                "across. Check its unit, or smooth more."
            )
        return cls(box[0] - _PADDING * step, step, tuple(counts.astype(int)))

    def deposit(self, points: np.ndarray, amounts: np.ndarray, onto: np.ndarray) -> None:
        """The transpose of `values_at`."""
        nodes, fractions = np.divmod((points - self.origin) / self.step, 1)
        first = np.ravel_multi_index(tuple(nodes.astype(int).T - 1), self.shape)
        along_x, along_y = map(_spline_weights, fractions.T)
        for i, j in np.ndindex(4, 4):
            np.add.at(
                onto.ravel(), first + i * self.shape[1] + j, amounts * along_x[i] * along_y[j]
            )

    def values_at(self, points: np.ndarray, on_nodes: np.ndarray) -> np.ndarray:
        indices = (points - self.origin) / self.step
        return ndimage.map_coordinates(on_nodes, indices.T, order=3, prefilter=False)


def _spline_weights(s: np.ndarray) -> list[np.ndarray]:
    r = 1 - s
    return [r * r * r / 6, 2 / 3 - s * s * (1 - s / 2), 2 / 3 - r * r * (1 - r / 2), s * s * s / 6]


def _blurred(on_nodes: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(on_nodes, _OF_GAUSSIAN, mode="constant", radius=_REACH)


def _balance(lattice: _Lattice, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Collective."""
    volumes = mesh.volumes
    areas = np.zeros(lattice.shape)
    for cells, points, shares in _quadrature(mesh, _WIDEST_PIECE * lattice.step):
        own_volumes = np.where(cells < mesh.owned, volumes[cells], 0)
        lattice.deposit(points, np.outer(own_volumes, shares).ravel(), areas)
    mesh.comm.Allreduce(MPI.IN_PLACE, areas)

    # The symmetric form of Sinkhorn's iteration.
    weight = (areas > 0) / lattice.step
    for _ in range(_BALANCING_ROUNDS):
        np.divide(weight, _blurred(weight * areas), out=weight, where=areas > 0)
        np.sqrt(weight, out=weight)
    return weight, _blurred(weight * areas)


def _smoothed(
    positions: np.ndarray, lattice: _Lattice, weight: np.ndarray, integrals: np.ndarray, mesh: Mesh
) -> np.ndarray:
    counts = np.zeros(lattice.shape)
    for some in np.array_split(positions, 1 + len(positions) // _POINTS_AT_ONCE):
        lattice.deposit(some, 1 / lattice.values_at(some, integrals), counts)
    density = weight * _blurred(counts)

    means = np.empty(len(mesh.original))
    for cells, points, shares in _quadrature(mesh, _WIDEST_PIECE * lattice.step):
        means[cells] = lattice.values_at(points, density).reshape(len(cells), -1) @ shares
    return means


def _quadrature(mesh: Mesh, widest: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some cells at a time: their indices, their points in turn, and the weights within each."""
    if mesh.grid:
        spacing = mesh.grid.spacing
        offsets, shares = _rule_on_box(np.ceil(spacing / widest).astype(int))
        for cells in _batches(np.arange(len(mesh.original)), len(shares)):
            points = mesh.centroids[cells, None, :2] + offsets * spacing
            yield cells, points.reshape(-1, 2), shares
        return

    geometry = mesh.native.geometry
    corners = geometry.x[geometry.dofmaps[0], :2]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    pieces = np.ceil(longest / widest).astype(int)
    for count in np.unique(pieces):
        barycentric, shares = _rule_on_triangle(count)
        for cells in _batches(np.flatnonzero(pieces == count), len(shares)):
            yield cells, (barycentric @ corners[cells]).reshape(-1, 2), shares


def _batches(cells: np.ndarray, points_each: int) -> Iterator[np.ndarray]:
    size = 1 + _POINTS_AT_ONCE // points_each
    return (cells[first : first + size] for first in range(0, len(cells), size))


def _rule_on_box(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on each piece of the square from -1/2 to 1/2."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    lines = [(np.arange(n)[:, None] + (nodes + 1) / 2).ravel() / n - 0.5 for n in pieces]
    shares = np.outer(*(np.tile(weights, n) for n in pieces)).ravel()
    return np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, 2), shares / shares.sum()


def _rule_on_triangle(pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """A symmetric rule on each of pieces² similar triangles, so the corners' order is free."""
    nodes, weights = map(np.asarray, basix.make_quadrature(basix.CellType.triangle, 5))
    starts = np.indices((pieces, pieces)).reshape(2, -1).T
    upright = starts[starts.sum(axis=1) < pieces, None] + nodes
    inverted = starts[starts.sum(axis=1) < pieces - 1, None] + 1 - nodes
    points = np.concatenate([upright, inverted]).reshape(-1, 2) / pieces
    shares = np.tile(weights, pieces**2)
    return np.column_stack([1 - points.sum(axis=1), points]), shares / shares.sum()


def _box_of(mesh: Mesh) -> np.ndarray:
    """Collective. The lowest x and y, and the highest."""
    if mesh.grid:
        return np.array([(0, 0), mesh.grid.size], float)
    points = mesh.native.geometry.x[:, :2]
    lows = mesh.comm.allgather(points.min(axis=0, initial=np.inf))
    highs = mesh.comm.allgather(points.max(axis=0, initial=-np.inf))
    return np.array([np.min(lows, axis=0), np.max(highs, axis=0)])


def _check_is_flat(mesh: Mesh) -> None:
    """Collective."""
    leaves_plane = mesh.comm.allreduce(bool(mesh.native.geometry.x[:, 2].any()), MPI.LOR)
    if mesh.dimension != 2 or leaves_plane or mesh.symmetry:
        raise InputError(
            "a cell table needs a 2D tissue in the plane of x and y, with no domain.symmetry."
        )


def _account_for_outsiders(
    positions: np.ndarray, is_inside: np.ndarray, box: np.ndarray, place: str, mesh: Mesh
) -> None:
    def span(low: np.ndarray, high: np.ndarray) -> str:
        return f"x from {low[0]:.4g} to {high[0]:.4g} and y from {low[1]:.4g} to {high[1]:.4g}"

    if is_inside.all():
        return
    spans = (
        f"The cells span {span(positions.min(axis=0), positions.max(axis=0))}, and the tissue "
        f"{span(*box)}. The keys unit, pixel_size and flip_y place them."
    )
    if not is_inside.any():
        raise InputError(f"none of the {len(positions):,} chosen cells lies in the tissue. {spans}")
    if mesh.comm.rank == 0 and mesh.ancestors is None:
        _log.warning(
            "%s: %s of the %s chosen cells lie outside the tissue, and are not counted. %s",
            *(place, f"{np.sum(~is_inside):,}", f"{len(positions):,}", spans),
        )
