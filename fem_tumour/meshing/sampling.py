"""An image's values at points of the tissue."""

from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats.images import read_image
from fem_tumour.formats.suffixes import check_readable
from fem_tumour.formats.voxels import Image
from fem_tumour.meshing.simplices import describe_point, in_space


def sample_image(path: Path, pixel_size: float | None, points: np.ndarray) -> np.ndarray:
    """The values at (n, 3) points in the file's coordinates.

    An image of integers may hold labels, so it gives the voxel around each point. Any other is
    interpolated linearly.
    """
    check_readable(path)
    with located(path):
        image = read_image(path, pixel_size)
        points = in_space(np.asarray(points, dtype=float))
        indices = (points - image.origin) @ np.linalg.pinv(image.steps)
        _refuse_points_outside(image, points, indices)

        values = _interpolate(image.values, indices)
        finite = np.isfinite(values)
        if not finite.all():
            raise InputError(
                "the image is NaN or infinite inside the tissue, as at "
                f"{describe_point(points[finite.argmin()])}. Fill in those voxels."
            )
    return values


def _refuse_points_outside(image: Image, points: np.ndarray, indices: np.ndarray) -> None:
    """`indices` are the same points, in voxels from the centre of the first."""
    shape = np.array(image.values.shape)
    # A mesh that was built from this image may bulge a little beyond it.
    margin = np.maximum(1, 0.02 * shape)
    from_centre = np.abs(indices - (shape - 1) / 2)
    outside = (from_centre > shape / 2 + margin).any(axis=1)

    if len(shape) == 2 and points[:, 2].any():
        in_plane = image.origin + indices @ image.steps
        outside |= np.linalg.norm(in_plane - points, axis=1) > image.spacing.max()

    if outside.any():
        unit_corners = np.array(list(np.ndindex(*[2] * len(shape))))
        corners = image.origin + (unit_corners * shape - 0.5) @ image.steps
        raise InputError(
            f"the image does not cover the tissue: it spans {describe_point(corners.min(axis=0))} "
            f"to {describe_point(corners.max(axis=0))}, and cells such as the one at "
            f"{describe_point(points[outside.argmax()])} lie outside. "
            "Use the same units, origin and axes for both (NIfTI is RAS, most NRRD is LPS)."
        )


def _interpolate(voxels: np.ndarray, indices: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    is_linear = voxels.dtype.kind == "f"
    native_type = float if is_linear else voxels.dtype.newbyteorder("=")
    voxels = voxels.astype(native_type, copy=False)
    return map_coordinates(voxels, indices.T, output=float, order=int(is_linear), mode="nearest")
