"""Cut a lattice's simplices along the interfaces between materials, to a first conforming mesh.

An edge is "crossing" where its ends belong to different materials.
"""

import numpy as np

from fem_tumour.meshing.lattice import Lattice
from fem_tumour.meshing.material_mesh import MaterialMesh
from fem_tumour.meshing.simplices import corner_pairs

# How far points are kept from an interface, in steps of the lattice. Its simplices are 0.7 steps
# high, so corners that move this far cannot invert one.
_CLEARANCE = 0.2
_NOT_CROSSING = np.iinfo(np.int64).max


def cut_at_interfaces(lattice: Lattice) -> MaterialMesh:
    """Split each crossing edge where the leads of its ends balance, and drop the background."""
    materials = lattice.materials
    is_mixed = np.ptp(materials[lattice.cells], axis=1) > 0
    mixed_cells = lattice.cells[is_mixed]
    crossing_edges = np.setdiff1d(_crossing_keys(mixed_cells, materials), _NOT_CROSSING)
    low, high = np.divmod(crossing_edges, len(materials))

    points, leads = _moved_off_interfaces(lattice.points, lattice.leads, low, high)
    fraction = (leads[low] / (leads[low] + leads[high])).clip(0.1, 0.9)
    cut_points = points[low] + fraction[:, None] * (points[high] - points[low])

    pieces = _bisect(mixed_cells, materials, crossing_edges)
    cells = np.concatenate([lattice.cells[~is_mixed], *pieces])
    # Every piece keeps a point of the lattice, and those come first.
    cell_materials = materials[cells.min(axis=1)]
    is_tissue = cell_materials > 0
    return MaterialMesh(
        np.vstack([points, cut_points]), cells[is_tissue], cell_materials[is_tissue]
    )


def _crossing_keys(cells: np.ndarray, materials: np.ndarray) -> np.ndarray:
    """(cells, edges of one): an integer for each crossing edge, the same from either end.

    An edge that ends in a cut point, which comes after those of the lattice, does not cross.
    """
    count = len(materials)
    first, second = corner_pairs(cells.shape[1]).T
    low = np.minimum(cells[:, first], cells[:, second])
    high = np.maximum(cells[:, first], cells[:, second])
    is_crossing = (high < count) & (materials[low % count] != materials[high % count])
    return np.where(is_crossing, low * count + high, _NOT_CROSSING)


def _bisect(
    cells: np.ndarray, materials: np.ndarray, crossing_edges: np.ndarray
) -> list[np.ndarray]:
    """Halve the cells at crossing edges until none is left. It gives the pieces in batches.

    Every cell takes its edges in the order of their keys, so neighbours conform.
    """
    pairs = corner_pairs(cells.shape[1])
    pieces = []
    while len(cells):
        keys = _crossing_keys(cells, materials)
        is_done = keys.min(axis=1) == _NOT_CROSSING
        pieces.append(cells[is_done])
        cells = cells[~is_done]
        keys = keys[~is_done]

        # In each half, the cut point takes the place of one end of the edge.
        cut_point = len(materials) + np.searchsorted(crossing_edges, keys.min(axis=1))
        halves = np.stack([cells, cells])
        for half, end in zip(halves, pairs[keys.argmin(axis=1)].T):
            half[np.arange(len(cells)), end] = cut_point
        cells = np.concatenate(halves)
    return pieces


def _moved_off_interfaces(
    points: np.ndarray, leads: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move points away from an interface that passes close by, and raise their leads to match.

    A cut there leaves specks whose normals mislead Mmg. The crossing edges join `low` to `high`.
    """
    if not len(low):
        return points, leads

    # Each crossing edge, seen from both its ends.
    ends = np.concatenate([low, high])
    edges = np.vstack([points[high] - points[low], points[low] - points[high]])
    lengths = np.linalg.norm(edges, axis=1)
    slopes = np.tile(leads[low] + leads[high], 2) / lengths

    steepest = np.full(len(points), 1e-12)
    np.maximum.at(steepest, ends, slopes)
    to_interface = np.column_stack(
        [np.bincount(ends, component * slopes / lengths, len(points)) for component in edges.T]
    )
    to_interface /= np.linalg.norm(to_interface, axis=1, keepdims=True) + 1e-300

    distance = leads / steepest
    shift = np.maximum(_CLEARANCE * lengths.min() - distance, 0)
    return points - shift[:, None] * to_interface, leads + shift * steepest
