"""VTK's image data, as .vti or as STRUCTURED_POINTS in .vtk, through PyVista.

Such a file may be a scan, with a value at each point, or a mesh of boxes, with values in its cells.
"""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.elements import damaged
from fem_tumour.formats.isolation import Breakdown, isolated
from fem_tumour.formats.through_vtk import read_dataset
from fem_tumour.formats.voxels import Image

_log = logging.getLogger("fem_tumour")

_SECONDS = 600
_MOST_STRAY = 1e-3


class _ImageData(NamedTuple):
    """An image for each scalar array, by name. The file's active one comes first."""

    at_points: dict[str, Image]
    in_cells: dict[str, Image]


def read_vtk_image(path: Path) -> Image:
    data = _read_in_child(path)
    images = data.at_points or data.in_cells
    if not images:
        raise InputError("it has no array with one number a voxel. Export it with its scalars.")
    return _first(images, path)


def read_vtk_labels(path: Path, *, must_be_labels: bool) -> Image | None:
    """The label image in the file, or None if it is rather a mesh.

    Whole numbers at the points are labels, unless the cells have arrays. With `must_be_labels`,
    whole numbers anywhere are.
    """
    data = _read_in_child(path)
    at_points = {name: image for name, image in data.at_points.items() if _is_whole(image)}
    in_cells = {name: image for name, image in data.in_cells.items() if _is_whole(image)}
    labels = at_points or in_cells
    if labels and (must_be_labels or not data.in_cells):
        return _first(labels, path)
    if must_be_labels:
        raise InputError(
            "it has no array of whole numbers, so it is not a label image. "
            "Threshold or segment it first, or remove label and mesh_size to use its own cells."
        )

    if data.at_points or any(0 in image.values for image in in_cells.values()):
        _log.warning(
            "%s is read as a mesh, so the tissue is its whole box. If it is a label image, in "
            "which 0 is the background, give a label or a mesh size.",
            path.name,
        )
    return None


def _is_whole(image: Image) -> bool:
    values = image.values
    if values.dtype.kind != "f":
        return True
    return not (np.abs(values - values.round()) > _MOST_STRAY).any()


def _first(images: dict[str, Image], path: Path) -> Image:
    name, *others = images
    if others:
        _log.warning("%s has the arrays %s, and %s is read.", path.name, ", ".join(images), name)
    return images[name]


def _read_in_child(path: Path) -> _ImageData:
    try:
        return isolated(_read_image_data, path, seconds=_SECONDS)
    except Breakdown as error:
        raise damaged(f"the reader failed: {error}") from None


def _read_image_data(path: Path) -> _ImageData:
    grid = read_dataset(path)
    steps = (np.asarray(grid.direction_matrix) * grid.spacing).T
    # The origin is the point with the indices 0, which the extent need not include.
    first_point = grid.origin + np.array(grid.extent[::2]) @ steps
    point_counts = np.array(grid.dimensions)
    first_cell = first_point + (point_counts > 1) / 2 @ steps

    def images(arrays: dict, shape: np.ndarray, origin: np.ndarray) -> dict[str, Image]:
        active = getattr(arrays, "active_scalars_name", None)
        found = {}
        for name in sorted(arrays.keys(), key=lambda name: name != active):
            values = np.array(arrays[name])
            if values.ndim == 1 and values.dtype.kind in "fiub" and not name.startswith("vtk"):
                found[name] = Image(values.reshape(shape, order="F"), origin, steps)
        return found

    return _ImageData(
        at_points=images(grid.point_data, point_counts, first_point),
        in_cells=images(grid.cell_data, np.maximum(point_counts - 1, 1), first_cell),
    )
