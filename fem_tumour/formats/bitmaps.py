"""PNG, TIFF and BMP pictures, through Pillow. The lower left corner is the origin, and y is up."""

import logging
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.voxels import Image

_log = logging.getLogger("fem_tumour")

_BLACK = 0x000000
_WHITE = 0xFFFFFF
_MOST_COLOURS = 64


def read_bitmap(path: Path, pixel_size: float | None, colours_are_labels: bool) -> Image:
    """Read a picture. One in colour is refused, unless each colour is to be a label."""
    values = _pixels(path)
    names: dict[int, str] = {}
    if values.ndim == 3:
        values, names = _one_number_a_pixel(values, colours_are_labels)

    if pixel_size is None:
        _log.warning(
            "%s has no pixel size, so it is taken as 1. Set it with pixel_size, or --pixel-size.",
            path.name,
        )
    width = pixel_size or 1.0

    # Rows run downward in the file.
    return Image(
        values[::-1].T,
        origin=np.array([width / 2, width / 2, 0]),
        steps=width * np.eye(2, 3),
        names=names,
    )


def _pixels(path: Path) -> np.ndarray:
    """(rows, columns) for a picture of one channel, and otherwise (rows, columns, 4) as RGBA."""
    import PIL.Image

    with PIL.Image.open(path) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError(
                "it is a stack of pictures, with no slice spacing. Save it as NIfTI or NRRD."
            )
        has_channels = len(picture.getbands()) > 1
        pixels = np.asarray(picture.convert("RGBA") if has_channels else picture)

    if pixels.dtype == bool:
        # Pillow's true is the byte 255, which SciPy would read as that number.
        return pixels.view(np.uint8).clip(max=1)
    return pixels


def _one_number_a_pixel(
    rgba: np.ndarray, colours_are_labels: bool
) -> tuple[np.ndarray, dict[int, str]]:
    """Grey levels, or a label for each colour, and the names of any labels."""
    opacity = rgba[..., 3]
    colours = rgba[..., :3] * (opacity > 0)[..., None]

    is_grey = not np.ptp(colours, axis=2).any()
    if is_grey:
        # A black shape on a clear ground shows in the opacity alone.
        is_silhouette = not colours.any() and not opacity.all()
        return (opacity if is_silhouette else colours[..., 0]), {}

    if not colours_are_labels:
        raise InputError(
            "it is a colour picture, and colours are not numbers. Save it as greyscale."
        )
    return _colour_labels(colours)


def _colour_labels(colours: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """A label for each colour, named as in ff0000.

    The background, label 0, is black or clear, and failing those white.
    """
    codes = colours.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], dtype=np.int32)
    if _BLACK not in codes:
        codes[codes == _WHITE] = _BLACK

    palette = np.union1d(codes, [_BLACK])
    if len(palette) > _MOST_COLOURS:
        raise InputError(
            f"it has {len(palette):,} colours, so it is not a label image. "
            "Threshold or segment it first."
        )
    names = {label: f"{code:06x}" for label, code in enumerate(palette.tolist())}
    return np.searchsorted(palette, codes), names
