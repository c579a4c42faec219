"""Find the points of a mesh that coincide, so that the cells around them can be joined."""

import numpy as np
from scipy.spatial import KDTree

from fem_tumour.meshing.connectivity import components


def first_coinciding(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each point, the index of the first one at the same place.

    Some (edges, 2) `edges` of the mesh show how close counts as the same.
    """
    # Exact copies go first: a search for pairs is quadratic in their number.
    order = np.lexsort(points.T)
    is_new = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    distinct = points[order[is_new]]

    close_pairs = KDTree(distinct).query_pairs(_tolerance(points, edges), output_type="ndarray")
    cluster_of_distinct = components(close_pairs, len(distinct))
    cluster = np.empty(len(points), dtype=np.int64)
    cluster[order] = cluster_of_distinct[np.cumsum(is_new) - 1]

    _, first_of_cluster = np.unique(cluster, return_index=True)
    return first_of_cluster[cluster]


def _tolerance(points: np.ndarray, edges: np.ndarray) -> float:
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    lengths = lengths[lengths > 0]
    if not len(lengths):
        return 0.0
    return min(1e-5 * np.median(lengths), 1e-2 * lengths.min())
