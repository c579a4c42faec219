"""The voxels inside a closed surface, however its triangles are oriented and wherever they cross.

It is ray casting with the even-odd rule: a voxel is inside a shell if the ray up to it, along z,
has crossed an odd number of the shell's triangles.
"""

import logging
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError

_log = logging.getLogger("fem_tumour")

# Rays pass beside the voxels' centres by these odd fractions, so that none meets an edge of a
# regular surface.
_NUDGE = np.array([1.414213e-5, 1.732051e-5, 0])
# It bounds the memory.
_RAYS_IN_A_BATCH = 500_000


class _Interior(NamedTuple):
    """The voxels inside one shell, as a mask over a window of all voxels."""

    window: tuple[slice, ...]
    mask: np.ndarray


def voxelise(
    points: np.ndarray, shells: list[np.ndarray], count: float
) -> tuple[np.ndarray, float]:
    """A mask of about `count` voxels, and their width. The first is at the lowest coordinates."""
    extent = np.ptp(points, axis=0)
    box_volume = extent.clip(1e-3 * extent.max()).prod()
    width = (box_volume / count) ** (1 / 3)
    return _voxels_inside((points - points.min(axis=0)) / width, shells), width


def check_encloses_volume(volume: float) -> None:
    if volume == 0:
        raise InputError(
            "the surface encloses no volume. If the surface itself is the tissue, set fill = false."
        )


def _voxels_inside(points: np.ndarray, shells: list[np.ndarray]) -> np.ndarray:
    """Bodies unite, and one within another is a cavity. The points are in units of voxels."""
    interiors = [_interior(points[shell] + _NUDGE) for shell in shells]
    largest_first = sorted(interiors, key=lambda interior: -interior.mask.sum())

    inside = np.zeros(np.ceil(points.max(axis=0)).astype(int) + 2, dtype=bool)
    cavities = 0
    bodies_overlap = False
    for window, mask in largest_first:
        already_inside = inside[window][mask]
        is_cavity = already_inside.size > 0 and already_inside.all()
        if is_cavity:
            cavities += 1
        elif already_inside.any():
            bodies_overlap = True
        inside[window][mask] = not is_cavity

    if cavities:
        _log.warning(
            "Closed surfaces that lie inside another are taken as cavities: there are %d.", cavities
        )
    if bodies_overlap:
        _log.warning("The surface has bodies that overlap. The tissue is their union.")
    return inside


def _interior(corners: np.ndarray) -> _Interior:
    """Of the shell whose triangles have these (triangles, 3, 3) corners."""
    low = np.floor(corners.min(axis=(0, 1))).astype(int)
    high = np.ceil(corners.max(axis=(0, 1))).astype(int) + 1
    corners = corners - low

    # A triangle can only meet the rays through its bounding rectangle in x and y.
    first_ray = np.ceil(corners[:, :, :2].min(axis=1)).astype(int)
    rectangle = np.floor(corners[:, :, :2].max(axis=1)).astype(int) + 1 - first_ray
    ray_counts = rectangle.prod(axis=1)

    crossings = np.zeros(high - low, dtype=np.uint8)
    batch_count = 1 + ray_counts.sum() // _RAYS_IN_A_BATCH
    for batch in np.array_split(np.arange(len(corners)), batch_count):
        # One entry for each pair of a triangle and a ray through its rectangle.
        counts = ray_counts[batch]
        triangle = np.repeat(batch, counts)
        place = np.arange(len(triangle)) - np.repeat(np.cumsum(counts) - counts, counts)
        rays = first_ray[triangle] + np.column_stack(np.divmod(place, rectangle[triangle, 1]))

        hit, heights = _intersect(corners[triangle], rays)
        voxel_above = np.ceil(heights).astype(int).clip(0, crossings.shape[2] - 1)
        np.add.at(crossings, (*rays[hit].T, voxel_above), 1)

    crossings_below = np.cumsum(crossings, axis=2, dtype=np.uint8)
    return _Interior(tuple(map(slice, low, high)), crossings_below % 2 == 1)


def _intersect(corners: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each triangle is hit by its ray at (x, y), and the z of each hit."""
    x = corners[:, :, 0] - rays[:, 0, None]
    y = corners[:, :, 1] - rays[:, 1, None]
    # The ray's barycentric coordinates, up to a factor: the signed area opposite each corner.
    areas = np.roll(x, 1, axis=1) * np.roll(y, 2, axis=1)
    areas -= np.roll(y, 1, axis=1) * np.roll(x, 2, axis=1)

    hit = (areas > 0).all(axis=1) | (areas < 0).all(axis=1)
    heights = (areas[hit] * corners[hit, :, 2]).sum(axis=1) / areas[hit].sum(axis=1)
    return hit, heights
