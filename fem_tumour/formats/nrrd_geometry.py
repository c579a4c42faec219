"""Where a NRRD's voxels lie: by its `space` fields, or else by its fields for each axis."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.formats.length_units import first_unit, in_first_unit
from fem_tumour.formats.nrrd_files import Header, read_header
from fem_tumour.model.space import Space

_log = logging.getLogger("fem_tumour")

# The format's other spaces, such as scanner-xyz, are not tied to the patient.
_AXES_OF_SPACE = {
    "right-anterior-superior": "RAS",
    "left-anterior-superior": "LAS",
    "left-posterior-superior": "LPS",
    "ras": "RAS",
    "las": "LAS",
    "lps": "LPS",
    "rast": "RAS",
    "last": "LAS",
    "lpst": "LPS",
}
_KINDS_IN_SPACE = ("domain", "space", "none", "???")


class Geometry(NamedTuple):
    space_axes: list[int]
    """The axes of the values that run through space. The others are layers, colours or times."""
    origin: np.ndarray
    steps: np.ndarray


def nrrd_space(path: Path) -> Space:
    header = read_header(path)
    name = header.get("space", "").lower().removesuffix("-time")
    return Space(_AXES_OF_SPACE.get(name), first_unit(_units(header), path))


def nrrd_geometry(header: Header, path: Path) -> Geometry:
    space_axes = _space_axes(header)
    if "space directions" in header:
        steps = np.array([header["space directions"][axis] for axis in space_axes], dtype=float)
        origin = np.zeros(3)
    else:
        origin, spacings = _along_each_axis(header, space_axes, path)
        steps = np.diag(spacings)
    origin = np.asarray(header.get("space origin", origin), dtype=float)

    sizes = in_first_unit(_units(header), 3)
    return Geometry(space_axes, _in_3d(origin) * sizes, _in_3d(steps) * sizes)


def _space_axes(header: Header) -> list[int]:
    if "space directions" in header:
        # An axis outside space has the direction "none", which pynrrd gives as None or NaN.
        return [
            axis
            for axis, direction in enumerate(header["space directions"])
            if direction is not None and np.isfinite(direction).all() and direction[:3].any()
        ]

    kinds = header.get("kinds", ["domain"] * header["dimension"])
    return [axis for axis, kind in enumerate(kinds) if kind.lower() in _KINDS_IN_SPACE][:3]


def _units(header: Header) -> list[str]:
    """Of x, y and z."""
    if "space units" in header or "units" not in header:
        return header.get("space units", [])
    return [header["units"][axis] for axis in _space_axes(header)]


def _along_each_axis(header: Header, axes: list[int], path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the first voxel, and the spacings."""
    unknown = np.full(header["dimension"], np.nan)
    spacings, lowest, highest = (
        header.get(field, unknown)[axes] for field in ("spacings", "axis mins", "axis maxs")
    )
    # The limits are the outer centres of nodes, and the outer edges of cells, which are Teem's
    # default.
    centerings = header.get("centerings", ["cell"] * header["dimension"])
    is_node = np.array([centerings[axis].lower() == "node" for axis in axes])
    intervals = np.maximum(header["sizes"][axes] - is_node, 1)

    spacings = np.where(np.isnan(spacings), (highest - lowest) / intervals, spacings)
    if np.isnan(spacings).any():
        _log.warning("%s states no voxel spacing, so it is taken as 1.", path.name)
        spacings = np.nan_to_num(spacings, nan=1)

    lowest = np.where(np.isnan(lowest), highest - intervals * spacings, lowest)
    first_centre = lowest + np.where(is_node, 0, spacings / 2)
    return np.nan_to_num(first_centre), spacings


def _in_3d(vectors: np.ndarray) -> np.ndarray:
    """A 2D space is the plane z = 0, and a fourth coordinate is time."""
    in_space = np.zeros((*vectors.shape[:-1], 3))
    in_space[..., : vectors.shape[-1]] = vectors[..., :3]
    return in_space
