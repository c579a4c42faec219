"""Find a named boundary among the exterior facets of a DOLFINx mesh.

A facet is a row of (own cell, its local facet), as DOLFINx integrates over it.
"""

import basix
import dolfinx
import numpy as np

from fem_tumour.mesh.cartesian import Grid
from fem_tumour.meshing.side_names import SIDES
from fem_tumour.meshing.symmetry import ON_AXIS


def exterior_facets(native: dolfinx.mesh.Mesh, among: np.ndarray | None = None) -> np.ndarray:
    """Collective. All of this rank's, or those `among` some of DOLFINx's indices of facets."""
    topology = native.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    indices = dolfinx.mesh.exterior_facet_indices(topology)
    if among is not None:
        indices = np.intersect1d(indices, among)

    kind = dolfinx.fem.IntegralType.exterior_facet
    return np.reshape(dolfinx.fem.compute_integration_domains(kind, topology, indices), (-1, 2))


def facets_on_side(native: dolfinx.mesh.Mesh, grid: Grid, name: str) -> np.ndarray:
    """Collective. Those on a side of a Cartesian grid, or on its whole `boundary`."""
    facets = exterior_facets(native)
    if name == "boundary":
        return facets

    (axis,) = (axis for axis, names in enumerate(SIDES) if name in names)
    level = SIDES[axis].index(name) * grid.size[axis]
    centres = native.geometry.x[_nodes(native, facets), axis].mean(axis=1)
    return facets[abs(centres - level) < grid.spacing[axis] / 4]


def facets_with_points(native: dolfinx.mesh.Mesh, wanted: np.ndarray) -> np.ndarray:
    """Collective. Those whose points, numbered as in the original mesh, are a row of `wanted`."""
    facets = exterior_facets(native)
    original_points = np.asarray(native.geometry.input_global_indices)[_nodes(native, facets)]
    wanted_keys = set(_keys(wanted))
    is_wanted = [key in wanted_keys for key in _keys(original_points)]
    return facets[np.array(is_wanted, dtype=bool)]


def facets_off_axis(native: dolfinx.mesh.Mesh, facets: np.ndarray) -> np.ndarray:
    """Collective. Those that do not lie at x = 0, where a body with a symmetry has no wall."""
    radii = native.geometry.x[:, 0]
    largest = max(native.comm.allgather(radii.max(initial=0)))
    return facets[radii[_nodes(native, facets)].max(axis=1) > ON_AXIS * largest]


def _nodes(native: dolfinx.mesh.Mesh, facets: np.ndarray) -> np.ndarray:
    """(facets, corners of one): indices of the geometry's nodes."""
    cells, local_facets = facets.T
    corners_of_facet = np.array(basix.topology(native.basix_cell())[native.topology.dim - 1])
    return native.geometry.dofmaps[0][cells[:, None], corners_of_facet[local_facets]]


def _keys(rows: np.ndarray) -> list[tuple[int, ...]]:
    """Equal for rows that hold the same points in any order."""
    return [tuple(row) for row in np.sort(rows, axis=1).tolist()]
