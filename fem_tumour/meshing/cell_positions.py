"""Where the cells of a table lie in a case, and how much of a density each one is.

A table's numbers stand as they are, so its y counts down from the top of the slide. A picture's y
counts up from its bottom. Where a case has both, the table is flipped to lie on the picture, unless
it is the domain: then `sampling.py` flips the picture.
"""

import logging
from dataclasses import replace

import numpy as np

from fem_tumour.errors import InputError, located
from fem_tumour.formats.cell_columns import PIXELS, image_columns
from fem_tumour.formats.cell_tables import read_cells, stated_unit, typical_spacing
from fem_tumour.formats.images import read_image
from fem_tumour.formats.stated_space import stated_space
from fem_tumour.formats.table_layout import folded
from fem_tumour.formats.tables import read_table
from fem_tumour.meshing.placement import Placement, contradictions
from fem_tumour.model.space import Space
from fem_tumour.model.table_values import FromCells

_log = logging.getLogger("fem_tumour")

_SMOOTHING_IN_SPACINGS = 2


def cell_positions(value: FromCells, placement: Placement) -> np.ndarray:
    """(cells, 2): the chosen cells in the case's coordinates. It is not collective."""
    value = _with_keys_of_domain(value, placement.table)
    places = read_cells(value).places
    top, picture_pixel = _picture_frame(placement)
    size = _size_of_one(value, placement, picture_pixel)

    if value.flip_y is not None:
        top = value.flip_y * size if value.flip_y else None
    elif top is not None and np.isnan(top):
        raise InputError(
            "the case's pictures differ in height, so the table cannot be laid on them. "
            "Set flip_y to the height of its own picture, or to false."
        )
    positions = places * size
    if top is not None:
        positions[:, 1] = top - positions[:, 1]
    return positions * placement.scale


def amount_of_one_cell(value: FromCells) -> float:
    """What one cell adds to the integral of the value over the tissue's area."""
    return value.unit_factor / (value.thickness or 1)


def smoothing_of(value: FromCells, placement: Placement) -> float:
    """By default it follows from all the image's cells, and so is the same for every class."""
    if value.smoothing:
        return value.smoothing
    everything = _whole_image(_with_keys_of_domain(value, placement.table))
    spacing = typical_spacing(cell_positions(everything, placement))
    if not spacing:
        raise InputError("the table has too few cells to suggest a `smoothing`. Give one.")
    return _SMOOTHING_IN_SPACINGS * spacing


def outline_space(source: FromCells, case_unit: str | None) -> Space:
    """What a table that is the domain states, after its `pixel_size`."""
    unit = stated_unit(source)
    is_sized = source.pixel_size is not None or source.unit is not None
    if case_unit and unit == PIXELS and source.pixel_size is None:
        raise InputError(f'{source.path} is in pixels. Add domain.pixel_size, such as "0.5 um".')
    if case_unit and unit is None and not is_sized:
        _log.warning(
            "%s states no unit, so its coordinates are taken to be in %s. "
            'Say which it is, as in domain.unit = "um".',
            *(source.path.name, case_unit),
        )
    return Space(unit=None if unit == PIXELS else unit)


def _with_keys_of_domain(value: FromCells, domain: FromCells | None) -> FromCells:
    """What [domain] says of the same file need not be said again."""
    if domain is None or not (value.path.exists() and value.path.samefile(domain.path)):
        return value
    if value.pixel_size is None:
        value = replace(value, pixel_size=domain.pixel_size, unit=value.unit or domain.unit)
    where = {folded(column): wanted for column, wanted in domain.where}
    for column, _ in value.where:
        where.pop(folded(column), None)
    return replace(
        value, columns=value.columns or domain.columns, where=(*where.items(), *value.where)
    )


def _whole_image(value: FromCells) -> FromCells:
    """The same with a `where` that chooses its images, and every class in them."""
    table = read_table(value.path)
    columns = image_columns(table)
    if not columns or not value.where:
        return replace(value, where=())
    chosen = table.select(dict(value.where), "where")
    where = [(name, tuple(chosen.counts(name))) for name in columns if len(table.counts(name)) > 1]
    return replace(value, where=tuple(where))


def _size_of_one(value: FromCells, placement: Placement, picture_pixel: float | None) -> float:
    """The length that 1 in the table stands for, in the coordinates of the domain's file."""
    unit = stated_unit(value)
    if unit == PIXELS and value.pixel_size is None:
        if picture_pixel:
            return picture_pixel
        if placement.space.unit:
            raise InputError(
                f"{value.path.name} is in pixels. Add their pixel_size, in {placement.space.unit}."
            )

    stated = Space(unit=None if unit == PIXELS else unit)
    given = Space(unit=value.unit)
    if placement.table is None:
        for text in contradictions(value.path.name, stated, given, "its value"):
            _log.warning("%s", text)
    return (value.pixel_size or 1) * float(placement.from_image(stated, given)[0, 0])


def _picture_frame(placement: Placement) -> tuple[float | None, float | None]:
    """The top edge of the case's pictures, or NaN if they differ, and the width of their pixels."""
    frames = []
    for picture in placement.pictures:
        with located(picture.path):
            image = read_image(picture.path, picture.pixel_size, colours_are_labels=True)
            stated = stated_space(picture.path, picture.pixel_size)
        size = abs(placement.from_image(stated, Space(unit=picture.space.unit))[1, 1])
        frames.append(size * image.spacing[[1, 0]] * [image.values.shape[1], 1])
    if not frames:
        return None, None

    top, pixel = frames[0].tolist()
    is_same = np.isclose(frames, frames[0], rtol=1e-2).all(axis=0)
    return top if is_same[0] else np.nan, pixel if is_same[1] else None
