"""The cells of one image, from what QuPath, HALO, inForm, AnnData or a plain table holds."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_tumour.errors import InputError
from fem_tumour.formats import cell_columns
from fem_tumour.formats.cell_columns import PIXELS, Coordinates, find_coordinates, image_columns
from fem_tumour.formats.tables import Table, listed, read_table
from fem_tumour.model.table_values import FromCells

_log = logging.getLogger("fem_tumour")

_MOST_ROWS_NAMED = 5
_CLASS_COLUMNS_READ_AHEAD = 8
_NEIGHBOURS = 6
_CELLS_SAMPLED = 5000


@dataclass(frozen=True, eq=False)
class CellTable:
    """Cells that have a place."""

    rows: Table
    coordinates: Coordinates
    places: np.ndarray
    """(cells, 2), in the table's own numbers."""


def read_cells(source: FromCells, *, of_one_image: bool = True) -> CellTable:
    """The cells that `where` chooses. A row without a place is left out, with a warning."""
    table = read_table(source.path)
    coordinates = find_coordinates(table, source.columns)
    where = dict(source.where)
    depths = [] if source.columns else cell_columns.depth_columns(table)
    # A case's other values are likely to choose by these.
    classes = cell_columns.class_columns(table, coordinates.columns)[:_CLASS_COLUMNS_READ_AHEAD]
    table.load([*image_columns(table), *where, *classes], [*coordinates.columns, *depths])

    table = table.select(where or None, "where")
    if of_one_image:
        _refuse_several_images(table, where)
    for column in depths:
        if len(np.unique(table.numbers(column))) > 1:
            _log.warning(
                "%s: %s is left out, so all cells lie in one plane.", table.path.name, column
            )

    places = coordinates.of(table)
    has_place = np.isfinite(places).all(axis=1)
    if not has_place.any():
        raise InputError(f"{table.path}: no chosen row has numbers in {coordinates.columns}.")
    if not has_place.all():
        rows = table.row_numbers[~has_place]
        _log.warning(
            "%s: rows without a place are left out: %s%s (%d in all).",
            table.path.name,
            ", ".join(map(str, rows[:_MOST_ROWS_NAMED])),
            " and more" * (len(rows) > _MOST_ROWS_NAMED),
            len(rows),
        )
        return CellTable(table.take(has_place), coordinates, places[has_place])
    return CellTable(table, coordinates, places)


def stated_unit(source: FromCells) -> str | None:
    """That of the table's own numbers: a unit of length, `PIXELS`, or None."""
    unit = find_coordinates(read_table(source.path), source.columns).unit
    if source.pixel_size is not None and unit not in (None, PIXELS):
        raise InputError(
            f"pixel_size does nothing for {source.path.name}, which is in {unit}. Remove it."
        )
    return unit


def typical_spacing(places: np.ndarray) -> float:
    """The side of the square that a typical cell has to itself. It is 0 for too few cells."""
    from scipy.spatial import KDTree

    if len(places) <= _NEIGHBOURS:
        return 0.0
    tree = KDTree(places, leafsize=64, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(places[:: 1 + len(places) // _CELLS_SAMPLED], [_NEIGHBOURS + 1])
    # Among random points, the median disk that reaches the k-th neighbour has k - 1/3 such squares.
    return float(np.median(distances) * np.sqrt(np.pi / (_NEIGHBOURS - 1 / 3)))


def cells_info(source: FromCells) -> dict[str, Any]:
    """What `fem-tumour cells info --json` prints."""
    table = read_table(source.path)
    places = find_coordinates(table, source.columns).columns
    images = image_columns(table)
    classes = cell_columns.class_columns(table, [*places, *images])
    table.load([*images, *classes], [*places, *cell_columns.depth_columns(table)])

    cells = read_cells(source, of_one_image=False)
    return {
        "cells": len(cells.places),
        "columns": {"x": list(cells.coordinates.x), "y": list(cells.coordinates.y)},
        "unit": cells.coordinates.unit,
        "box": np.column_stack([cells.places.min(axis=0), cells.places.max(axis=0)]).tolist(),
        "images": {column: cells.rows.counts(column) for column in images},
        "classes": {column: cells.rows.counts(column) for column in classes},
    }


def _refuse_several_images(table: Table, chosen_by: Iterable[str]) -> None:
    """Their cells would lie on top of each other. `where` may still ask for several by name."""
    named = set(map(table.find, chosen_by))
    counts = {column: table.counts(column) for column in image_columns(table)}
    allowed = max((len(counts[column]) for column in counts.keys() & named), default=1)
    for column, images in counts.items():
        if len(images) > allowed:
            raise InputError(
                f"{table.path} holds several images: {listed(images)}. Choose one, as in "
                f"where = {{ \"{column}\" = '{next(iter(images))}' }}, or '*' if they share "
                "their coordinates."
            )
