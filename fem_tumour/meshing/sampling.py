"""An image's values at points of the tissue."""

from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats.images import read_image
from fem_tumour.formats.suffixes import check_readable
from fem_tumour.meshing.simplices import in_space, position


def sample_image(path: Path, pixel_size: float | None, points: np.ndarray) -> np.ndarray:
    """The values at (n, 3) points in the file's coordinates.

    An image of integers may hold labels, so it gives the voxel around each point. Any other is interpolated linearly.
    """
    from scipy.ndimage import map_coordinates

    check_readable(path)
    with located(path):
        image = read_image(path, pixel_size)
        points = in_space(np.asarray(points, dtype=float))
        indices = (points - image.origin) @ np.linalg.pinv(image.steps)
        shape = np.array(image.values.shape)
        # A mesh that was built from this image may bulge a little beyond it.
        outside = (np.abs(indices - (shape - 1) / 2) > shape / 2 + np.maximum(1, 0.02 * shape)).any(
            axis=1
        )
        off_plane = np.linalg.norm(image.origin + indices @ image.steps - points, axis=1)
        if len(shape) == 2 and points[:, 2].any():
            outside |= off_plane > image.spacing.max()
        if outside.any():
            corners = (
                image.origin
                + (np.array(list(np.ndindex(*[2] * len(shape)))) * shape - 0.5) @ image.steps
            )
            raise InputError(
                f"the image does not cover the tissue: it spans {position(corners.min(axis=0))} to "
                f"{position(corners.max(axis=0))}, and cells such as the one at {position(points[outside.argmax()])} "
                "lie outside. Use the same units, origin and axes for both (NIfTI is RAS, most NRRD is LPS)."
            )
        linear = image.values.dtype.kind == "f"
        voxels = image.values.astype(
            float if linear else image.values.dtype.newbyteorder("="), copy=False
        )
        values = map_coordinates(voxels, indices.T, output=float, order=int(linear), mode="nearest")
        if not np.isfinite(values).all():
            place = position(points[np.isfinite(values).argmin()])
            raise InputError(
                f"the image is NaN or infinite inside the tissue, as at {place}. Fill in those voxels."
            )
    return values
