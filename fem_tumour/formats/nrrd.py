"""NRRD scans and 3D Slicer's segmentations, through pynrrd. Coordinates are the header's own."""

import logging
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.nrrd_files import Header, read_header_and_values
from fem_tumour.formats.nrrd_geometry import nrrd_geometry
from fem_tumour.formats.voxels import Image

_log = logging.getLogger("fem_tumour")


class _Segment(NamedTuple):
    """A named part of a segmentation. 3D Slicer keeps those that overlap in separate layers."""

    number: int
    """The N of its fields in the header, such as SegmentN_Name."""
    name: str
    label: int


def read_nrrd(path: Path) -> Image:
    header, values = read_header_and_values(path)
    space_axes, origin, steps = nrrd_geometry(header, path)
    values = np.moveaxis(values, space_axes, range(len(space_axes)))

    segments = _segments(header)
    has_layers = values.ndim > len(steps) and values.shape[-1] != 1
    if segments and has_layers:
        values = _merged_layers(values, segments, header)
        names = {label: segment.name for label, segment in enumerate(segments, 1)}
    else:
        names = {segment.label: segment.name for segment in segments}
    return Image(values, origin, steps, names)


def _segments(header: Header) -> list[_Segment]:
    matches = [re.fullmatch(r"Segment(\d+)_Name", field) for field in header]
    segments = []
    for number in sorted(int(match[1]) for match in matches if match):
        name = header[f"Segment{number}_Name"]
        label = int(header.get(f"Segment{number}_LabelValue", 1))
        segments.append(_Segment(number, name, label))
    return segments


def _merged_layers(layers: np.ndarray, segments: list[_Segment], header: Header) -> np.ndarray:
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
