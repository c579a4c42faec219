"""Measurements from images and cell tables, in which no datum counts twice.

An image gives its voxels in the tissue, and is not resampled on the cells of the mesh. A cell table
gives counts in boxes, which are independent where smoothed densities would not be.
"""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_tumour.case import Case
from fem_tumour.case.fit_table import SnapshotData
from fem_tumour.errors import InputError, located
from fem_tumour.formats.suffixes import PICTURES, check_readable, has_suffix
from fem_tumour.meshing.cell_positions import amount_of_one_cell, cell_positions
from fem_tumour.meshing.sampling import placed_image
from fem_tumour.meshing.simplices import describe_point, in_space
from fem_tumour.model.table_values import FromCells, in_units
from fem_tumour.model.values import FromImage, Value, read_value
from fem_tumour.simulation.sensitivity import AtPoints, InBoxes
from fem_tumour.studies.fit.measurements import Extent, Series

_log = logging.getLogger("fem_tumour")

_CELLS_IN_A_BOX = 10
_FEWEST_BOXES = 16
_MOST_BOXES = 10_000
# A box holds tissue if one of so many points along each axis lies in it.
_PROBES = 4


def snapshot_series(entry: SnapshotData, case: Case, extent: Extent) -> list[Series]:
    """Collective. A series for each field."""
    if case.end is not None and entry.t > case.end:
        raise InputError(f"t = {entry.t:g} is after time.end = {case.end:g}. End later.")
    if extent.axes == 1:
        raise InputError("an image or a cell table needs a tissue in 2D or 3D.")

    found = []
    for name, keys in entry.fields.items():
        value = _read_field(name, keys, case)
        if entry.t == 0 and value in (case.initial or {}).values():
            raise InputError(f"{name} at t = 0 is the start itself, so it says nothing. Remove it.")
        if isinstance(value, FromCells):
            found.append(_counts(name, value, entry, case, extent))
        else:
            assert isinstance(value, FromImage)
            found.append(_voxels(name, value, entry, case, extent))
    return found


def _read_field(name: str, keys: Mapping[str, Any], case: Case) -> Value:
    units = case.model.units
    value = read_value(keys, name, units=units)
    if isinstance(value, FromCells) and units and name in ("T", "E", "A"):
        return in_units(value, units, name, name)
    if not isinstance(value, FromCells | FromImage):
        raise InputError(f"{name} must name the file of an image or of a cell table.")
    return value


def _voxels(name: str, value: FromImage, entry: SnapshotData, case: Case, extent: Extent) -> Series:
    placement = case.placement
    check_readable(value.path)
    _check_way_of_y(value, case)
    with located(value.path):
        image = placed_image(value, placement)

    # One slice at a time, since a scan may be far larger than the tissue.
    in_slice = np.indices(image.values.shape[1:]).reshape(image.values.ndim - 1, -1).T
    near_points, near_values = [], []
    for index, values in enumerate(image.values):
        points = image.origin + index * image.steps[0] + in_slice @ image.steps[1:]
        points = points * placement.scale
        if image.values.ndim == extent.axes == 2:
            points[:, 2] = 0
        is_near = ((points >= extent.lowest) & (points <= extent.highest)).all(axis=1)
        near_points.append(points[is_near])
        near_values.append(values.ravel()[is_near])
    points = np.concatenate(near_points)
    is_inside = extent.inside(points) if len(points) else np.zeros(0, bool)
    points, measured = points[is_inside], np.concatenate(near_values)[is_inside].astype(float)

    is_known = np.isfinite(measured)
    if not is_known.any():
        raise InputError(
            f"{value.path} has no voxel with a value in the tissue, which spans {_span(extent)}. "
            "Give both the same origin, and the keys `unit` and `axes` where a file states none."
        )
    if not is_known.all():
        _log.warning(
            f"{value.path.name}: {np.sum(~is_known):,} voxels in the tissue are NaN or infinite, "
            "and are not fitted."
        )
    points, measured = points[is_known], measured[is_known]
    if entry.noise.is_relative and measured.min() <= 0:
        raise InputError(f'{value.path} has values <= 0, which noise = "relative" rules out.')

    return Series(
        quantity=name,
        file=value.path.name,
        kind="image",
        where=np.column_stack([np.full(len(points), entry.t), points]),
        measured=measured,
        noise="relative" if entry.noise.is_relative else "absolute",
        sigma=entry.noise.sigma_of(name),
        observations=(AtPoints(name, entry.t, points),),
        size=len(points),
        picks=np.arange(len(points)),
    )


def _check_way_of_y(image: FromImage, case: Case) -> None:
    """A run lays its cell tables on its own pictures, and knows nothing of those in [fit]."""
    placement = case.placement
    if not has_suffix(image.path, PICTURES) or placement.table or placement.pictures:
        return
    for value in (*(case.initial or {}).values(), *case.model.parameters.values()):
        if isinstance(value, FromCells) and value.flip_y is None:
            raise InputError(
                f"y counts up in {image.path.name} and down in {value.path.name}. "
                "Set the table's flip_y to the height of the picture, or to false."
            )


def _counts(name: str, value: FromCells, entry: SnapshotData, case: Case, extent: Extent) -> Series:
    if name not in case.model.species or extent.axes != 2 or case.domain.symmetry:
        raise InputError(f"{name}: a cell table counts a species, in a flat 2D tissue.")
    if entry.noise.sigma_of(name) or entry.noise.is_relative:
        raise InputError("sigma and noise do nothing for cells, which have the noise of counting.")

    positions = cell_positions(value, case.placement)
    is_inside = extent.inside(in_space(positions))
    if not is_inside.any():
        raise InputError(f"{value.path} has no cell in the tissue, which spans {_span(extent)}.")
    if not is_inside.all():
        _log.warning(
            f"{value.path.name}: {np.sum(~is_inside):,} of {len(positions):,} cells of {name} lie "
            "outside the tissue, and are not fitted."
        )
    positions = positions[is_inside]

    edges = _box_edges(extent, len(positions), value.smoothing)
    clipped = np.clip(positions, extent.lowest[:2], extent.highest[:2])
    counts = np.histogramdd(clipped, edges)[0].ravel()
    probes = _centres([np.linspace(e[0], e[-1], _PROBES * (len(e) - 1) + 1) for e in edges])
    shape = (len(edges[0]) - 1, _PROBES, len(edges[1]) - 1, _PROBES)
    holds_tissue = extent.inside(probes).reshape(shape).any(axis=(1, 3)).ravel()
    picks = np.flatnonzero(holds_tissue | (counts > 0))

    return Series(
        quantity=name,
        file=value.path.name,
        kind="cells",
        where=np.column_stack([np.full(len(picks), entry.t), _centres(edges)[picks]]),
        measured=counts[picks],
        noise="counting",
        sigma=1.0,
        observations=(InBoxes(name, entry.t, tuple(edges)),),
        size=len(counts),
        picks=picks,
        factor=1 / amount_of_one_cell(value),
    )


def _box_edges(extent: Extent, cells: int, smoothing: float | None) -> list[np.ndarray]:
    """Boxes are about twice as wide as `smoothing`, and so keep the detail that it would."""
    sizes = (extent.highest - extent.lowest)[:2]
    area = float(sizes.prod())
    wanted = np.clip(cells / _CELLS_IN_A_BOX, _FEWEST_BOXES, _MOST_BOXES)
    width = 2 * smoothing if smoothing else np.sqrt(area / wanted)
    if area / width**2 > 100 * _MOST_BOXES:
        raise InputError(f"smoothing = {smoothing:g} gives over a million boxes. Make it larger.")
    counts = np.maximum(np.round(sizes / width), 1).astype(int)
    return [np.linspace(*ends) for ends in zip(extent.lowest, extent.highest, counts + 1)]


def _centres(edges: list[np.ndarray]) -> np.ndarray:
    """(boxes, 3), with y running fastest."""
    middles = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges), indexing="ij")
    return in_space(np.column_stack([each.ravel() for each in middles]))


def _span(extent: Extent) -> str:
    return f"{describe_point(extent.lowest)} to {describe_point(extent.highest)}"
