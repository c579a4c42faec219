"""A penalty on values that no smooth function explains around a vertex. NumPy alone.

The multipoint flux lets some patterns from cell to cell pass for functions of the long directions alone.
They would fade only as fast as diffusion crosses a cell's length. The penalty is a weak diffusion across the cells
that acts on these alone. It spares linear functions, and quadratics along the cells. It is symmetric and positive.
"""

import numpy as np

# An axis of a patch counts as long if the longest is within this ratio of it.
_LONG = 2.3
# The penalty is this over the patch's aspect ratio, up to the most. It locks on cubics, so thinner cells get less.
_STRENGTH = 30.0
_MOST = 0.3


def roughness(arms: np.ndarray, conductances: np.ndarray) -> np.ndarray:
    """(vertices, facets, facets) matrices W - W B (BᵀW B)⁺ BᵀW, which act on the jumps across the facets at a vertex.

    B holds the jumps of the spared functions. `arms` are (vertices, facets, the two cells, corners, 3) positions
    from the vertex, and W is a small share of the (vertices, facets) `conductances`.
    """
    count, size, _, corners, _ = arms.shape
    sums = arms.sum(axis=3)
    means = sums / corners
    squares = (arms.swapaxes(3, 4) @ arms + sums[..., :, None] * sums[..., None, :]) / (
        corners * (corners + 1)
    )

    extents, axes = np.linalg.eigh(squares.sum(axis=(1, 2)))
    is_present = extents > 1e-14 * extents[:, -1:]
    is_long = extents > extents[:, -1:] / _LONG**2
    axes = axes / np.sqrt(np.where(is_present, extents, np.inf))[:, None, :]
    long_axes = (axes * is_long[:, None, :])[:, None]

    linear = (means[:, :, 1] - means[:, :, 0]) @ axes
    quadratic = long_axes.swapaxes(2, 3) @ (squares[:, :, 1] - squares[:, :, 0]) @ long_axes
    ratio = np.sqrt(extents[:, -1] / np.where(is_present, extents, np.inf).min(axis=1))
    roots = np.sqrt(np.minimum(_STRENGTH / ratio, _MOST)[:, None] * conductances)[:, :, None]
    spared = roots * np.concatenate([linear, quadratic.reshape(count, size, 9)], axis=2)
    basis, sizes, _ = np.linalg.svd(spared, full_matrices=False)
    basis *= (sizes > 1e-9 * sizes[:, :1])[:, None, :]
    return roots * (np.eye(size) - basis @ basis.swapaxes(1, 2)) * roots.swapaxes(1, 2)
