"""The multipoint flux's penalty on values that no smooth function explains around a vertex.

That flux lets some patterns from cell to cell pass for functions of the long directions alone.
They would fade only as fast as diffusion crosses a cell's length. The penalty is a weak diffusion
across the cells that acts on these patterns alone. On the jumps across the facets at a vertex, it
is the symmetric and positive matrix

    W - W B (Bᵀ W B)⁺ Bᵀ W  =  √W (I - Q Qᵀ) √W.

W is a diagonal of weak conductances. The columns of B are the jumps of the functions that are
spared: linear ones, and quadratics along the cells. Q is an orthonormal basis of the range of √W B.
"""

import numpy as np

# An axis of a patch counts as long if the longest is within this ratio of it.
_LONG = 2.3
# W's share of the conductances is the strength over the patch's aspect ratio, up to the largest
# share. The penalty locks on cubics, so thinner cells get less.
_STRENGTH = 30.0
_LARGEST_SHARE = 0.3


def roughness(offsets: np.ndarray, conductances: np.ndarray) -> np.ndarray:
    """The (vertices, facets, facets) matrices of the penalty.

    Args:
        offsets: (vertices, facets, 2, corners, 3): the corners of the two cells at each facet,
            measured from the vertex.
        conductances: (vertices, facets). W is a small share of these.
    """
    vertex_count, facet_count = conductances.shape
    means, second_moments = _cell_means(offsets)

    # The principal axes of each patch, scaled by its extent along them. A flat patch lacks one.
    squared_extents, axes = np.linalg.eigh(second_moments.sum(axis=(1, 2)))
    longest = squared_extents[:, -1:]
    is_long = squared_extents > longest / _LONG**2
    present_extents = np.where(squared_extents > 1e-14 * longest, squared_extents, np.inf)
    axes = axes / np.sqrt(present_extents)[:, None, :]
    long_axes = (axes * is_long[:, None, :])[:, None]

    # B
    linear = (means[:, :, 1] - means[:, :, 0]) @ axes
    quadratic = long_axes.mT @ (second_moments[:, :, 1] - second_moments[:, :, 0]) @ long_axes
    spared = np.concatenate([linear, quadratic.reshape(vertex_count, facet_count, 9)], axis=2)

    # √W, as a column.
    aspect_ratio = np.sqrt(longest[:, 0] / present_extents.min(axis=1))
    share = np.minimum(_STRENGTH / aspect_ratio, _LARGEST_SHARE)
    root_weights = np.sqrt(share[:, None] * conductances)[:, :, None]

    # Q
    basis, singular_values, _ = np.linalg.svd(root_weights * spared, full_matrices=False)
    basis *= (singular_values > 1e-9 * singular_values[:, :1])[:, None, :]

    return root_weights * (np.eye(facet_count) - basis @ basis.mT) * root_weights.mT


def _cell_means(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The exact means of x and of x xᵀ over simplices with these (..., corners, 3) points."""
    corners = offsets.shape[-2]
    sums = offsets.sum(axis=-2)
    products = offsets.mT @ offsets + sums[..., :, None] * sums[..., None, :]
    return sums / corners, products / (corners * (corners + 1))
