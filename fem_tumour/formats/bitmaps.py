"""PNG and BMP pictures, through Pillow, and what the colours of any picture stand for.

The lower left corner is the origin, and y is up.
"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.voxels import Image

_log = logging.getLogger("fem_tumour")

_BLACK = 0x000000
_WHITE = 0xFFFFFF
_MOST_COLOURS = 64


class Pixels(NamedTuple):
    """Each array is (slices, rows, columns), and `colours` have RGBA as a fourth axis."""

    values: np.ndarray | None
    """Grey levels, or the indices of a palette."""
    colours: np.ndarray | None = None


def read_bitmap(path: Path, pixel_size: float | None, colours_are_labels: bool) -> Image:
    import PIL.Image

    with PIL.Image.open(path) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError("it is an animation. Save one picture, or a stack as TIFF.")
    pixels = read_frames(path, [0])
    return as_image(pixels, [pixel_width(path, pixel_size)] * 2, colours_are_labels)


def read_frames(path: Path, numbers: Sequence[int]) -> Pixels:
    import PIL.Image

    values = []
    colours = []
    with PIL.Image.open(path) as picture:
        for number in numbers:
            picture.seek(number)
            has_channels = len(picture.getbands()) > 1
            if not has_channels:
                values.append(np.asarray(picture))
            if has_channels or picture.mode == "P":
                colours.append(np.asarray(picture.convert("RGBA")))
    return Pixels(np.stack(values) if values else None, np.stack(colours) if colours else None)


def pixel_width(path: Path, pixel_size: float | None) -> float:
    """For a picture that states none."""
    if pixel_size is None:
        _log.warning(
            "%s has no pixel size, so it is taken as 1. Set it with pixel_size, or --pixel-size.",
            path.name,
        )
    return pixel_size or 1.0


def as_image(pixels: Pixels, spacing: Sequence[float], colours_are_labels: bool) -> Image:
    """A picture has two spacings, and a stack three. Colours must be labels, or are refused."""
    values, names = _one_number_a_pixel(pixels, colours_are_labels)
    if values.dtype == bool:
        # Pillow's true is the byte 255, which SciPy would read as that number.
        values = values.view(np.uint8).clip(max=1)

    # Rows run downward in the file.
    values = values[:, ::-1].T
    steps = np.eye(len(spacing), 3) * np.array(spacing)[:, None]
    return Image(values, origin=steps.sum(axis=0) / 2, steps=steps, names=names)


def _one_number_a_pixel(
    pixels: Pixels, colours_are_labels: bool
) -> tuple[np.ndarray, dict[int, str]]:
    """Grey levels, or a label for each colour, and the names of any labels."""
    if pixels.colours is None:
        assert pixels.values is not None
        return pixels.values, {}
    opacity = pixels.colours[..., 3]
    colours = pixels.colours[..., :3] * (opacity > 0)[..., None]

    codes = _colour_codes(colours)
    has_labels = pixels.values is not None and _indices_are_labels(pixels.values, codes)
    is_grey = not np.ptp(colours, axis=-1).any()
    if is_grey and not (has_labels and colours_are_labels):
        # A black shape on a clear ground shows in the opacity alone.
        is_silhouette = not colours.any() and not opacity.all()
        levels = opacity if is_silhouette else colours[..., 0]
        if not colours_are_labels and pixels.values is not None and (levels != pixels.values).any():
            _log.warning("A picture has a grey palette. Its greys are read, and not its indices.")
        return levels, {}

    if has_labels:
        assert pixels.values is not None
        if not colours_are_labels:
            _log.warning("A picture has a palette of colours. Its indices are read as numbers.")
        return pixels.values, {}
    if not colours_are_labels:
        raise InputError(
            "it is a colour picture, and colours are not numbers. Save it as greyscale."
        )
    return _colour_labels(codes)


def _colour_codes(colours: np.ndarray) -> np.ndarray:
    """Such as 0xff0000. The background has the code 0: it is black or clear, or else white."""
    codes = colours.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], dtype=np.int32)
    if _BLACK not in codes:
        codes[codes == _WHITE] = _BLACK
    return codes


def _indices_are_labels(indices: np.ndarray, codes: np.ndarray) -> bool:
    """They are if the palette's background is at 0, as it is in a segmentation."""
    if not np.array_equal(indices == 0, codes == _BLACK):
        return False
    used, first_pixels = np.unique(indices, return_index=True)
    # The slices of a stack may have palettes of their own.
    return np.array_equal(codes.ravel()[first_pixels][used.searchsorted(indices)], codes)


def _colour_labels(codes: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """A label for each colour, named as in ff0000."""
    palette = np.union1d(codes, [_BLACK])
    if len(palette) > _MOST_COLOURS:
        raise InputError(
            f"it has {len(palette):,} colours, so it is not a label image. "
            "Threshold or segment it first."
        )
    names = {label: f"{code:06x}" for label, code in enumerate(palette.tolist())}
    return np.searchsorted(palette, codes), names
