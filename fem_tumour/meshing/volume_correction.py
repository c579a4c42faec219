"""Give back the volume that smoothing and flat facets took from each material of a new mesh."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array

from fem_tumour.meshing.material_mesh import MaterialMesh
from fem_tumour.meshing.simplices import edge_vectors, quality

_MOST_ITERATIONS = 30
_TOLERANCE = 1e-6


def with_measures(mesh: MaterialMesh, targets: np.ndarray) -> MaterialMesh:
    """Move the surfaces of the materials as little as possible, until each has its target measure.

    It is Newton's method with a step of least weighted norm. A step that spoils a cell is not
    taken, and the corners of that cell move less from then on.
    """
    lowest_quality = 0.8 * np.minimum(quality(mesh.points, mesh.cells), 0.3)
    mobility = np.ones(len(mesh.points))
    for _ in range(_MOST_ITERATIONS):
        measures = mesh.material_measures(len(targets))
        missing = np.where(measures > 0, targets - measures, 0)
        if (np.abs(missing) <= _TOLERANCE * targets).all():
            break

        moved = replace(mesh, points=mesh.points + _displacement(mesh, missing, mobility))
        signed_quality = quality(moved.points, moved.cells) * np.sign(moved.signed_measures())
        spoilt = signed_quality < lowest_quality
        if spoilt.any():
            mobility[mesh.cells[spoilt]] *= 0.1
        else:
            mesh = moved
    return mesh


def _displacement(mesh: MaterialMesh, missing: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """(points, dimension): the move that adds the `missing` measures, to first order."""
    jacobian = _measure_jacobian(mesh, len(missing))

    # Dividing by the area around each point moves a surface by an even distance.
    areas = np.sqrt(jacobian.power(2).sum(axis=0).reshape(mesh.points.shape).sum(axis=1))
    weights = mobility / (areas + 1e-6 * areas.max())
    directions = jacobian * np.repeat(weights, mesh.dimension)

    amounts, *_ = np.linalg.lstsq((directions @ jacobian.T).toarray(), missing)
    return (directions.T @ amounts).reshape(mesh.points.shape)


def _measure_jacobian(mesh: MaterialMesh, material_count: int) -> csr_array:
    """(materials, points * dimension): the derivative of each measure by each coordinate."""
    # That of a cell's measure by a corner is the measure times the gradient of the corner's
    # barycentric coordinate. Those gradients sum to zero, which gives the first.
    others = np.linalg.inv(edge_vectors(mesh.points, mesh.cells)).transpose(0, 2, 1)
    first = -others.sum(axis=1, keepdims=True)
    derivatives = np.concatenate([first, others], axis=1) * mesh.signed_measures()[:, None, None]

    rows = np.repeat(mesh.materials - 1, derivatives[0].size)
    columns = (mesh.cells[:, :, None] * mesh.dimension + np.arange(mesh.dimension)).ravel()
    shape = (material_count, mesh.points.size)
    return coo_array((derivatives.ravel(), (rows, columns)), shape=shape).tocsr()
