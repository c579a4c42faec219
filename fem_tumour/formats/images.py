"""Choose the reader for a scan or a picture, and check what it gives.

To add a format, write a function from a path to an `Image`, and one to its `Space` if it states
axes or a unit. Name them here, and the format in suffixes.py.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats import nrrd_files
from fem_tumour.formats.bitmaps import read_bitmap
from fem_tumour.formats.elements import damaged
from fem_tumour.formats.nifti import nifti_space, read_nifti
from fem_tumour.formats.nrrd import read_nrrd
from fem_tumour.formats.nrrd_geometry import nrrd_space
from fem_tumour.formats.suffixes import (
    NRRD,
    PICTURES,
    SCANS,
    TIFF,
    has_suffix,
    is_image,
    is_vtk_image,
)
from fem_tumour.formats.tiff import read_tiff, tiff_data_files, tiff_space
from fem_tumour.formats.voxels import Image
from fem_tumour.formats.vtk_images import read_vtk_image
from fem_tumour.model.space import Space


def read_image(path: Path, pixel_size: float | None, *, colours_are_labels: bool = False) -> Image:
    """Read a 2D or 3D image with one number a voxel, in the file's own coordinates.

    `pixel_size` and `colours_are_labels` are for pictures.
    """
    if not is_image(path) and not is_vtk_image(path):
        raise InputError(
            f"this is not a known image format. Use {', '.join(SCANS + PICTURES)}, "
            "or VTK's image data."
        )
    if pixel_size is not None and not has_suffix(path, PICTURES):
        raise InputError(
            "pixel_size does nothing for a scan, which states its own spacing. Remove it."
        )

    with failures_as_damage():
        if has_suffix(path, TIFF):
            image = read_tiff(path, pixel_size, colours_are_labels)
        elif has_suffix(path, PICTURES):
            image = read_bitmap(path, pixel_size, colours_are_labels)
        elif has_suffix(path, NRRD):
            image = read_nrrd(path)
        elif has_suffix(path, SCANS):
            image = read_nifti(path)
        else:
            image = read_vtk_image(path)
    return checked_image(image)


def image_space(path: Path) -> Space:
    """The axes and the unit that the header states."""
    with failures_as_damage():
        if has_suffix(path, TIFF):
            return tiff_space(path)
        if has_suffix(path, NRRD):
            return nrrd_space(path)
        return nifti_space(path) if has_suffix(path, SCANS) else Space()


def detached_data(path: Path) -> list[Path]:
    """The other files that hold an image's values."""
    with failures_as_damage():
        if has_suffix(path, TIFF):
            return tiff_data_files(path)
        return nrrd_files.read_header(path)["data file"] if has_suffix(path, NRRD) else []


def checked_image(image: Image) -> Image:
    """What a reader gave, with two axes or three and a sound geometry."""
    image = _with_one_number_a_voxel(image)
    _check_geometry(image)
    return _flattened_if_one_slice(image)


@contextmanager
def failures_as_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except KeyError as error:
        raise damaged(f"{error} is missing or unknown") from None
    except Exception as error:
        # Each library has its own exceptions, and zlib's and struct's pass through them.
        one_line = " ".join(str(error).split()).rstrip(".")
        raise damaged(one_line[:200] or type(error).__name__) from None


def _with_one_number_a_voxel(image: Image) -> Image:
    """Drop the axes of a single time or layer, and refuse an image that has several."""
    values = image.values
    space_axes = len(image.steps)
    while values.ndim > space_axes and values.shape[-1] == 1:
        values = values[..., 0]

    holds_numbers = values.dtype.kind in "fiub"
    if values.ndim != space_axes or space_axes not in (2, 3) or not holds_numbers:
        raise InputError(
            f"the image has the shape {values.shape}, with several times, layers or colours. "
            "Export one 2D or 3D image with one number a voxel."
        )
    return replace(image, values=values)


def _check_geometry(image: Image) -> None:
    is_finite = np.isfinite(image.steps).all() and np.isfinite(image.origin).all()
    spans_space = is_finite and np.linalg.matrix_rank(image.steps) == image.values.ndim
    if not spans_space or image.values.size == 0:
        raise InputError(
            "its size, voxel spacing or orientation is zero or missing. "
            "Export it again with its geometry."
        )


def _flattened_if_one_slice(image: Image) -> Image:
    """A volume that is one voxel thick is a 2D image."""
    thin_axes = [axis for axis, size in enumerate(image.values.shape) if size == 1]
    if image.values.ndim != 3 or not thin_axes:
        return image

    axis = thin_axes[-1]
    return replace(
        image, values=image.values.squeeze(axis), steps=np.delete(image.steps, axis, axis=0)
    )
