"""NIfTI images with the six components of a symmetric tensor in each voxel."""

from dataclasses import replace

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats.images import checked_image, failures_as_damage
from fem_tumour.formats.nifti import read_nifti
from fem_tumour.formats.suffixes import has_suffix
from fem_tumour.formats.voxels import Image, scan_library
from fem_tumour.model.tensor_image import TensorImage

_UPPER_TRIANGLE = "xx xy xz yy yz zz"
# nifti1.h gives this order to the intent NIFTI_INTENT_SYMMATRIX.
_LOWER_TRIANGLE = "xx xy yy xz yz zz"
_SYMMETRIC_MATRIX = 1005


def read_tensor_entry(source: TensorImage, to_domain: np.ndarray) -> Image:
    """One entry of the tensors, along the domain's axes. The voxels keep the file's coordinates.

    Those coordinates, times `to_domain`, are the domain's.
    """
    if not has_suffix(source.path, (".nii", ".nii.gz")):
        raise InputError("a tensor image must be a NIfTI file, .nii or .nii.gz. Convert it.")
    with failures_as_damage():
        image = read_nifti(source.path)
        intent = int(scan_library("nibabel").load(source.path).header["intent_code"])

    shape = image.values.shape
    if shape[3:] not in ((6,), (1, 6)):
        raise InputError(
            f"the image has the shape {shape}, and a tensor image has 6 components in each voxel. "
            "For a diffusivity with no direction, make the image a parameter."
        )
    components = image.values.reshape(*shape[:3], 6)
    first = checked_image(replace(image, values=components[..., 0]))

    # Row a is the direction, in the domain, of the components' axis a.
    directions = _rotation(_component_axes(source.frame, image.steps) @ to_domain)
    row, column = (directions[:, axis] for axis in source.entry)
    order = source.order or (_LOWER_TRIANGLE if intent == _SYMMETRIC_MATRIX else _UPPER_TRIANGLE)

    values = np.zeros(shape[:3])
    for index, name in enumerate(order.split()):
        a, b = map("xyz".index, name)
        weight = row[a] * column[b] + (row[b] * column[a] if a != b else 0)
        values += np.float64(weight) * components[..., index]
    return replace(first, values=values.reshape(first.values.shape))


def _component_axes(frame: str, steps: np.ndarray) -> np.ndarray:
    """Their directions in the file's coordinates, as rows."""
    if frame == "world":
        return np.eye(3)
    axes = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    # FSL works on left-handed voxel axes, and reverses the first where the file's are not.
    if frame == "fsl" and np.linalg.det(axes) > 0:
        axes[0] *= -1
    return axes


def _rotation(matrix: np.ndarray) -> np.ndarray:
    """The nearest rotation or reflection. A change of unit or a shear must not stretch a tensor."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right
