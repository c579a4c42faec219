"""The mean of a formula over each cell, by quadrature.

Its value at the centroid is that mean only to second order, and not at all beside a jump. Under a
symmetry, the mean is over the whole shell or ring.
"""

from collections.abc import Callable, Iterator

import basix
import numpy as np

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.meshing.symmetry import weight
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import COMPARISONS, COORDINATES, Expression

# The degrees of the polynomials that are integrated exactly, for each dimension.
_DEGREE_ON_BOXES = {1: 15, 2: 7, 3: 7}
_DEGREE_ON_SIMPLICES = {1: 15, 2: 6, 3: 5}

# A cell may hold a jump if a value near a corner is this share off its mean.
_UNEVEN = 1e-2
# A jump that lies on a facet is not in the cell.
_INSET = 1e-6
_LATTICE_POINTS = 610
_LATTICE_STEPS = (1, 377, 269)
_CELLS_AT_ONCE = 500
# A diffusivity of 0 counts as this.
_CLOSED = 1e-200


def cell_means(
    values: CellValues, evaluate: Callable[[CellValues], Operand], degree: int | None = None
) -> Operand:
    """One number, or an array over the cells with their ghosts. It never communicates.

    Args:
        values: Those at the centroids.
        evaluate: Works the formula out, given the values at one point in each cell.
        degree: That of the rule, where a lower one than usual must do.
    """
    at_centroids = evaluate(values)
    if np.ndim(at_centroids) == 0:
        return at_centroids

    # As a sum of departures, what is constant on a cell keeps its value to the last bit.
    departure = np.zeros(np.shape(at_centroids))
    mesh = values.mesh
    for points, share in _quadrature(mesh, degree):
        change = evaluate(values.at(points)) - at_centroids
        if mesh.symmetry:
            change *= weight(mesh.symmetry, points[:, 0]) * mesh.flat_volumes / mesh.volumes
        departure += share * change

    # A formula may have no value at some point, though it has one at the centroid.
    return at_centroids + np.where(np.isfinite(departure), departure, 0)


def means_across_jumps(values: CellValues, evaluate: Callable[[CellValues], Operand]) -> Operand:
    """The same for a formula that jumps. Gauss's rule would misplace it by a sixth of a cell."""
    means = cell_means(values, evaluate)
    if np.ndim(means) == 0:
        return means

    mesh = values.mesh
    corners = corners_of(mesh)
    near_corners = corners + _INSET * (mesh.centroids[:, None] - corners)
    spread = np.zeros_like(means)
    for points in near_corners.transpose(1, 0, 2):
        spread = np.fmax(spread, abs(evaluate(values.at(points)) - means))

    is_cut = np.flatnonzero(spread > _UNEVEN * abs(means))
    weights = even_points(mesh)
    for first in range(0, len(is_cut), _CELLS_AT_ONCE):
        cells = is_cut[first : first + _CELLS_AT_ONCE]
        points = (weights @ corners[cells]).reshape(-1, 3)
        samples = evaluate(values.at(points, cells.repeat(len(weights))))
        radii = points[:, 0].reshape(len(cells), -1)
        shares = weight(mesh.symmetry, radii) if mesh.symmetry else None
        found = np.average(samples.reshape(radii.shape), axis=1, weights=shares)
        means[cells] = np.where(np.isfinite(found), found, means[cells])
    return means


def harmonic_means(values: CellValues, evaluate: Callable[[CellValues], Operand]) -> Operand:
    """Those of a diffusivity that jumps. A barrier within a cell closes all of it."""
    resistance = means_across_jumps(values, lambda at: 1 / np.maximum(evaluate(at), _CLOSED))
    at_centroids = evaluate(values)
    # Outside the jumps, and where it is negative and will be refused, the formula stays as it is.
    is_as_given = (at_centroids < 0) | (resistance == 1 / np.maximum(at_centroids, _CLOSED))
    return np.where(
        is_as_given, at_centroids, np.where(resistance > _CLOSED**-0.5, 0, 1 / resistance)
    )


def jumps_in_space(formula: Expression) -> bool:
    """Whether it holds a switch such as `x < 0.5`. Its parameters must be written out."""
    return any(
        node.kind in ("pulse", *COMPARISONS) and not node.names.isdisjoint(COORDINATES)
        for node in formula.walk()
    )


def _quadrature(mesh: Mesh, degree: int | None = None) -> Iterator[tuple[np.ndarray, float]]:
    """Each point of the rule, as a (cells, 3) array, with its weight."""
    if mesh.grid:
        degree = degree or _DEGREE_ON_BOXES[mesh.dimension]
        nodes, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        for choice in map(list, np.ndindex(*[len(nodes)] * mesh.dimension)):
            offset = np.pad(nodes[choice] * mesh.grid.spacing / 2, (0, 3 - mesh.dimension))
            yield mesh.centroids + offset, float(np.prod(weights[choice] / 2))
        return

    geometry = mesh.native.geometry
    corners = geometry.x[geometry.dofmaps[0]]
    degree = degree or _DEGREE_ON_SIMPLICES[mesh.dimension]
    nodes, weights = map(np.asarray, basix.make_quadrature(mesh.native.basix_cell(), degree))
    for node, share in zip(nodes, weights / weights.sum()):
        yield np.append(1 - node.sum(), node) @ corners, float(share)


def corners_of(mesh: Mesh) -> np.ndarray:
    """(cells, corners, 3). Those of a box are in the order of `np.ndindex`."""
    if not mesh.grid:
        geometry = mesh.native.geometry
        return geometry.x[geometry.dofmaps[0]]
    offsets = (np.array(list(np.ndindex(*[2] * mesh.dimension))) - 0.5) * mesh.grid.spacing
    return mesh.centroids[:, None] + np.pad(offsets, [(0, 0), (0, 3 - mesh.dimension)])


def even_points(mesh: Mesh) -> np.ndarray:
    """(points, corners): the weights of the corners in points that fill a cell evenly.

    They are a rank-1 lattice, so no two have the same coordinate along any axis.
    """
    steps = np.array(_LATTICE_STEPS[: mesh.dimension])
    in_cube = (
        np.arange(_LATTICE_POINTS)[:, None] * steps % _LATTICE_POINTS + 0.5
    ) / _LATTICE_POINTS
    if not mesh.grid:
        return np.diff(np.sort(in_cube), prepend=0, append=1)
    is_high = np.array(list(np.ndindex(*[2] * mesh.dimension)), bool)
    return np.where(is_high, in_cube[:, None], 1 - in_cube[:, None]).prod(axis=2)
