"""TIFF pictures and stacks, through tifffile.

Each slice lies as a picture does, with y upward, and z rises from the first slice.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.bitmaps import Pixels, as_image, pixel_width, read_frames
from fem_tumour.formats.elements import damaged
from fem_tumour.formats.length_units import first_unit
from fem_tumour.formats.tiff_calibration import Calibration, calibration_of
from fem_tumour.formats.voxels import Image
from fem_tumour.model.space import Space

_log = logging.getLogger("fem_tumour")

# tifffile's letters for the axes that are known not to run through space.
_NAME_OF_AXIS = {"T": "times", "C": "channels", "E": "wavelengths", "H": "lifetimes"}
_BLACK_IS_ZERO = 1
_ROWS_RUN_DOWNWARD = 1


def read_tiff(path: Path, pixel_size: float | None, colours_are_labels: bool) -> Image:
    with _opened(path) as tiff:
        series = _only_series(tiff, path)
        slices = _slice_count(series)
        spacing = _spacing(calibration_of(tiff), slices, pixel_size, path)
        pixels = _pixels(tiff, series, path)
    return as_image(pixels, spacing, colours_are_labels)


def tiff_space(path: Path) -> Space:
    with _opened(path) as tiff:
        calibration = calibration_of(tiff)
    return Space(unit=first_unit([calibration.unit], path) if calibration else None)


def tiff_data_files(path: Path) -> list[Path]:
    """OME-TIFF may keep slices in other files."""
    with _opened(path) as tiff:
        if not tiff.is_ome:
            return []
        holders = {page.parent for page in tiff.series[0].pages if page is not None} - {tiff}
        return sorted(Path(holder.filehandle.path) for holder in holders)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile only logs that a file is damaged, and goes on with what it could read."""
    import tifffile

    errors = []

    def keep_if_error(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep_if_error)
    try:
        with tifffile.TiffFile(path) as tiff:
            # A stack that tifffile wrote slice by slice has a shape noted on each page.
            is_in_slices = tiff.is_shaped and len(tiff.series) > 1
            if not is_in_slices:
                yield tiff
        if is_in_slices:
            with tifffile.TiffFile(path, is_shaped=False) as tiff:
                yield tiff
    finally:
        logger.removeFilter(keep_if_error)
    # A bad tag of no importance is common, and harmless.
    if serious := [error for error in errors if "TiffTag" not in error]:
        raise damaged(serious[0].rpartition("> ")[2][:200])


def _only_series(tiff: Any, path: Path) -> Any:
    """The image, at its full resolution. Smaller ones beside it are previews, as a rule."""
    series, *others = tiff.series
    if any(other.size >= series.size for other in others):
        raise InputError(
            f"it holds {len(tiff.series)} separate images. Export one picture, or one stack."
        )
    if others and tiff.is_ome:
        _log.warning("%s holds %d images, and the first is read.", path.name, len(tiff.series))
    if tiff.is_ome and any(page is None for page in series.pages):
        raise InputError("some of its slices are missing. Copy all the files of the OME-TIFF.")
    return series


def _slice_count(series: Any) -> int:
    across_slices = {
        axis: size
        for axis, size in zip(series.axes, series.shape)
        if axis not in "YXS" and size > 1
    }
    for axis, size in across_slices.items():
        if axis in _NAME_OF_AXIS:
            raise InputError(
                f"it has {size} {_NAME_OF_AXIS[axis]}. Export one of them. If they are slices, "
                "say so in Fiji, under Image > Properties."
            )
    if sum(size > 1 for size in series.shape) - ("S" in series.axes) > 3:
        raise InputError(
            f"the image has the shape {series.shape}, with several times or channels. "
            "Export one picture, or one stack."
        )
    return max(across_slices.values(), default=1)


def _spacing(
    calibration: Calibration | None, slices: int, pixel_size: float | None, path: Path
) -> list[float]:
    """Along x, y and, for a stack, z."""
    if slices > 1:
        return _spacing_of_stack(calibration, pixel_size, path)
    if calibration is None:
        return [pixel_width(path, pixel_size)] * 2

    stated = [calibration.width, calibration.height]
    if pixel_size is None:
        return stated
    if not np.allclose(stated, pixel_size, rtol=1e-4, atol=0):
        _log.warning(
            "%s states pixels of %g by %g %s, and pixel_size = %g takes their place.",
            *(path.name, *stated, calibration.unit, pixel_size),
        )
    return [pixel_size] * 2


def _spacing_of_stack(
    calibration: Calibration | None, pixel_size: float | None, path: Path
) -> list[float]:
    if calibration and calibration.depth:
        if pixel_size is not None:
            raise InputError(
                "pixel_size does nothing for a stack that states its own spacing. Remove it."
            )
        return [calibration.width, calibration.height, calibration.depth]

    if pixel_size is None:
        raise InputError(
            "it is a stack of pictures, with no slice spacing. Set that in Fiji, under "
            "Image > Properties, or give pixel_size if the voxels are cubes."
        )
    _log.warning("%s has no slice spacing, so its voxels are taken as cubes.", path.name)
    return [pixel_size] * 3


def _pixels(tiff: Any, series: Any, path: Path) -> Pixels:
    """Pillow knows the colour models, and the compressions for which tifffile needs a plug-in."""
    import PIL
    import tifffile

    page = series.keyframe
    # To ImageJ, a palette or an inversion is only a way to show the numbers.
    is_measurement = tiff.is_imagej or tiff.is_ome
    holds_numbers = "S" not in series.axes and (
        is_measurement or page.photometric == _BLACK_IS_ZERO
    )
    is_upright = page.tags.valueof("Orientation", _ROWS_RUN_DOWNWARD) == _ROWS_RUN_DOWNWARD
    has_decoder = page.compression in tifffile.TIFF.DECOMPRESSORS
    is_unpacked = page.bitspersample in (1, 8, 16, 32, 64)

    if holds_numbers and is_upright and has_decoder and is_unpacked and page.predictor < 3:
        return Pixels(series.asarray().reshape(-1, page.imagelength, page.imagewidth))

    # A stack may lie in other files, or behind a single page.
    is_paged = len(series.pages) == _slice_count(series)
    if is_paged and all(entry.parent is tiff for entry in series.pages):
        with suppress(PIL.UnidentifiedImageError):
            pixels = read_frames(path, [entry.index for entry in series.pages])
            return Pixels(pixels.values) if holds_numbers else pixels
    raise InputError(
        f"this kind of TIFF is not supported: {page.samplesperpixel} samples of "
        f"{page.bitspersample} bits to a pixel, with the compression "
        f"{getattr(page.compression, 'name', page.compression)}. "
        "Save one channel from Fiji, without compression."
    )
