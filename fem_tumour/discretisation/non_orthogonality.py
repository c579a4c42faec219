"""The geometry of the normal gradient: transmissibility and non-orthogonal correction, in UFL.

Take a facet with the unit normal n, from cell L to cell R, whose centroids are a vector d apart.
The normal gradient is a two-point difference plus the non-orthogonal correction:

    ∇c·n ≈ T (c_R - c_L) + (n - T d)·avg(∇c),      T = 1 / (n·d).

T is the *transmissibility*, and n - T d the *non-orthogonality*, which lies in the facet. This is
the over-relaxed splitting of Jasak, "Error analysis and estimation for the finite volume method
with applications to fluid flows" (PhD thesis, Imperial College, 1996).

On Cartesian cells d lies along n, so the correction vanishes and the paper's scheme is left. On
triangles and tetrahedra, the scheme would converge to the wrong answer without it.

The cell gradients ∇c are those of least_squares_gradient.py. On *squeezed* cells, which are thin in
a direction that their neighbours share, multipoint.py gives the whole correction instead. In a
diffusive flux the correction is limited, so that species keep their bounds.
"""

from typing import NamedTuple

import dolfinx
import ufl
from ufl.core.expr import Expr

from fem_tumour.mesh.distributed_mesh import Mesh


class InteriorGeometry(NamedTuple):
    transmissibility: Expr
    share: Expr
    """The left cell's share of the distance between the centroids, along the normal."""
    non_orthogonality: Expr


class ExteriorGeometry(NamedTuple):
    """With d from the cell's centroid to the centroid of its boundary facet."""

    transmissibility: Expr
    non_orthogonality: Expr


class FacetGeometry:
    """T and the non-orthogonality of a mesh, as UFL expressions on its facets.

    Each cell is measured along its own normal, which unfolds a curved tissue at the facet.

    Args:
        mesh: The mesh.
        multipoint: Whether the multipoint flux is used. It is the same for any T, which then only
            sets the limiter's scale, and it reads no non-orthogonality.
    """

    def __init__(self, mesh: Mesh, multipoint: bool = False) -> None:
        coordinates = mesh.native.geometry.dim
        centroid = dolfinx.fem.Function(mesh.space(coordinates))
        centroid.x.array[:] = mesh.centroids[:, :coordinates].ravel()
        self.position = ufl.SpatialCoordinate(mesh.native)

        # The way from the centroid to the facet: a depth along n, and an offset within the facet.
        normal = ufl.FacetNormal(mesh.native)
        self._to_facet = to_facet = self.position - centroid
        self._depth = ufl.dot(to_facet, normal)
        self._offset = to_facet - self._depth * normal
        self._distance = _depth_along_chord(mesh) if multipoint else self._depth

    def interior(self, left: str, right: str) -> InteriorGeometry:
        """The geometry from one side of a facet to the other. Each side is "+" or "-"."""
        transmissibility = 1 / (self._distance(left) + self._distance(right))
        share = self._depth(left) / (self._depth(left) + self._depth(right))
        # d = n / T + offset_L - offset_R, so this is n - T d.
        non_orthogonality = transmissibility * (self._offset(right) - self._offset(left))
        return InteriorGeometry(transmissibility, share, non_orthogonality)

    def ways_to_facet(self, left: str, right: str) -> tuple[Expr, Expr]:
        """From the centroid of each cell to the facet."""
        return self._to_facet(left), self._to_facet(right)

    def exterior(self) -> ExteriorGeometry:
        """The geometry from a cell to the boundary."""
        return ExteriorGeometry(1 / self._distance, -self._offset / self._distance)


def _depth_along_chord(mesh: Mesh) -> Expr:
    """The centroid's depth, scaled from the simplex's height to its longest chord along the normal.

    The two differ where the facet has an obtuse angle. Values that differ little then make a steep
    normal gradient.
    """
    # The slopes along n of all barycentric coordinates but the first, whose slope is -sum(slopes).
    slopes = list(ufl.JacobianInverse(mesh.native) * ufl.FacetNormal(mesh.native))
    chord = 2 / (sum(abs(slope) for slope in slopes) + abs(sum(slopes)))
    return chord / (mesh.dimension + 1)
