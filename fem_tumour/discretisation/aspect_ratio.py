"""How far cells are squeezed in a direction that they share with their neighbours, as in a boundary layer.

A lone sliver does not count, and nor do long cells that point every way: their errors do not add up.
"""

import itertools

import dolfinx
import numpy as np

from fem_tumour.mesh.distribute import Mesh

# Beyond this ratio, least-squares gradients give a larger error than linear elements do.
SQUEEZED = 2.3
# The multipoint flux costs more, and is the worse of the two on coarse slivers. So it takes this mean excess of the
# squared ratio, which a whole mesh has at 2.7:1, or else one cell beyond the severe ratio.
_MEAN_EXCESS = 2.0
_SEVERE = 8.0
# The least volume that a layered cell's most nearly orthogonal edges span, when scaled to length 1. In three dimensions
# it allows for any fair triangle as the layer's base.
_UPRIGHT = {2: 0.95, 3: 0.7}


def aspect_ratios(mesh: Mesh) -> np.ndarray:
    """Collective. Length over thickness of the mean shape around each own simplex. It is 1 for regular ones.

    Orthogonal cells need no correction whatever their shape, so they get no entries.
    """
    if mesh.is_orthogonal:
        return np.zeros(0)
    geometry = mesh.native.geometry
    vertices = geometry.dofmaps[0][: mesh.owned]
    shapes = dolfinx.la.vector(geometry.index_map(), 9)
    at_vertex = shapes.array.reshape(-1, 3, 3)
    parts = [slice(start, start + 50_000) for start in range(0, mesh.owned, 50_000)]
    for part in parts:
        arms = geometry.x[vertices[part]] - mesh.centroids[: mesh.owned][part, None]
        shape = arms.transpose(0, 2, 1) @ arms
        shape /= np.trace(shape, axis1=1, axis2=2)[:, None, None]
        for a, b in np.ndindex(3, 3):
            np.add.at(
                at_vertex[:, a, b],
                vertices[part].ravel(),
                np.repeat(shape[:, a, b], vertices.shape[1]),
            )
    shapes.scatter_reverse(dolfinx.la.InsertMode.add)
    shapes.scatter_forward()

    ratios = np.empty(mesh.owned)
    for part in parts:
        shape = sum(at_vertex[corner] for corner in vertices[part].T)
        if mesh.dimension < 3:
            edges = geometry.x[vertices[part, 1:]] - geometry.x[vertices[part, :1]]
            plane = np.linalg.qr(edges.transpose(0, 2, 1)).Q
            shape = plane.transpose(0, 2, 1) @ shape @ plane
        squares = np.linalg.eigvalsh(shape)
        ratios[part] = np.sqrt(squares[:, -1] / np.maximum(squares[:, 0], 1e-16 * squares[:, -1]))
    return ratios


def is_squeezed(mesh: Mesh, ratios: np.ndarray) -> bool:
    """Collective. A cell's error grows with the square of its ratio, so that is what is averaged."""
    excess = np.maximum(ratios**2 - SQUEEZED**2, 0).sum()
    excess, severe = mesh.comm.allreduce(np.array([excess, np.sum(ratios > _SEVERE)]))
    return bool(severe or excess > _MEAN_EXCESS * mesh.index_map.size_global)


def needs_multipoint(mesh: Mesh, ratios: np.ndarray) -> bool:
    """Collective. Whether the mesh is squeezed, leaving out cells that are stacked in layers, as split bricks are.

    Those have an edge straight across, so least squares do not lock on them, and follow sources in layers better.
    """
    if not is_squeezed(mesh, ratios):
        return False
    geometry = mesh.native.geometry
    tails, heads = np.triu_indices(mesh.dimension + 1, 1)
    is_layered = np.zeros(mesh.owned, bool)
    for start in range(0, mesh.owned, 50_000):
        part = slice(start, start + 50_000)
        corners = geometry.x[geometry.dofmaps[0][: mesh.owned][part]]
        edges = corners[:, heads] - corners[:, tails]
        edges /= np.linalg.norm(edges, axis=2, keepdims=True)
        for a, b, *rest in itertools.combinations(edges.swapaxes(0, 1), mesh.dimension):
            normal = np.cross(a, b)
            span = np.abs(np.vecdot(normal, rest[0])) if rest else np.linalg.norm(normal, axis=1)
            is_layered[part] |= span > _UPRIGHT[mesh.dimension]
    return is_squeezed(mesh, np.where(is_layered, 1, ratios))
