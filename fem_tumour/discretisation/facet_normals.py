"""The unit normals of facets for the compiled kernel, from the geometry that it has already.

With d from one centroid to the other, a facet's non-orthogonality is n - T d. Adding T d gives n.
Where the tissue is curved, the two cells' normals differ, and this is a mean of them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fem_tumour.discretisation.facets import InteriorFacets
from fem_tumour.mesh.distributed_mesh import Mesh

if TYPE_CHECKING:
    from fem_tumour.discretisation.scheme import Scheme


def interior_normals(scheme: Scheme) -> np.ndarray:
    """(interior facets, 3), from the left cell to the right one."""
    return normals_of(scheme.mesh, scheme.facets)


def normals_of(mesh: Mesh, facets: InteriorFacets) -> np.ndarray:
    """The same, before there is a scheme."""
    centroids = mesh.centroids
    apart = mesh.shortest(centroids[facets.right] - centroids[facets.left])
    normals = facets.transmissibility[:, None] * apart
    if not mesh.is_orthogonal:
        normals += facets.non_orthogonality
    return _unit(normals)


def boundary_normals(scheme: Scheme) -> np.ndarray:
    """(boundary facets, 3), outward."""
    geometry = scheme.boundary.geometry
    transmissibility = geometry[:, 1:2]
    non_orthogonality = geometry[:, 2:5]
    to_facet = geometry[:, 5:] - scheme.mesh.centroids[scheme.boundary.pairs[:, 0]]
    return _unit(transmissibility * to_facet + non_orthogonality)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
