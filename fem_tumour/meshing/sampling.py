"""An image's values at points of the tissue, and whether its mirror image would suit them better.

`points` are (points, 3), in the coordinates of the domain's file.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats.images import read_image
from fem_tumour.formats.stated_space import stated_space
from fem_tumour.formats.suffixes import PICTURES, check_readable, has_suffix
from fem_tumour.formats.tensor_images import read_tensor_entry
from fem_tumour.formats.voxels import Image
from fem_tumour.meshing.placement import Placement
from fem_tumour.meshing.simplices import describe_point, in_space
from fem_tumour.model.tensor_image import TensorImage
from fem_tumour.model.values import FromImage

# The signs of x, y and z. The first lies between RAS and LPS, and so is the likeliest.
_MIRRORS = {"x and y": (-1, -1, 1), "x": (-1, 1, 1), "y": (1, -1, 1)}
_OPPOSITE = str.maketrans("RLAPSI", "LRPAIS")

# A mirror image fits better if it shows the tissue so many times more signal, and if the gain is
# at least this share of the image's typical signal.
_CLEARLY_MORE = 1.25
_LEAST_GAIN = 0.1


@dataclass(frozen=True, eq=False)
class _Overlay:
    """An image in the coordinates of the domain's file, and the axes that each of the two has."""

    image: Image
    image_axes: str | None
    domain_axes: str | None

    @property
    def may_be_mirrored(self) -> bool:
        return (self.image_axes is None) != (self.domain_axes is None)

    def remedy(self, mirror: str) -> str:
        """The keys that mirror the image, and that keep it as it is."""
        known = self.image_axes or self.domain_axes or ""
        mirrored = "".join(
            letter.translate(_OPPOSITE) if sign < 0 else letter
            for letter, sign in zip(known, _MIRRORS[mirror])
        )
        if self.domain_axes is None:
            return (
                f"The image is in {known}, and the domain's file states no axes. Set "
                f'domain.axes = "{mirrored}" to mirror the image, or "{known}" to keep it.'
            )
        return (
            f"The domain is in {known}, and the image states no axes. Add "
            f'axes = "{mirrored}" to the image\'s table to mirror it, or "{known}" to keep it.'
        )


def sample_image(source: FromImage, placement: Placement, points: np.ndarray) -> np.ndarray:
    """The values at the points.

    An image of integers may hold labels, so it gives the voxel around each point. Any other is
    interpolated linearly.
    """
    check_readable(source.path)
    with located(source.path):
        overlay = _overlay(source, placement)
        points = in_space(np.asarray(points, dtype=float))
        _refuse_points_outside(overlay, placement, points)

        values = _interpolate(overlay.image, points)
        finite = np.isfinite(values)
        if not finite.all():
            raise InputError(
                "the image is NaN or infinite inside the tissue, as at "
                f"{describe_point(points[finite.argmin()])}. Fill in those voxels."
            )
    return values


def placed_image(source: FromImage, placement: Placement) -> Image:
    """The image in the coordinates of the domain's file."""
    return _overlay(source, placement).image


def better_mirror_image(
    source: FromImage, placement: Placement, points: np.ndarray, weights: np.ndarray
) -> str | None:
    """A warning, if a mirror image would fit the tissue better. One of the files has axes.

    The fit is the mean signal in the tissue, where a signal is a voxel's distance from the
    background at the image's border.
    """
    overlay = _overlay(source, placement)
    values = np.nan_to_num(overlay.image.values.astype(np.float32))
    faces = [values.take([0, -1], axis).ravel() for axis in range(values.ndim)]
    signal = np.abs(values - np.median(np.concatenate(faces)))
    if not signal.any():
        return None
    signal_image = replace(overlay.image, values=signal)

    def fit(at: np.ndarray) -> float:
        return float(np.average(_interpolate(signal_image, at), weights=weights))

    # Weighted by itself, so that a wide, faint background counts for little.
    typical_signal = np.average(signal, weights=signal)
    as_it_lies = fit(points)
    to_beat = max(_CLEARLY_MORE * as_it_lies, as_it_lies + _LEAST_GAIN * typical_signal)

    best = None
    for mirror in _mirrors_that_cover(overlay.image, points):
        mirrored = fit(points * _MIRRORS[mirror])
        if mirrored > to_beat:
            best, to_beat = mirror, _CLEARLY_MORE * mirrored
    if best is None:
        return None
    return (
        f"{source.path.name} would fit the tissue better if it were mirrored in {best}. "
        f"{overlay.remedy(best)}"
    )


def _overlay(source: FromImage, placement: Placement) -> _Overlay:
    stated = stated_space(source.path, source.pixel_size)
    matrix = placement.from_image(stated, source.space)
    if isinstance(source, TensorImage):
        image = read_tensor_entry(source, matrix)
    else:
        image = read_image(source.path, source.pixel_size)
    if placement.table and has_suffix(source.path, PICTURES):
        # A cell table's y counts down from the top of the slide.
        image = replace(image, values=image.values[:, ::-1])
    moved = replace(image, origin=image.origin @ matrix, steps=image.steps @ matrix)
    return _Overlay(moved, source.space.over(stated).axes, placement.space.axes)


def _mirrors_that_cover(image: Image, points: np.ndarray) -> list[str]:
    return [name for name, signs in _MIRRORS.items() if not _outside(image, points * signs).any()]


def _indices(image: Image, points: np.ndarray) -> np.ndarray:
    """The same points, in voxels from the centre of the first."""
    return (points - image.origin) @ np.linalg.pinv(image.steps)


def _outside(image: Image, points: np.ndarray) -> np.ndarray:
    indices = _indices(image, points)
    shape = np.array(image.values.shape)
    # A mesh that was built from this image may bulge a little beyond it.
    margin = np.maximum(1, 0.02 * shape)
    from_centre = np.abs(indices - (shape - 1) / 2)
    outside = (from_centre > shape / 2 + margin).any(axis=1)

    if len(shape) == 2 and points[:, 2].any():
        in_plane = image.origin + indices @ image.steps
        outside |= np.linalg.norm(in_plane - points, axis=1) > image.spacing.max()
    return outside


def _refuse_points_outside(overlay: _Overlay, placement: Placement, points: np.ndarray) -> None:
    image = overlay.image
    outside = _outside(image, points)
    if not outside.any():
        return

    remedy = "Give both the same origin, and the keys `unit` and `axes` where a file states none."
    mirrors = _mirrors_that_cover(image, points)
    if mirrors and overlay.may_be_mirrored and placement.is_file:
        remedy = f"It would if it were mirrored in {mirrors[0]}. {overlay.remedy(mirrors[0])}"

    shape = np.array(image.values.shape)
    unit_corners = np.array(list(np.ndindex(*[2] * len(shape))))
    corners = image.origin + (unit_corners * shape - 0.5) @ image.steps
    raise InputError(
        f"the image does not cover the tissue: it spans {describe_point(corners.min(axis=0))} "
        f"to {describe_point(corners.max(axis=0))}, and cells such as the one at "
        f"{describe_point(points[outside.argmax()])} lie outside. {remedy}"
    )


def _interpolate(image: Image, points: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    is_linear = image.values.dtype.kind == "f"
    native_type = float if is_linear else image.values.dtype.newbyteorder("=")
    voxels = image.values.astype(native_type, copy=False)
    indices = _indices(image, points)
    return map_coordinates(voxels, indices.T, output=float, order=int(is_linear), mode="nearest")
