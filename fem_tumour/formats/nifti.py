"""NIfTI scans, and FreeSurfer's MGH, through NiBabel. Coordinates are right, anterior, superior."""

from pathlib import Path

import numpy as np

from fem_tumour.formats.voxels import Image, scan_library


def read_nifti(path: Path) -> Image:
    scan = scan_library("nibabel").load(path, mmap=False)
    values = np.asarray(scan.dataobj)
    affine = np.asarray(scan.affine, dtype=float)

    # Any axis after the third is time or a component.
    space_axes = min(values.ndim, 3)
    return Image(values, origin=affine[:3, 3], steps=affine[:3, :space_axes].T)
