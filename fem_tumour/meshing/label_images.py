"""A label image as one conforming mesh, with a region for each label."""

import logging

import numpy as np
from scipy import ndimage

from fem_tumour.errors import InputError
from fem_tumour.formats.voxels import Image
from fem_tumour.meshing.material_mesh import MaterialMesh, as_tissue
from fem_tumour.meshing.tissue import Tissue
from fem_tumour.meshing.voxel_meshing import mesh_voxels, voxel_areas, voxel_measures

_log = logging.getLogger("fem_tumour")

_MEASURE_TOLERANCE = 0.03


def mesh_image(image: Image, labels: tuple[int, ...] | None, mesh_size: float | None) -> Tissue:
    """Mesh the given labels, or all but 0."""
    values = _whole_numbers(image.values)
    is_tissue = values != 0 if labels is None else np.isin(values, labels)
    tags = _labels_present(values, is_tissue, labels)

    # Crop to the tissue, and number its labels as materials from 1.
    (box,) = ndimage.find_objects(is_tissue.astype(np.uint8))
    materials = np.searchsorted(tags, values[box]) + 1
    voxels = np.where(is_tissue[box], materials, 0).astype(np.int32)
    _refuse_intensities(voxels)

    mesh = mesh_voxels(voxels, image.spacing, mesh_size)
    _warn_of_wrong_measures(mesh, voxel_measures(voxels, image.spacing), tags)
    if voxels.ndim == 2 and image.origin[2] != 0:
        _log.warning("The image has a single slice, so the tissue is a 2D section in its plane.")

    indices = mesh.points / image.spacing + [axis.start for axis in box]
    return as_tissue(mesh, image.origin + indices @ image.steps, tags, image.names)


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    """NIfTI often stores labels as floats, or as scaled bytes that come back slightly off.

    NaN is background.
    """
    if values.dtype.kind != "f" and values.dtype.itemsize < 4:
        return values
    values = np.nan_to_num(values)
    if np.abs(values).max() >= 2**31 or np.abs(values - values.round()).max() > 0.05:
        raise InputError(
            "its values are not whole numbers, so it is not a label image. "
            "Threshold or segment it first."
        )
    return values.round().astype(np.int32)


def _labels_present(
    values: np.ndarray, is_tissue: np.ndarray, wanted: tuple[int, ...] | None
) -> np.ndarray:
    """The tissue's labels, rising. A wanted one that no voxel has is refused."""
    present = np.unique(values[is_tissue]).astype(float)
    missing = [label for label in wanted or () if label not in present]
    if missing:
        others = np.unique(values[values != 0])[:20].astype(float)
        if len(others):
            remedy = f"Choose from: {', '.join(f'{label:g}' for label in others)}."
        else:
            remedy = "The image has only 0; export the segmentation again."
        raise InputError(f"label {missing[0]} is empty: no voxel has that value. {remedy}")
    if not len(present):
        raise InputError(
            "the image is empty: every voxel has label 0, the background. "
            "Export the segmentation again."
        )
    return present


def _refuse_intensities(voxels: np.ndarray) -> None:
    """In a scan, or at the edge of an anti-aliased mask, most values are in scattered voxels."""
    unit_spacing = np.ones(voxels.ndim)
    counts = voxel_measures(voxels, unit_spacing)
    open_faces_per_voxel = voxel_areas(voxels, unit_spacing) / counts
    if len(counts) > 16 and np.median(open_faces_per_voxel) > voxels.ndim:
        raise InputError(
            f"it has {len(counts):,} different values in scattered voxels, so it holds "
            "intensities and is not a label image. "
            "Threshold or segment it first, or choose a label."
        )


def _warn_of_wrong_measures(mesh: MaterialMesh, targets: np.ndarray, tags: np.ndarray) -> None:
    ratios = mesh.material_measures(len(tags)) / targets
    wrong = [
        f"{tag:g} ({ratio:.0%})"
        for tag, ratio in zip(tags, ratios)
        if abs(ratio - 1) > _MEASURE_TOLERANCE
    ]
    if wrong:
        _log.warning(
            "These labels are too small or too thin for the mesh, and have only about this much "
            "of their size: %s. Use a smaller mesh size.",
            ", ".join(wrong[:12]),
        )
