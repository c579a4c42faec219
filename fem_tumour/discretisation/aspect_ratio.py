"""The aspect ratios of cells, and from them the choice of the non-orthogonal correction.

Cells are *squeezed* if they are thin in a direction that they share with their neighbours, as in a
boundary layer. A lone sliver does not count, and nor do long cells that point every way: their
errors do not add up.
"""

import itertools

import dolfinx
import numpy as np

from fem_tumour.discretisation.halo import sum_over_ranks
from fem_tumour.mesh.distributed_mesh import Mesh

SQUEEZED = 2.3
"""Beyond this ratio, least-squares gradients give a larger error than linear elements do."""

# The multipoint flux costs more, and is the worse of the two on coarse slivers. So it takes this
# mean excess of the squared ratio, which a whole mesh has at 2.7:1, or else one severe cell.
_MEAN_EXCESS = 2.0
_SEVERE = 8.0
# By dimension, the least volume that a layered cell's most nearly orthogonal edges span, when they
# are scaled to length 1. In three dimensions it allows for any fair triangle as the layer's base.
_UPRIGHT = {2: 0.95, 3: 0.7}
# This bounds the memory of temporary arrays.
_CELLS_AT_ONCE = 50_000


def aspect_ratios(mesh: Mesh) -> np.ndarray:
    """Collective. Length over thickness of the mean shape around each own simplex.

    It is 1 for regular ones. Orthogonal cells need no correction whatever their shape, so they get
    no entries.
    """
    if mesh.is_orthogonal:
        return np.zeros(0)
    points = mesh.native.geometry.x
    vertices = mesh.native.geometry.dofmaps[0][: mesh.owned]
    at_vertex = _shapes_at_vertices(mesh)

    ratios = np.empty(mesh.owned)
    for batch in _batches(mesh):
        shape = sum(at_vertex[vertex] for vertex in vertices[batch].T)
        if mesh.dimension < 3:
            edges = points[vertices[batch, 1:]] - points[vertices[batch, :1]]
            plane = np.linalg.qr(edges.mT).Q
            shape = plane.mT @ shape @ plane

        squared_extents = np.linalg.eigvalsh(shape)
        longest = squared_extents[:, -1]
        shortest = np.maximum(squared_extents[:, 0], 1e-16 * longest)
        ratios[batch] = np.sqrt(longest / shortest)
    return ratios


def _shapes_at_vertices(mesh: Mesh) -> np.ndarray:
    """Collective. (vertices, 3, 3): the sum of the shapes of the cells at each vertex.

    A cell's shape is the second moment of its corners about its centroid, scaled to a trace of 1.
    """
    geometry = mesh.native.geometry
    vertices = geometry.dofmaps[0][: mesh.owned]
    centroids = mesh.centroids[: mesh.owned]
    sums = dolfinx.la.vector(geometry.index_map(), 9)
    at_vertex = sums.array.reshape(-1, 3, 3)

    for batch in _batches(mesh):
        offsets = geometry.x[vertices[batch]] - centroids[batch, None]
        shape = offsets.mT @ offsets
        shape /= np.trace(shape, axis1=1, axis2=2)[:, None, None]
        for i, j in np.ndindex(3, 3):
            for_each_corner = np.repeat(shape[:, i, j], vertices.shape[1])
            np.add.at(at_vertex[:, i, j], vertices[batch].ravel(), for_each_corner)

    sum_over_ranks(sums)
    return at_vertex


def is_squeezed(mesh: Mesh, ratios: np.ndarray) -> bool:
    """Collective. Whether a mesh with these aspect ratios counts as squeezed.

    A cell's error grows with the square of its ratio, so that is what is averaged.
    """
    own_excess = np.maximum(ratios**2 - SQUEEZED**2, 0).sum()
    own_severe = np.sum(ratios > _SEVERE)
    excess, severe = mesh.comm.allreduce(np.array([own_excess, own_severe]))
    return bool(severe or excess > _MEAN_EXCESS * mesh.index_map.size_global)


def needs_multipoint(mesh: Mesh, ratios: np.ndarray) -> bool:
    """Collective. Whether the mesh is squeezed, leaving out cells that are stacked in layers.

    Those, such as split bricks, have an edge straight across. So least-squares gradients do not
    lock on them, and follow sources in layers better than the multipoint flux does.
    """
    if not is_squeezed(mesh, ratios):
        return False
    return is_squeezed(mesh, np.where(_is_layered(mesh), 1, ratios))


def _is_layered(mesh: Mesh) -> np.ndarray:
    """For each own simplex, whether two of its edges, or in 3D three, are nearly orthogonal."""
    geometry = mesh.native.geometry
    vertices = geometry.dofmaps[0][: mesh.owned]
    tails, heads = np.triu_indices(mesh.dimension + 1, 1)

    is_layered = np.zeros(mesh.owned, bool)
    for batch in _batches(mesh):
        corners = geometry.x[vertices[batch]]
        edges = corners[:, heads] - corners[:, tails]
        edges /= np.linalg.norm(edges, axis=2, keepdims=True)
        for chosen in itertools.combinations(edges.swapaxes(0, 1), mesh.dimension):
            is_layered[batch] |= _volume_spanned(chosen) > _UPRIGHT[mesh.dimension]
    return is_layered


def _volume_spanned(edges: tuple[np.ndarray, ...]) -> np.ndarray:
    """The area that two (cells, 3) edges span, or the volume that three do."""
    normal = np.cross(edges[0], edges[1])
    if len(edges) == 2:
        return np.linalg.norm(normal, axis=1)
    return np.abs(np.vecdot(normal, edges[2]))


def _batches(mesh: Mesh) -> list[slice]:
    return [slice(start, start + _CELLS_AT_ONCE) for start in range(0, mesh.owned, _CELLS_AT_ONCE)]
