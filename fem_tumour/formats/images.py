"""Scans and pictures, each with the map from its voxels to the file's coordinates."""

import importlib
import logging
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats import suffixes
from fem_tumour.formats.elements import damaged

_log = logging.getLogger("fem_tumour")


@dataclass(frozen=True, eq=False)
class Image:
    values: np.ndarray
    """Two or three axes."""
    origin: np.ndarray
    """(3,) the centre of the first voxel."""
    steps: np.ndarray
    """(axes, 3) the step from one voxel to the next along each axis."""
    names: Mapping[int, str] = field(default_factory=dict)
    """The names of labels, where the file gives them."""

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.steps, axis=1)


def read_image(path: Path, pixel_size: float | None, *, colours_are_labels: bool = False) -> Image:
    """An image in its own space: RAS for NIfTI and MGH, the header's for NRRD, and y upward for a picture."""
    is_picture = suffixes.has_suffix(path, suffixes.PICTURES)
    if not suffixes.is_image(path):
        raise InputError(
            f"this is not a known image format. Use {', '.join(suffixes.SCANS + suffixes.PICTURES)}."
        )
    if pixel_size is not None and not is_picture:
        raise InputError(
            "pixel_size does nothing for a scan, which states its own spacing. Remove it."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            if is_picture:
                image = _picture(path, pixel_size, colours_are_labels)
            else:
                image = (
                    _nrrd(path) if suffixes.has_suffix(path, (".nrrd", ".nhdr")) else _nifti(path)
                )
    except InputError:
        raise
    except Exception as error:
        # Each library has its own exceptions, and zlib's and struct's pass through them.
        raise damaged(
            " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__
        ) from None
    return _checked(image)


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f"reading this scan needs {name}. Run `pip install 'fem-tumour[scans]'`."
        ) from None


def _checked(image: Image) -> Image:
    values = image.values
    while values.ndim > len(image.steps) and values.shape[-1] == 1:
        values = values[..., 0]
    if (
        values.ndim != len(image.steps)
        or values.ndim not in (2, 3)
        or values.dtype.kind not in "fiub"
    ):
        raise InputError(
            f"the image has the shape {values.shape}, with several times, layers or colours. "
            "Export one 2D or 3D image with one number a voxel."
        )
    finite = np.isfinite(image.steps).all() and np.isfinite(image.origin).all()
    if not finite or np.linalg.matrix_rank(image.steps) < values.ndim or not values.size:
        raise InputError(
            "its size, voxel spacing or orientation is zero or missing. Export it again with its geometry."
        )
    if values.ndim == 3 and 1 in values.shape:
        axis = 2 - values.shape[::-1].index(1)
        return replace(
            image, values=values.squeeze(axis), steps=np.delete(image.steps, axis, axis=0)
        )
    return replace(image, values=values)


def _nifti(path: Path) -> Image:
    scan = _library("nibabel").load(path, mmap=False)
    values, affine = np.asarray(scan.dataobj), np.asarray(scan.affine, dtype=float)
    return Image(values, affine[:3, 3], affine[:3, : min(values.ndim, 3)].T)


def _nrrd(path: Path) -> Image:
    values, header = _library("nrrd").read(str(path))
    if "space directions" in header:
        rows = [
            row if row is not None and np.isfinite(row).all() else None
            for row in header["space directions"]
        ]
        steps = np.array([row for row in rows if row is not None], dtype=float)
        layers = [axis for axis, row in enumerate(rows) if row is None]
        values = np.moveaxis(values, layers, range(len(steps), values.ndim))
    else:
        if "spacings" not in header:
            _log.warning("%s states no voxel spacing, so it is taken as 1.", path.name)
        steps = np.diag(np.asarray(header.get("spacings", np.ones(values.ndim)), dtype=float)[:3])
    origin = np.asarray(header.get("space origin", np.zeros(3)), dtype=float)
    values, names = _segments(values, header, layered=values.ndim > len(steps))
    return Image(
        values,
        np.pad(origin, (0, 3 - len(origin))),
        np.pad(steps, ((0, 0), (0, 3 - steps.shape[1]))),
        names,
    )


def _segments(
    values: np.ndarray, header: Mapping[str, Any], layered: bool
) -> tuple[np.ndarray, dict[int, str]]:
    """3D Slicer names its segments in the header, and keeps those that overlap in layers along the last axis."""
    numbers = sorted(
        int(match[1]) for key in header if (match := re.fullmatch(r"Segment(\d+)_Name", key))
    )
    names = [header[f"Segment{n}_Name"] for n in numbers]
    labels = [int(header.get(f"Segment{n}_LabelValue", 1)) for n in numbers]
    if not (layered and numbers) or values.shape[-1] == 1:
        return values, dict(zip(labels, names))
    masks = [
        values[..., int(header.get(f"Segment{n}_Layer", n))] == label
        for n, label in zip(numbers, labels)
    ]
    merged = np.zeros(values.shape[:-1], dtype=np.int16)
    for index in np.argsort([-mask.sum() for mask in masks], kind="stable"):
        merged[masks[index]] = index + 1
    _log.warning(
        "The segments are in layers. They get labels from 1 in their order, and in an overlap the smaller wins."
    )
    return merged, dict(enumerate(names, 1))


def _picture(path: Path, pixel_size: float | None, colours_are_labels: bool) -> Image:
    import PIL.Image

    with PIL.Image.open(path) as picture:
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError(
                "it is a stack of pictures, with no slice spacing. Save it as NIfTI or NRRD."
            )
        values = np.asarray(picture.convert("RGBA") if len(picture.getbands()) > 1 else picture)
    if values.dtype == bool:
        # Pillow's true is the byte 255, which SciPy would read as that number.
        values = values.view(np.uint8).clip(max=1)
    names: dict[int, str] = {}
    if values.ndim == 3:
        colours = values[..., :3] * (values[..., 3:] > 0)
        if not np.ptp(colours, axis=2).any():
            values = colours[..., 0] if colours.any() or values[..., 3].all() else values[..., 3]
        elif colours_are_labels:
            values, names = _colour_labels(colours)
        else:
            raise InputError(
                "it is a colour picture, and colours are not numbers. Save it as greyscale."
            )
    if pixel_size is None:
        _log.warning(
            "%s has no pixel size, so it is taken as 1. Set it with pixel_size, or --pixel-size.",
            path.name,
        )
    width = pixel_size or 1.0
    # Rows run downward in the file. The lower left corner of the picture goes to the origin.
    return Image(values[::-1].T, np.array([width / 2, width / 2, 0]), width * np.eye(2, 3), names)


def _colour_labels(colours: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """A label for each colour, named as in ff0000. The background is black or clear, and failing those white."""
    codes = colours.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], dtype=np.int32)
    if codes.all():
        codes[codes == 0xFFFFFF] = 0
    palette = np.union1d(codes, [0])
    if len(palette) > 64:
        raise InputError(
            f"it has {len(palette):,} colours, so it is not a label image. Threshold or segment it first."
        )
    return np.searchsorted(palette, codes), {
        label: f"{code:06x}" for label, code in enumerate(palette.tolist())
    }
