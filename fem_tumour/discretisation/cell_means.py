"""The mean of a formula over each cell, by Gauss quadrature.

Its value at the centroid is that mean only to second order, and not at all beside a jump.
"""

from collections.abc import Callable, Iterator

import basix
import numpy as np

from fem_tumour.discretisation.cell_values import CellValues
from fem_tumour.mesh.distributed_mesh import Mesh
from fem_tumour.model.algebra import Operand
from fem_tumour.model.expression import COMPARISONS, COORDINATES, Expression

# The degrees of the polynomials that are integrated exactly, for each dimension.
_DEGREE_ON_BOXES = {1: 15, 2: 7, 3: 7}
_DEGREE_ON_SIMPLICES = {1: 15, 2: 6, 3: 5}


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
    for points, weight in _quadrature(values.mesh, degree):
        departure += weight * (evaluate(values.at(points)) - at_centroids)

    # A formula may have no value at some point, though it has one at the centroid.
    return at_centroids + np.where(np.isfinite(departure), departure, 0)


def harmonic_cell_means(values: CellValues, evaluate: Callable[[CellValues], Operand]) -> Operand:
    """Those of a diffusivity across layers. A barrier within a cell closes all of it."""
    with np.errstate(divide="ignore"):
        terms = (
            weight / evaluate(values.at(points)) for points, weight in _quadrature(values.mesh)
        )
        return 1 / sum(terms)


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
    for node, weight in zip(nodes, weights / weights.sum()):
        yield np.append(1 - node.sum(), node) @ corners, float(weight)
