"""The voxels inside a closed surface, however its triangles are oriented and wherever they cross."""

import logging

import numpy as np

from fem_tumour.meshing.welding import components

# Rays pass beside the voxels' centres by these odd fractions, so that none meets an edge of a regular surface.
_NUDGE = np.array([1.414213e-5, 1.732051e-5, 0])


def bodies(triangles: np.ndarray, point_count: int) -> list[np.ndarray]:
    """The triangles of each connected part."""
    body_of = components(np.vstack([triangles[:, :2], triangles[:, 1:]]), point_count)[
        triangles[:, 0]
    ]
    order = np.argsort(body_of, kind="stable")
    return np.split(triangles[order], np.flatnonzero(np.diff(body_of[order])) + 1)


def voxels_inside(points: np.ndarray, shells: list[np.ndarray]) -> np.ndarray:
    """A mask, for points in voxels from the first one's centre. Bodies unite; one within another is a cavity."""
    masks = sorted(
        (_body(points[shell] + _NUDGE) for shell in shells), key=lambda body: -body[1].sum()
    )
    inside = np.zeros(np.ceil(points.max(axis=0)).astype(int) + 2, dtype=bool)
    cavities = overlaps = 0
    for window, mask in masks:
        covered = inside[window][mask]
        is_cavity = covered.size > 0 and covered.all()
        cavities += is_cavity
        overlaps += covered.any() and not is_cavity
        inside[window][mask] = not is_cavity
    log = logging.getLogger("fem_tumour")
    if cavities:
        log.warning(
            "Closed surfaces that lie inside another are taken as cavities: there are %d.", cavities
        )
    if overlaps:
        log.warning("The surface has bodies that overlap. The tissue is their union.")
    return inside


def _body(corners: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray]:
    """A voxel is inside if the ray up to it along z has crossed an odd number of the (triangles, 3, 3) `corners`."""
    low, high = (
        np.floor(corners.min(axis=(0, 1))).astype(int),
        np.ceil(corners.max(axis=(0, 1))).astype(int) + 1,
    )
    corners = corners - low
    first = np.ceil(corners[:, :, :2].min(axis=1)).astype(int)
    counts = np.floor(corners[:, :, :2].max(axis=1)).astype(int) + 1 - first
    rays = counts.prod(axis=1)
    crossings = np.zeros(high - low, dtype=np.uint8)
    for batch in np.array_split(np.arange(len(corners)), 1 + rays.sum() // 500_000):
        triangle = np.repeat(batch, rays[batch])
        local = np.arange(len(triangle)) - np.repeat(
            np.cumsum(rays[batch]) - rays[batch], rays[batch]
        )
        ray = first[triangle] + np.column_stack(np.divmod(local, counts[triangle, 1]))
        x, y = (corners[triangle, :, axis] - ray[:, axis, None] for axis in (0, 1))
        weights = np.roll(x, 1, axis=1) * np.roll(y, 2, axis=1) - np.roll(y, 1, axis=1) * np.roll(
            x, 2, axis=1
        )
        hit = (weights > 0).all(axis=1) | (weights < 0).all(axis=1)
        height = (weights[hit] * corners[triangle[hit], :, 2]).sum(axis=1) / weights[hit].sum(
            axis=1
        )
        np.add.at(
            crossings, (*ray[hit].T, np.ceil(height).astype(int).clip(0, crossings.shape[2] - 1)), 1
        )
    return tuple(map(slice, low, high)), np.cumsum(crossings, axis=2, dtype=np.uint8) % 2 == 1
