"""A regular lattice of simplices over labelled voxels, with the material at each of its points.

Each material's mask is blurred, which hides the steps of the voxels and gives its volume fraction
at any point. A point of the lattice belongs to the material with the largest fraction.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

_MOST_POINTS = 8e6
# The Gaussian blur is cut off at this many standard deviations.
_BLUR_REACH = 3


@dataclass(frozen=True, eq=False)
class Lattice:
    """Simplices that cover the tissue, and take no notice of its interfaces."""

    points: np.ndarray
    cells: np.ndarray
    materials: np.ndarray
    """(points,) 0 is the background."""
    leads: np.ndarray
    """(points,) how far the material is ahead of the runner-up: from 0 at an interface, to 1."""


def sample_lattice(
    voxels: np.ndarray, spacing: np.ndarray, step: float, targets: np.ndarray
) -> Lattice:
    """The lattice with this `step`, for materials whose measures are `targets`.

    The first voxel's centre is the origin.
    """
    dimension = voxels.ndim
    extent = np.array(voxels.shape) * spacing
    step = max(step, (extent.prod() / _MOST_POINTS) ** (1 / dimension))
    # Wide enough to hide the voxels' steps, and to vary about linearly along a lattice's edge.
    blur = 0.6 * np.maximum(spacing, step)
    shape = tuple(np.ceil((extent + 2 * _BLUR_REACH * blur) / step).astype(int) + 1)
    first_point = (extent - spacing) / 2 - step * (np.array(shape) - 1) / 2

    candidates, fractions = _two_largest_fractions(
        voxels, blur / spacing, first_point / spacing, step / spacing, shape
    )
    materials, leads = _choose_materials(candidates, fractions, targets / step**dimension)

    # The outermost points are background, so that the tissue's surface is closed.
    inner = (slice(1, -1),) * dimension
    materials = np.pad(materials.reshape(shape)[inner], 1)

    used, cells = np.unique(_kuhn_simplices(materials > 0), return_inverse=True)
    return Lattice(
        points=first_point + step * np.column_stack(np.unravel_index(used, shape)),
        cells=cells.reshape(-1, dimension + 1),
        materials=materials.ravel()[used],
        leads=leads[used],
    )


def _two_largest_fractions(
    voxels: np.ndarray,
    blur: np.ndarray,
    first_point: np.ndarray,
    step: np.ndarray,
    shape: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """(2, lattice points): the two materials with the largest fractions, and those fractions.

    Lengths are in voxels, one for each axis. `shape` is that of the lattice.
    """
    candidates = np.zeros((2, *shape), dtype=np.int32)
    fractions = np.zeros((2, *shape), dtype=np.float32)
    background = np.ones(shape, dtype=np.float32)

    margin = np.ceil(_BLUR_REACH * blur).astype(int) + 1
    for material, box in enumerate(ndimage.find_objects(voxels), 1):
        if box is None:
            continue
        mask = np.pad(voxels[box] == material, np.column_stack([margin, margin]))
        blurred = ndimage.gaussian_filter(
            mask.astype(np.float32), blur, mode="constant", truncate=_BLUR_REACH
        )

        # Interpolate at the window of the lattice that the padded mask covers.
        first_voxel = np.array([axis.start for axis in box]) - margin
        low = np.ceil((first_voxel - first_point) / step).astype(int).clip(0, shape)
        high = np.ceil((first_voxel + mask.shape - first_point) / step).astype(int).clip(0, shape)
        offset = first_point + low * step - first_voxel
        fraction = ndimage.affine_transform(
            blurred, np.diag(step), offset, tuple(high - low), order=1
        )

        window = tuple(map(slice, low, high))
        background[window] -= fraction
        _keep_two_largest(candidates[:, *window], fractions[:, *window], material, fraction)

    _keep_two_largest(candidates, fractions, 0, background)
    return candidates.reshape(2, -1), fractions.reshape(2, -1)


def _keep_two_largest(
    candidates: np.ndarray, fractions: np.ndarray, material: int, fraction: np.ndarray
) -> None:
    """Enter one more material, in place."""
    beats_first = fraction > fractions[0]
    beats_second = fraction > fractions[1]
    candidates[1][beats_second] = material
    fractions[1][beats_second] = fraction[beats_second]
    for pair in (candidates, fractions):
        pair[:, beats_first] = pair[::-1][:, beats_first]


def _choose_materials(
    candidates: np.ndarray, fractions: np.ndarray, target_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's material and its lead.

    Blurring shrinks thin and small materials. So each one's fractions get a weight, which is
    adjusted until the material has about its target count of points.
    """
    weights = np.ones(len(target_counts) + 1, dtype=np.float32)
    is_contested = fractions[1] > 0.01
    certain_counts = np.bincount(candidates[0, ~is_contested], minlength=len(weights))
    contested_candidates = candidates[:, is_contested]
    contested_fractions = fractions[:, is_contested]

    for _ in range(40):
        scores = weights[contested_candidates] * contested_fractions
        winners = np.where(scores[0] >= scores[1], *contested_candidates)
        counts = certain_counts + np.bincount(winners, minlength=len(weights))
        shortfall = ((target_counts + 1) / (counts[1:] + 1)).clip(0.5, 2)
        weights[1:] = (weights[1:] * shortfall**0.5).clip(0.1, 10)

    scores = weights[candidates] * fractions
    winners = np.where(scores[0] >= scores[1], *candidates)
    leads = np.abs(scores[0] - scores[1]) / scores.sum(axis=0)
    return winners, leads.astype(float) + 1e-9


def _kuhn_simplices(inside: np.ndarray) -> np.ndarray:
    """Kuhn's triangulation of each cube that has a corner inside, as flat indices of the lattice.

    A simplex is a path along a cube's edges from its lowest corner to its highest: one for each
    order of the axes.
    """
    axes = range(inside.ndim)
    is_lowest_corner = inside
    for axis in axes:
        is_lowest_corner = is_lowest_corner | np.roll(is_lowest_corner, -1, axis)

    strides = [math.prod(inside.shape[axis + 1 :]) for axis in axes]
    paths = np.array([np.cumsum([0, *order]) for order in itertools.permutations(strides)])
    simplices = np.flatnonzero(is_lowest_corner)[:, None, None] + paths
    return simplices.reshape(-1, inside.ndim + 1)
