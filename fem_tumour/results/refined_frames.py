"""refined.pvd: the frames of a run on the cells that it really used."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_tumour.results import vtk_files
from fem_tumour.results.mesh_part import MeshPart, in_original_order

REFINED_SERIES = "refined.pvd"


class RefinedFrame(NamedTuple):
    t: float
    part: MeshPart
    """The whole refined mesh."""
    fields: vtk_files.Fields
    levels: np.ndarray
    """For each cell, log₂ of how much narrower it is than the case's own cell there."""


def refined_fields(
    species: Iterable[str], state: np.ndarray, levels: np.ndarray
) -> vtk_files.Fields:
    """The arrays of a frame. The levels come last, and yield their name to a species."""
    fields = dict(zip(species, state.T))
    return fields | {"refinement level" if "level" in fields else "level": levels}


def read_refined_frame(folder: Path, index: int = -1) -> RefinedFrame | None:
    """A frame by its place in the series, or None if the run wrote none. It needs no DOLFINx."""
    path = folder / REFINED_SERIES
    series = vtk_files.read_series(path) if path.exists() else []
    if not series:
        return None

    pieces = vtk_files.read_frame(folder / series[index].file)
    cell_indices = [piece.part.cell_index for piece in pieces]
    fields = {
        name: in_original_order(cell_indices, [piece.fields[name] for piece in pieces])
        for name in pieces[0].fields
    }
    _, levels = fields.popitem()
    part = MeshPart.joined([piece.part for piece in pieces])
    return RefinedFrame(series[index].t, part, fields, levels)
