"""NRRD scans and 3D Slicer's segmentations, through pynrrd. Coordinates are the header's own."""

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fem_tumour.formats.voxels import Image, scan_library

_log = logging.getLogger("fem_tumour")

type _Header = Mapping[str, Any]
"""Each field has a type of its own: text, a number, a vector or a matrix."""


class _Segment(NamedTuple):
    """A named part of a segmentation. 3D Slicer keeps those that overlap in separate layers."""

    number: int
    """The N of its fields in the header, such as SegmentN_Name."""
    name: str
    label: int


def read_nrrd(path: Path) -> Image:
    values, header = scan_library("nrrd").read(str(path))
    if "space directions" in header:
        values, steps = _space_axes_first(values, header["space directions"])
    else:
        if "spacings" not in header:
            _log.warning("%s states no voxel spacing, so it is taken as 1.", path.name)
        spacings = np.asarray(header.get("spacings", np.ones(values.ndim)), dtype=float)
        steps = np.diag(spacings[:3])
    origin = np.asarray(header.get("space origin", np.zeros(3)), dtype=float)

    segments = _segments(header)
    has_layers = values.ndim > len(steps) and values.shape[-1] != 1
    if segments and has_layers:
        values = _merged_layers(values, segments, header)
        names = {label: segment.name for label, segment in enumerate(segments, 1)}
    else:
        names = {segment.label: segment.name for segment in segments}

    # A file in a 2D space lies in the plane z = 0.
    origin = np.pad(origin, (0, 3 - len(origin)))
    steps = np.pad(steps, ((0, 0), (0, 3 - steps.shape[1])))
    return Image(values, origin, steps, names)


def _space_axes_first(
    values: np.ndarray, directions: Iterable[np.ndarray | None]
) -> tuple[np.ndarray, np.ndarray]:
    """The values with any axis of layers moved to the end, and the steps along the other axes."""
    steps = []
    layer_axes = []
    for axis, direction in enumerate(directions):
        # An axis that is not in space has the direction "none", which pynrrd gives as None or NaN.
        if direction is not None and np.isfinite(direction).all():
            steps.append(direction)
        else:
            layer_axes.append(axis)

    values = np.moveaxis(values, layer_axes, range(len(steps), values.ndim))
    return values, np.array(steps, dtype=float)


def _segments(header: _Header) -> list[_Segment]:
    matches = [re.fullmatch(r"Segment(\d+)_Name", field) for field in header]
    segments = []
    for number in sorted(int(match[1]) for match in matches if match):
        name = header[f"Segment{number}_Name"]
        label = int(header.get(f"Segment{number}_LabelValue", 1))
        segments.append(_Segment(number, name, label))
    return segments


def _merged_layers(layers: np.ndarray, segments: list[_Segment], header: _Header) -> np.ndarray:
    """One label image, in which the segments have the labels 1, 2, ..."""
    masks = []
    for segment in segments:
        layer = int(header.get(f"Segment{segment.number}_Layer", segment.number))
        masks.append(layers[..., layer] == segment.label)

    merged = np.zeros(layers.shape[:-1], dtype=np.int16)
    largest_first = np.argsort([-mask.sum() for mask in masks], kind="stable")
    for index in largest_first:
        merged[masks[index]] = index + 1

    _log.warning(
        "The segments are in layers. They get labels from 1 in their order, and in an overlap "
        "the smaller wins."
    )
    return merged
