"""A label image as one conforming mesh, with a region for each label."""

import logging
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fem_tumour.errors import InputError
from fem_tumour.formats.images import Image
from fem_tumour.formats.isolation import Breakdown, isolated
from fem_tumour.meshing.lattice import cut_lattice
from fem_tumour.meshing.marked import (
    Marked,
    as_tissue,
    cell_width,
    remeshed,
    require_mesher,
    resolving_width,
    with_measures,
)
from fem_tumour.meshing.sizing import CELL_MEASURE
from fem_tumour.meshing.tissue import Tissue

_log = logging.getLogger("fem_tumour")

_LATTICE_POINTS = {2: 300_000, 3: 50_000}
_MOST_SATELLITES = 30


def mesh_image(image: Image, labels: tuple[int, ...] | None, mesh_size: float | None) -> Tissue:
    """Mesh the given labels, or all but 0."""
    values = _whole_numbers(image.values)
    chosen = values != 0 if labels is None else np.isin(values, labels)
    tags = _tags(values, chosen, labels)
    (box,) = ndimage.find_objects(chosen.astype(np.uint8))
    voxels = np.where(chosen[box], np.searchsorted(tags, values[box]) + 1, 0).astype(np.int32)
    _refuse_intensities(voxels)
    spacing = image.spacing
    targets = np.bincount(voxels.ravel())[1:] * spacing.prod()
    mesh = mesh_voxels(voxels, spacing, mesh_size)
    ratios = mesh.totals(len(tags)) / targets
    if wrong := [
        f"{tag:g} ({ratio:.0%})" for tag, ratio in zip(tags, ratios) if abs(ratio - 1) > 0.03
    ]:
        _log.warning(
            "These labels are too small or too thin for the mesh, and have only about this much of their size: %s. "
            "Use a smaller mesh size.",
            ", ".join(wrong[:12]),
        )
    if voxels.ndim == 2 and image.origin[2] != 0:
        _log.warning("The image has a single slice, so the tissue is a 2D section in its plane.")
    indices = mesh.points / spacing + [part.start for part in box]
    return as_tissue(mesh, image.origin + indices @ image.steps, tags, image.names)


def mesh_voxels(voxels: np.ndarray, spacing: np.ndarray, mesh_size: float | None) -> Marked:
    """Mesh the marks from 1 in `voxels`, keeping their measures. The first voxel's centre is the origin."""
    require_mesher()
    voxels, marks = _bodies(voxels)
    targets = np.bincount(voxels.ravel())[1:] * spacing.prod()
    dimension = voxels.ndim
    # A sheet's thickness is twice its volume over its area, and the faces of voxels overstate an area by about 1.4.
    thickness = 2.8 * targets / _face_areas(voxels, spacing)
    outer_area = _face_areas(np.sign(voxels), spacing)[0]
    size = cell_width(mesh_size, targets.sum(), dimension, 2.8 * targets.sum() / outer_area)
    widths = np.clip(resolving_width(targets, dimension, thickness), size / 8, size)
    # The lattice should see the thinnest material, within the voxels' own detail and a bound on the work.
    affordable = (targets.sum() / _LATTICE_POINTS[dimension]) ** (1 / dimension)
    step = min(size / 1.3, max(thickness.min() / 2, affordable, spacing.min() / 2))
    seconds = 300 + 5e-3 * targets.sum() / (CELL_MEASURE[dimension] * step**dimension)
    try:
        mesh = isolated(_build, voxels, spacing, targets, widths, step, seconds=seconds)
    except Breakdown as error:
        raise InputError(
            f"the mesher failed ({error}). Try another mesh size, or smooth the shape first."
        ) from None
    return replace(mesh, marks=marks[mesh.marks])


def _bodies(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mark of its own for each sizeable satellite, so that it keeps its own measure; and each new mark's old one."""
    bodies, marks = voxels.copy(), list(range(voxels.max() + 1))
    for mark, box in enumerate(ndimage.find_objects(voxels), 1):
        parts, _ = ndimage.label(voxels[box] == mark, np.ones([3] * voxels.ndim))
        sizes = np.bincount(parts.ravel())[1:]
        for part in np.argsort(-sizes, kind="stable")[1 : 1 + _MOST_SATELLITES]:
            if sizes[part] >= max(2**voxels.ndim, 1e-3 * sizes.sum()):
                bodies[box][parts == part + 1] = len(marks)
                marks.append(mark)
    return bodies, np.array(marks)


def _build(
    voxels: np.ndarray, spacing: np.ndarray, targets: np.ndarray, widths: np.ndarray, step: float
) -> Marked:
    rough = cut_lattice(voxels, spacing, step, targets)
    if not len(rough.cells):
        raise InputError(
            "the tissue is too thin or too scattered for cells of this size. Use a smaller mesh size."
        )
    return with_measures(remeshed(rough, widths, keep_ridges=False), targets)


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    """NIfTI often stores labels as floats, or as scaled bytes that come back slightly off. NaN is background."""
    if values.dtype.kind != "f" and values.dtype.itemsize < 4:
        return values
    values = np.nan_to_num(values)
    if np.abs(values).max() >= 2**31 or np.abs(values - values.round()).max() > 0.05:
        raise InputError(
            "its values are not whole numbers, so it is not a label image. Threshold or segment it first."
        )
    return values.round().astype(np.int32)


def _tags(values: np.ndarray, chosen: np.ndarray, labels: tuple[int, ...] | None) -> np.ndarray:
    tags = np.unique(values[chosen]).astype(float)
    if missing := [label for label in labels or () if label not in tags]:
        present = ", ".join(
            f"{value:g}" for value in np.unique(values[values != 0])[:20].astype(float)
        )
        remedy = (
            f"Choose from: {present}."
            if present
            else "The image has only 0; export the segmentation again."
        )
        raise InputError(f"label {missing[0]} is empty: no voxel has that value. {remedy}")
    if not len(tags):
        raise InputError(
            "the image is empty: every voxel has label 0, the background. Export the segmentation again."
        )
    return tags


def _refuse_intensities(voxels: np.ndarray) -> None:
    """In a scan, or at the edge of an anti-aliased mask, most values occur as scattered single voxels."""
    counts = np.bincount(voxels.ravel())[1:]
    open_faces = _face_areas(voxels, np.ones(voxels.ndim)) / counts
    if len(counts) > 16 and np.median(open_faces) > voxels.ndim:
        raise InputError(
            f"it has {len(counts):,} different values in scattered voxels, so it holds intensities and is not a label "
            "image. Threshold or segment it first, or choose a label."
        )


def _face_areas(voxels: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """For each mark from 1, the area of its voxels' faces that border on another mark."""
    areas, padded = np.zeros(voxels.max() + 1), np.pad(voxels, 1)
    for axis, width in enumerate(spacing):
        layers = np.moveaxis(padded, axis, 0)
        border = layers[1:] != layers[:-1]
        for side in (layers[1:], layers[:-1]):
            areas += np.bincount(side[border], minlength=len(areas)) * spacing.prod() / width
    return areas[1:]
