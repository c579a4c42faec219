"""NIfTI scans, and FreeSurfer's MGH, through NiBabel. Coordinates are right, anterior, superior.

The "methods" are those of the standard's nifti1.h, under "3D image (volume) orientation".
"""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from fem_tumour.formats.voxels import Image, scan_library
from fem_tumour.model.space import Space

_log = logging.getLogger("fem_tumour")

# The lowest three bits of `xyzt_units`. The others are for time.
_LENGTH_BITS = 0b111
_UNIT_OF_CODE = {1: "m", 2: "mm", 3: "um"}


def read_nifti(path: Path) -> Image:
    scan = _load(path)
    values = np.asarray(scan.dataobj)
    affine = np.asarray(scan.affine, dtype=float)
    if not _is_oriented(scan.header):
        # Method 1. NiBabel would centre the scan and reverse x, as Analyze did.
        affine = np.diag([*scan.header["pixdim"][1:4], 1]).astype(float)
        _log.warning(
            "%s states no orientation, so each voxel lies at its index times the spacing.",
            path.name,
        )

    # Any axis after the third is time or a component.
    space_axes = min(values.ndim, 3)
    return Image(values, origin=affine[:3, 3], steps=affine[:3, :space_axes].T)


def nifti_space(path: Path) -> Space:
    header = _load(path).header
    axes = "RAS" if _is_oriented(header) else None
    if _is_mgh(header):
        return Space(axes, "mm")
    return Space(axes, _UNIT_OF_CODE.get(int(header["xyzt_units"]) & _LENGTH_BITS))


def _load(path: Path) -> Any:
    """The header, and the means to read the voxels."""
    return scan_library("nibabel").load(path, mmap=False)


def _is_mgh(header: Any) -> bool:
    return "goodRASFlag" in header.keys()  # noqa: SIM118 - a header is no dictionary


def _is_oriented(header: Any) -> bool:
    """Whether method 2 or 3 applies."""
    return _is_mgh(header) or header["qform_code"] > 0 or header["sform_code"] > 0
